"""The scenarios. Each starts on an idle phone; its docstring is its title."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from hil.rig import ACCOUNT, POLICE
from hil.scenarios.stage import Stage, expect
from hil.targets.base import Feature

ORDINARY_NUMBER = "5550123"
OVERRIDE_KEY = "#"
OVERRIDE_S = 3.0
HOWLER_HZ = (1400, 2060)
HOWLER_GUARD_S = 2.0  # no howler so soon after a lift

Story = Callable[[Stage], None]


@dataclass(frozen=True)
class Scenario:
    name: str
    title: str
    needs: frozenset[Feature]
    play: Story


SCENARIOS: dict[str, Scenario] = {}


def scenario(*needs: Feature) -> Callable[[Story], Story]:
    def register(story: Story) -> Story:
        name = story.__name__.replace("_", "-")
        title = (story.__doc__ or name).removesuffix(".")
        SCENARIOS[name] = Scenario(name, title, frozenset(needs), story)
        return story

    return register


@scenario()
def held_call(stage: Stage) -> None:
    """The caller hangs up, and the PSAP keeps the line, rings back and releases."""
    phone = stage.phone
    call = stage.call_for_help()
    stage.answer_and_hold(call)
    stage.talk(call)

    hung_up = stage.hang_up_and_be_held(call)
    call.expect_no("BYE", seconds=1)
    stage.note("phone", "has sent no BYE: the call stays up")
    if stage.has_audio:
        sound = call.audio.listen(1)
        expect(sound.pcm and sound.silent, f"on-hook, the PSAP heard {sound}, not silence")
        audible = [frame.at for frame in call.audio.frames.since(hung_up) if not frame.silent]
        cut = stage.measure("hang_up_to_silence", hung_up, max(audible, default=hung_up))
        stage.note("PSAP", f"gets only silence from {cut} on, though the caller talks on")

    asked = time.monotonic()
    response = call.ringback()
    expect(response.status == 200, f"the ringback got {response}")
    stage.note("PSAP", "rings back, with P-DCS-OSPS: RING in a re-INVITE")
    lifted = stage.lift_to_answer("ringback", asked)
    call.off_hook.wait_for(True)
    stage.note("PSAP", "sees the handset lifted, in the same call")
    stage.talk(call, lifted)

    phone.dial(ORDINARY_NUMBER + "#")
    stage.note("caller", f"tries to call {ORDINARY_NUMBER}#")
    call.keys.wait_for(ORDINARY_NUMBER + "#")
    stage.psap.expect_no_call(seconds=0.5)
    stage.note("phone", f"places no call: the PSAP gets the keys {call.keys.value}")

    stage.hang_up_and_be_held(call)
    call.expect_no("BYE", seconds=0)
    stage.note("PSAP", "lets go, with PSAP-Control: release")
    call.release()
    stage.expect_end(call)
    stage.expect_lamp(False)


@scenario()
def override(stage: Stage) -> None:
    """The caller breaks the hold with a long press, and can call out again."""
    phone = stage.phone
    call = stage.call_for_help(POLICE)
    stage.answer_and_hold(call)
    stage.hang_up_and_be_held(call)

    phone.press(OVERRIDE_KEY, OVERRIDE_S / 6)
    call.expect_no("BYE", seconds=0.5)
    stage.note("caller", f"taps {OVERRIDE_KEY}, and the call stays")
    pressed = phone.key_down(OVERRIDE_KEY)
    stage.note("caller", f"holds {OVERRIDE_KEY} down")
    try:
        stage.expect_end(call)
    finally:
        phone.key_up(OVERRIDE_KEY)
    ended = call.state.wait_for("ended")
    took = stage.measure("override_press_to_bye", pressed, ended)
    expect(ended - pressed > 0.95 * OVERRIDE_S, f"a press of only {took} broke the hold")
    expect(call.wait_for_end().header("Reason"), "the override's BYE gave no Reason")
    stage.expect_lamp(False)
    ordinary_call(stage)


@scenario()
def ordinary_call(stage: Stage) -> None:
    """No far end can hold an ordinary call."""
    stage.lift_for_dial_tone()
    stage.phone.dial(ORDINARY_NUMBER + "#")
    stage.note("caller", f"dials {ORDINARY_NUMBER}#")
    call = stage.psap.wait_for_call()
    expect(ORDINARY_NUMBER in call.invite.uri, f"the call went to {call.invite.uri}")
    expect(not call.invite.header("Geolocation"), "an ordinary call gave away the location")
    stage.note("phone", f"sends INVITE {call.invite.uri}, with no location")
    call.answer(hold=True)
    stage.note("rig", "answers as that number, and asks for hold as if it were a PSAP")
    stage.phone.hang_up()
    stage.note("caller", "hangs up")
    stage.expect_end(call)


@scenario()
def incoming_call(stage: Stage) -> None:
    """An ordinary call rings, and every key reaches the far end once."""
    asked = time.monotonic()
    call = stage.psap.place_call(ACCOUNT, caller=f"sip:{ORDINARY_NUMBER}@example.org")
    stage.note("rig", f"calls the phone as {ORDINARY_NUMBER}")
    stage.lift_to_answer("invite", asked)
    call.state.wait_for("connected")
    stage.talk(call)
    keys = "1234567890*#"
    stage.phone.dial(keys)
    call.keys.wait_for(keys)
    stage.note("phone", f"sends the keys {call.keys.value}")
    stage.phone.hang_up()
    stage.note("caller", "hangs up")
    stage.expect_end(call)


@scenario()
def early_hang_up(stage: Stage) -> None:
    """A caller who hangs up before the answer is still reached."""
    call = stage.call_for_help()
    call.ring(hold=True)
    stage.note("PSAP", "rings, with PSAP-Control: hold")
    stage.expect_lamp(True)
    stage.phone.hang_up()
    stage.note("caller", "hangs up")
    call.expect_no("CANCEL", seconds=1)
    stage.note("phone", "has sent no CANCEL")
    call.answer()
    call.off_hook.wait_for(False)
    stage.note("PSAP", "answers, and is told that the handset is down")
    asked = time.monotonic()
    call.ringback()
    stage.note("PSAP", "rings back")
    stage.lift_to_answer("ringback", asked)
    stage.talk(call)


@scenario()
def psap_without_hold(stage: Stage) -> None:
    """Where the PSAP does not ask for hold, hanging up ends the call."""
    call = stage.call_for_help()
    call.answer()
    stage.note("PSAP", "answers, and asks for nothing")
    stage.talk(call)
    hung_up = stage.phone.hang_up()
    stage.note("caller", "hangs up")
    stage.expect_end(call)
    stage.measure("hang_up_to_bye", hung_up, call.state.wait_for("ended"))


@scenario("audio")
def howler(stage: Stage) -> None:
    """A ringback with the handset lying off its hook howls instead of ringing."""
    call = stage.call_for_help()
    stage.answer_and_hold(call)
    stage.phone.bell.expect_steady(False, HOWLER_GUARD_S)
    asked = time.monotonic()
    call.ringback()
    stage.note("PSAP", "rings back")
    began = stage.phone.earpiece.wait_for_tone(*HOWLER_HZ, since=asked)
    stage.note("phone", f"howls after {stage.measure('ringback_to_howler', asked, began)}")
    stage.phone.bell.expect_steady(False, 0.5)


@scenario()
def outage(stage: Stage) -> None:
    """A hang-up while the network is down reaches the PSAP when it returns."""
    call = stage.call_for_help()
    stage.answer_and_hold(call)
    stage.psap.set_network(down=True)
    stage.note("rig", "takes the network down")
    stage.phone.hang_up()
    stage.note("caller", "hangs up")
    call.expect_no("BYE", seconds=1.2)
    stage.psap.set_network()
    restored = time.monotonic()
    stage.note("rig", "brings the network back")
    delay = stage.measure("network_back_to_signal", restored, call.off_hook.wait_for(False))
    stage.note("PSAP", f"sees the handset down after {delay}")
    lifted = stage.phone.lift()
    stage.note("caller", "lifts the handset")
    call.off_hook.wait_for(True)
    stage.talk(call, lifted)
    call.expect_no("BYE", seconds=0)


@scenario("power")
def power_cut(stage: Stage) -> None:
    """After a power cut in a held call, the phone is unlocked and takes the callback."""
    call = stage.call_for_help()
    stage.answer_and_hold(call)
    stage.hang_up_and_be_held(call)
    stage.phone.cut_power()
    stage.note("rig", "cuts the power, and restores it")
    restored = time.monotonic()
    stage.rig.power_on()
    delay = stage.measure("power_to_registration", restored, time.monotonic())
    stage.note("phone", f"registers again after {delay}")
    stage.phone.lamp.expect_steady(False, 0.2)

    asked = time.monotonic()
    callback = stage.psap.call_back(call)
    stage.note("PSAP", "calls back, with Priority: psap-callback")
    stage.lift_to_answer("callback", asked)
    callback.state.wait_for("connected")
    stage.talk(callback)
    stage.phone.hang_up()
    stage.note("caller", "hangs up")
    stage.expect_end(callback)
