"""`sosphone-rig bench`."""

import argparse
import contextlib

from hil.bench.console import Console
from hil.bench.server import BenchServer
from hil.commands.options import add_rig_options, chosen_rig
from hil.errors import RigError, Unmet
from hil.rig import Rig

DEFAULT_PORT = 8911


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", type=int, default=DEFAULT_PORT, help="on loopback; 0 is any (%(default)s)"
    )
    add_rig_options(parser)


def run(options: argparse.Namespace) -> int:
    file = chosen_rig(options)
    try:
        with BenchServer(options.port) as server, Rig(file) as rig:
            console = Console(rig)
            print(f"The bench is at {server.url} (Ctrl-C stops it)", flush=True)
            with contextlib.suppress(KeyboardInterrupt):
                server.serve(console)
    except Unmet as error:
        raise RigError(str(error)) from None
    return 0
