"""The search can fail: each fault, put into the core's own source, breaks the rule named."""

import inspect

import pytest

from agent.core import dialling, emergency, hold, incoming, machine, ordinary, outputs, timers
from tests.proof.escape import prove_the_caller_can_call_for_help
from tests.proof.observer import Violation
from tests.proof.search import SETTINGS, Graph

FAULTS = []


def fault(name, complaint, function, right, wrong, setting="negotiated"):
    FAULTS.append(pytest.param(complaint, function, right, wrong, setting, id=name))


# fmt: off
fault("waits for location for ever", "rule 1: the number is dialled",
      timers.running_timers, "if state.locating:", "if False:")
fault("waits long for location", "timers: LOCATION_WAIT",
      dialling.start_locating, "LOCATION_WAIT_S)", "3)")
fault("an incoming call swallows 911", "rule 1: the number is dialled",
      incoming.answer, 'first_digits=""', "first_digits=None")
fault("a dropped call loses the digits", "rule 1: the number is dialled",
      ordinary._after, 'Dialling("", tone, keys)', 'Dialling("", tone)')
fault("management cuts into 911", "rule 1: the number was cut short",
      machine.refusal, "if state.line.digits", "if False")
fault("a dead call has no successor", "rule 1: a dead call was dropped",
      emergency._finish, "elif successor and state.off_hook:", "elif False:")

fault("hanging up ends a held call", "rule 2: the phone ended",
      hold.hook_moved, " and not call.held", "")
fault("a short press overrides", "rule 2: the phone ended",
      hold.key_up, "key == call.override_key", "False")
fault("RTP does not satisfy a probe", "rule 2: the phone ended",
      hold.timer_expired, "call.probe and call.probe.heard", "False")
fault("limits run with the handset up", "rule 2: a limit runs",
      timers._emergency_timers, "if not off_hook:", "if True:")
fault("a forged callback ends the call", "rule 2: the phone ended",
      hold.offered, "_keep(state, replace(call, probe=Probe(offer)), SendProbe(call.id))",
      "emergency.hang_up(state, call, Cause.EMERGENCY)")
fault("early mode ignores a 18x", "rule 2: the lock",
      hold._decide_hold, "stage in _UNASKED_HOLD[policy.hold]", "stage is Stage.ANSWERED", "early")

fault("no override", "rule 3: the call outlived",
      hold.timer_expired, "call.held or not state.off_hook", "False")
fault("no override while a new target decides", "rule 3: the call outlived",
      hold.timer_expired, "call.held or not state.off_hook", "call.held")
fault("a redirect breaks the override", "rule 3: the override is not timed",
      hold._retargeted, "override_key=call.override_key", "override_key=None")
fault("no hold limit", "rule 3: a lock has no fail-safe",
      timers._emergency_timers, "timers[Timer.HOLD_LIMIT] = policy.hold_limit_s", "pass")
fault("the PSAP can put off the hold limit", "rule 3: HOLD_LIMIT was put off",
      hold.far_end, "_heard(call), StartTimer(Timer.SILENCE, SILENCE_S)",
      "_heard(call), StartTimer(Timer.HOLD_LIMIT, 2700)")
fault("release on-hook keeps the call", "rule 3: the call outlived",
      hold._decide_hold, "if not state.off_hook and not held", "if False and not held")
fault("the last digit is lost while a call rings", "rule 1: the number is dialled",
      machine._key_down, "isinstance(state.line, Dialling)",
      "isinstance(state.line, Dialling) and not state.offer", "off")
fault("the wait for location ends in dial tone", "rule 1: the number is dialled",
      machine._stop_locating, "emergency.dial(state, state.line.number)",
      "replace(state, line=Dialling()), []", "off")

fault("the microphone stays live", "rule 4: the microphone was not cut",
      outputs.audio, "state.off_hook and in_call", "in_call")
fault("the microphone is cut last", "rule 4: the microphone was not cut",
      machine.step, "return after, actions",
      "return after, sorted(actions, key=lambda action: hasattr(action, 'microphone'))")
fault("ringback opens the microphone", "rule 4: the microphone is live",
      outputs.audio, "state.off_hook and in_call",
      "in_call and (state.off_hook or bell(state) is Bell.RINGBACK)")
fault("a callback answers itself", "rule 4: a call answered itself",
      incoming.ring, "[Ring(offer.id), *notes]",
      "[Answer(offer.id) if offer.callback else Ring(offer.id)]")

fault("hold works though it is off", "rule 5: the lock",
      hold._decide_hold, "policy.hold is HoldMode.OFF", "False", "off")
fault("a redirect inherits hold", "rule 5: the lock",
      hold._retargeted, "keys=call.keys,", "keys=call.keys, held=call.held,")
fault("an announcement gets hold", "rule 5: the lock",
      hold._decide_hold, " and not call.diverted", "", "answered")
fault("an old call controls the new one", "rule 5: a call that is over",
      machine._far_end, "EmergencyCall) and line.id == event.call", "EmergencyCall)")
fault("ringback without hold", "rule 5: ringback without hold",
      hold._ringback, "not call.held or ", "")
fault("the howler meets the lift", "rule 5: howled at once",
      hold._ringback, "state.just_lifted or ", "")

fault("a refused re-INVITE is not repeated", "hook: the PSAP will never know",
      hold._hook_signalled, "if accepted else", "if True else")
fault("a hook move during a re-INVITE is lost", "hook: the PSAP will never know",
      hold._tell_psap, "hook_news=HookNews.OVERTAKEN", "hook_news=HookNews.SENDING")
fault("two re-INVITEs at once", "hook: a re-INVITE out of turn",
      hold._tell_psap, "(HookNews.SENDING, HookNews.OVERTAKEN)", "()")
fault("a callback is left waiting", "calls: a call was forgotten",
      hold._alive, "if callback else", "if False else")
fault("the replaced call is not hung up", "rule 2: a second call",
      ordinary._give_way, "HangUp(call.id, Cause.EMERGENCY), ", "")
fault("a call id is used again", "calls: a call id",
      emergency.dial, "state.calls_placed + 1", "state.calls_placed")
# fmt: on


def seed(monkeypatch, function, right, wrong):
    source = inspect.getsource(function)
    assert source.count(right) == 1, f"{function.__name__} has changed: seed this fault anew"
    namespace = dict(function.__globals__)
    exec(source.replace(right, wrong), namespace)
    monkeypatch.setattr(function, "__code__", namespace[function.__name__].__code__)


@pytest.mark.parametrize(("complaint", "function", "right", "wrong", "setting"), FAULTS)
def test_a_seeded_fault_is_caught(monkeypatch, complaint, function, right, wrong, setting):
    seed(monkeypatch, function, right, wrong)
    with pytest.raises(Violation, match=f"^{complaint}"):
        Graph(SETTINGS[setting])


def test_a_dead_end_is_caught_even_if_no_single_step_looks_wrong(monkeypatch):
    seed(monkeypatch, incoming.answer, 'first_digits=""', "first_digits=None")
    monkeypatch.setattr("tests.proof.observer.require", lambda *_: None)
    graph = Graph(SETTINGS["off"])
    with pytest.raises(Violation, match=r"^rule 3: the caller may get no call out"):
        prove_the_caller_can_call_for_help(graph)
