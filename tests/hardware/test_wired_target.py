"""The wired rig's file and relay card. Its GPIO and sound card are tested on a real kernel."""

import os
import re
import select
from contextlib import ExitStack
from pathlib import Path

import pytest

import hil
from hil.errors import RigError
from hil.rigfile import Section, read_rig_file
from hil.targets.wired_io import Switches
from hil.targets.wired_plan import Point, read_plan

EXAMPLES = sorted((Path(hil.__file__).parent / "rigs").glob("wired-*.yaml"))
GOOD = {
    "chip": "/dev/gpiochip0",
    "relays": {"port": "/dev/ttyUSB0", "protocol": "lcus"},
    "hook": "relay 1",
    "keys": {"9": "relay 2 inverted"},
    "bell": "gpio 4",
}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_the_example_rigs_wire_every_key(example):
    assert set(read_plan(read_rig_file(example).options).keys) == set("0123456789*#")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hook": "17"}, "hook: write `relay 1`"),
        ({"hook": "relay 0"}, "hook: relays are numbered from 1"),
        ({"power": "relay 1"}, "power: relay 1 is already used by hook"),
        ({"bell": "relay 5"}, "bell: a relay cannot sense"),
        ({"keys": {}}, "keys: give each key"),
        ({"keys": {"E": "relay 2"}}, "keys.E: unknown key"),
        ({"keys": {"1": []}}, "keys.1: write `relay 1`"),
        ({"chip": None}, "chip: this key is required by bell"),
        ({"relays": {"port": "x", "protocol": "other"}}, "relays.protocol: write one of lcus"),
    ],
)
def test_a_mistake_is_named(change, message):
    values = {key: value for key, value in (GOOD | change).items() if value is not None}
    with pytest.raises(RigError, match=re.escape(message)):
        read_plan(Section(values))


@pytest.mark.parametrize(
    ("protocol", "expected"),
    [("lcus", "a00100a1 a00201a3 a00101a2"), ("kmtronic", "ff0100 ff0201 ff0101")],
)
def test_a_card_starts_inactive_obeys_and_is_missed_when_unplugged(protocol, expected):
    card, port = os.openpty()
    plan = read_plan(Section(GOOD | {"relays": {"port": os.ttyname(port), "protocol": protocol}}))
    with ExitStack() as resources:
        resources.callback(os.close, port)
        switches = Switches(plan, resources)
        switches.set(Point("relay", 1), True)
        received = b""
        while len(received) < len(bytes.fromhex(expected)) and select.select([card], [], [], 10)[0]:
            received += os.read(card, 100)
        os.close(card)
        assert received == bytes.fromhex(expected)
        with pytest.raises(RigError, match="cannot switch relay 1"):
            switches.set(Point("relay", 1), False)


def test_a_missing_card_is_named(tmp_path):
    relays = {"port": str(tmp_path / "absent"), "protocol": "lcus"}
    with pytest.raises(RigError, match=r"relay card .*absent"), ExitStack() as resources:
        Switches(read_plan(Section(GOOD | {"relays": relays})), resources)
