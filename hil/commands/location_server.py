"""`sosphone-rig location-server`: HELD and LoST for a phone on the desk."""

import argparse
import signal

from hil.errors import RigError
from hil.location_server import CIVIC_ORDER, FAULTS, SOS, LocationServer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "address", nargs="+", type=_pair, metavar="FIELD=TEXT", help="such as country=DE HNO=8"
    )
    parser.add_argument("--psap", required=True, metavar="URI", help="a simulated PSAP's SIP URI")
    parser.add_argument(
        "--number",
        action="append",
        default=[],
        type=_pair,
        metavar="SERVICE=DIGITS",
        help="such as sos=112 or police=110; may be repeated",
    )
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    parser.add_argument("--port", type=int, default=0, help="default: any free one")
    parser.add_argument("--fault", choices=FAULTS)


def run(options: argparse.Namespace) -> int:
    civic = dict(options.address)
    if unknown := [name for name in civic if name not in CIVIC_ORDER]:
        raise RigError(f"{unknown[0]} is not an address field: use {', '.join(CIVIC_ORDER)}")
    numbers = {SOS if name == "sos" else f"{SOS}.{name}": keys for name, keys in options.number}
    try:
        server = LocationServer(civic, options.psap, numbers, host=options.host, port=options.port)
    except (OSError, OverflowError) as error:
        raise RigError(f"cannot listen on {options.host} port {options.port}: {error}") from None
    with server:
        server.fault = options.fault
        print(f"held_url: {server.held_url}\nlost_url: {server.lost_url}", flush=True)
        while True:
            signal.pause()


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value
