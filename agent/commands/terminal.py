"""Printing text that came from the network."""

import sys


def print_line(text: str) -> None:
    """One line, whatever the text holds: it cannot move the cursor or pass for another line."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    print(shown.encode(encoding, errors="backslashreplace").decode(encoding))
