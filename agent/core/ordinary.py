"""An ordinary call in progress. Nothing that the far end sends can hold it."""

from dataclasses import replace

from agent.core import dialling, emergency
from agent.core.actions import Action, Cause, HangUp, SendDtmf, Step
from agent.core.events import Answered, CallEvent, EmergencyIndicated, Ended, Ending, Progress
from agent.core.inputs import DTMF_KEYS
from agent.core.numbers import EmergencyNumber
from agent.core.policy import Policy
from agent.core.state import Dialling, OrdinaryCall, Stage, State, Tone


def hang_up(state: State, call: OrdinaryCall) -> Step:
    line = Dialling() if state.off_hook else None
    return replace(state, line=line), [HangUp(call.id, Cause.HUNG_UP)]


def key_down(policy: Policy, state: State, call: OrdinaryCall, key: str) -> Step:
    if key not in DTMF_KEYS:
        return state, []
    actions: list[Action] = [SendDtmf(call.id, key)]
    if call.first_digits is None:
        return state, actions

    # The caller may have lifted to call for help just as this call came in.
    plan = policy.dial_plan
    digits = call.first_digits if key == "#" else call.first_digits + key
    number = plan.emergency(digits)
    if number and (key == "#" or not number.waits):
        return give_way(state, call, number)
    if not number and not plan.begins_emergency(digits):
        return replace(state, line=replace(call, first_digits=None)), actions
    state = replace(state, line=replace(call, first_digits=digits))
    if call.first_digits:
        return state, actions
    state, locating = dialling.start_locating(state)
    return state, actions + locating


def give_way(state: State, call: OrdinaryCall, number: EmergencyNumber) -> Step:
    state, actions = emergency.dial(state, number)
    return state, [HangUp(call.id, Cause.EMERGENCY), *actions]


def emergency_indicated(state: State, event: EmergencyIndicated) -> Step:
    call = state.line
    if isinstance(call, OrdinaryCall) and call.id == event.call:
        return give_way(state, call, EmergencyNumber(event.number, event.service))
    return state, []


def far_end(state: State, call: OrdinaryCall, event: CallEvent) -> Step:
    if isinstance(event, Ended):
        tone = Tone.BUSY if event.ending in (Ending.HUNG_UP, Ending.BUSY) else Tone.REORDER
        # Digits keyed so far still count if the incoming call drops under the caller's fingers.
        return replace(state, line=Dialling(call.first_digits or "", tone)), []
    stage = call.stage
    if isinstance(event, Answered):
        stage = Stage.ANSWERED
    elif isinstance(event, Progress) and stage in (Stage.CALLING, Stage.RINGING):
        stage = Stage.EARLY_MEDIA if event.early_media else Stage.RINGING
    return replace(state, line=replace(call, stage=stage)), []
