"""Schemas, servers and shorthand for the tests of HELD, LoST and the locator."""

import asyncio
import functools
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from lxml import etree

from agent.config.values import Address
from agent.location.model import Civic, Location
from hil.location_server import LocationServer
from hil.net import free_port
from tests.support.programs import require_program

PUBLIC = Path(__file__).parents[3] / "shared" / "location"
needs_public_files = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="the RFCs' examples and schemas are not in ../shared/location"
)

SOS = "urn:service:sos"
POLICE, FIRE = f"{SOS}.police", f"{SOS}.fire"
PSAP = "sip:psap@psap.example.org"
MUNICH = {"country": "DE", "A3": "München", "RD": "Marienplatz", "HNO": "8"}
BERLIN = {"country": "DE", "A3": "Berlin", "RD": "Unter den Linden", "HNO": "6"}
NUMBERS = {SOS: "112", POLICE: "110", FIRE: "112"}


def at(address):
    return Location(Civic.of(address.items()))


def address_of(location):
    return dict(location.civic.fields)


def on_loop(test):
    """Run an async test on a loop of its own. An error in any callback or task fails it."""

    @functools.wraps(test)
    def run(*arguments, **fixtures):
        errors = []
        with asyncio.Runner() as runner:
            runner.get_loop().set_exception_handler(lambda _, context: errors.append(context))
            runner.run(asyncio.wait_for(test(*arguments, **fixtures), 60))
        assert not errors

    return run


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.01)


def rig_server(address=MUNICH, **options):
    return LocationServer(dict(address), PSAP, dict(NUMBERS), **options)


class Scripted(LocationServer):
    """`script` takes a request. It returns a body, (status, headers), or None for the usual."""

    def __init__(self, script, **options):
        super().__init__(dict(MUNICH), PSAP, dict(NUMBERS), **options)
        self.script = script

    def answer(self, request):
        reply = self.script(request)
        if reply is None:
            return super().answer(request)
        return (200, {}, reply.encode()) if isinstance(reply, str) else (*reply, b"")


@contextmanager
def name_server(*settings):
    """A real dnsmasq on loopback that knows only `settings`, and asks no other server."""
    port = free_port()
    command = [
        *(require_program("dnsmasq"), "--no-daemon", "--conf-file=/dev/null", "--no-resolv"),
        *("--no-hosts", "--bind-interfaces", "--listen-address=127.0.0.1", f"--port={port}"),
        *("--local=/example/", *(f"--{setting}" for setting in settings)),
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert any("cleared cache" in line for line in server.stderr), "dnsmasq did not start"
            yield Address("127.0.0.1", port)
        finally:
            server.terminate()


def nobody():
    """A loopback address where nothing listens."""
    return Address("127.0.0.1", free_port())


def certificate(folder, days=2):
    """A self-signed certificate for 127.0.0.1, and its key."""
    signed, key, request = (folder / name for name in ("certificate.pem", "key.pem", "request"))
    (folder / "names").write_text("subjectAltName=IP:127.0.0.1")
    new_key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-keyout", key)
    signing = ("-signkey", key, "-days", str(days), "-extfile", folder / "names")
    for arguments in (
        ("req", "-nodes", "-subj", "/CN=rig", *new_key, "-out", request),
        ("x509", "-req", "-in", request, *signing, "-out", signed),
    ):
        subprocess.run([require_program("openssl"), *arguments], check=True, capture_output=True)
    return signed, key


@functools.cache
def _schemas():
    folder = PUBLIC / "schemas"
    return etree.XMLSchema(file=folder / "all.xsd"), etree.RelaxNG(file=str(folder / "lost.rng"))


def assert_valid(document):
    """Against the official schemas. LoST's leaves the location unchecked, so that is done too."""
    root = etree.fromstring(document if isinstance(document, bytes) else document.encode())
    others, lost = _schemas()
    if etree.QName(root).namespace.endswith(":lost1"):
        lost.assertValid(root)
        for place in root.iterfind("{*}location/*"):
            others.assertValid(place)
    else:
        others.assertValid(root)
