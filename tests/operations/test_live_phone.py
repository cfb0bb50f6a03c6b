"""The bus, `status` and `events` against the real daemon, with the rig's panel and PSAP."""

import asyncio
import json
import signal
import subprocess
import sys

import pytest

from hil.psap.centre import Psap
from hil.targets.pty import PtyTarget
from tests.support.bus import NAME, Client

ADDRESS = {"country": "US", "A3": "Roseville", "RD": "Foothills", "HNO": "8000"}


@pytest.fixture
def psap():
    with Psap() as centre:
        yield centre


@pytest.fixture
def phone(bus, psap):
    settings = {"sip": {"proxy": psap.uri}, "location": {"manual": ADDRESS}, "dbus": "system"}
    target = PtyTarget(settings, environment=bus.environment)
    try:
        target.power_on()
        yield target
        print(target.log)
    finally:
        target.close()


def ask(phone, command):
    arguments = [sys.executable, "-m", "agent", command, "--json", "-c", phone.config_file]
    done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    return done.returncode, json.loads(done.stdout)


async def desk_of(bus):
    desk = await Client.join(bus)
    await desk.wait_for_phone()
    return desk


def be_held(phone, psap):
    phone.lift()
    phone.dial("911")
    call = psap.wait_for_call()
    call.answer(hold=True)
    phone.lamp.wait_for(True)
    phone.hang_up()
    call.off_hook.wait_for(False)
    return call


def test_the_bus_sees_a_held_call_but_cannot_end_it_and_events_tells_its_story(bus, phone, psap):
    async def front_desk():
        desk = await desk_of(bus)
        call = be_held(phone, psap)
        assert (await desk.signal("EmergencyCallStarted")).body == ["911"]
        for request in ("HangUp",), ("Dial", "s", "2001"), ("Dial", "s", "911"):
            reply = await desk.call(f"{NAME}.Control.{request[0]}", *request[1:])
            assert reply.error_name == f"{NAME}.Error.Refused"
        exit_code, status = ask(phone, "status")
        assert (exit_code, status["state"], status["locked"]) == (0, "held", True)
        assert status["location"]["civic"] == ADDRESS
        assert [record["outcome"] for record in ask(phone, "events")[1]["calls"]] == ["in progress"]
        assert psap.received("BYE") == []
        call.ringback()
        phone.bell.wait_for(True)
        call.hang_up()
        await desk.signal("EmergencyCallEnded")
        assert (await desk.get("Locked"), await desk.get("CallbackWindow")) == (False, True)

    asyncio.run(front_desk())
    phone.signal(signal.SIGTERM)
    phone.wait_for_exit()
    assert ask(phone, "status")[0] == 1
    (record,) = ask(phone, "events")[1]["calls"]
    assert (record["number"], record["outcome"]) == ("911", "ended")
    kinds = [note["kind"] for note in record["notes"]]
    assert {"attempt", "location", "hold", "hook", "ringback", "end"} <= set(kinds)


def test_a_frozen_and_then_dead_bus_touches_no_call(bus, phone, psap):
    async def state():
        return await (await desk_of(bus)).get("State")

    assert asyncio.run(state()) == "idle"
    bus.freeze()
    call = be_held(phone, psap)
    bus.kill()
    phone.lift()
    call.off_hook.wait_for(True)
    bus.start()
    assert asyncio.run(state()) == "connected"
    assert psap.received("BYE") == []


def test_killed_in_a_call_and_left_a_wrecked_file_the_phone_takes_the_callback(phone, psap):
    call = be_held(phone, psap)
    while "hook" not in json.dumps(ask(phone, "events")[1]):
        pass  # the disk is written in the background
    phone.cut_power()
    phone.config_file.write_text(f"state_dir: {phone.state_dir}\nsip: {{proxy: [")
    phone.power_on()
    phone.wait_for_log("the last good copy is in use")
    psap.call_back(call)
    phone.bell.wait_for(True)
    while "callback" not in json.dumps(events := ask(phone, "events")[1]):
        pass
    assert [record["outcome"] for record in events["calls"]] == ["interrupted"]
