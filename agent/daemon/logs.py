"""Logging that a stalled journal cannot turn into a stalled phone."""

import logging
import os
import select
import sys


class _DroppingHandler(logging.Handler):
    """Writes only while there is room, and says afterwards how many lines were lost."""

    def __init__(self) -> None:
        super().__init__()
        self._lost = 0

    def emit(self, record: logging.LogRecord) -> None:
        gap = f"WARNING {self._lost} lines were lost: the log was not read\n" if self._lost else ""
        line = f"{gap}{self.format(record)}".encode(errors="replace")[: select.PIPE_BUF - 1]
        self._lost += 1
        try:
            if select.select([], [sys.stderr], [], 0)[1]:
                os.write(sys.stderr.fileno(), line + b"\n")
                self._lost = 0
        except (OSError, ValueError):
            pass


def start_logging(verbose: bool) -> None:
    logging.basicConfig(format="%(levelname)s %(message)s", handlers=[_DroppingHandler()])
    logging.getLogger("agent").setLevel(logging.DEBUG if verbose else logging.INFO)
