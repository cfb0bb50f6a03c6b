"""What the caller hears and sees, and what the PSAP is told. All of it follows from the state."""

from agent.core.actions import Bell, Presence, SetAudio
from agent.core.state import Control, Dialling, EmergencyCall, OrdinaryCall, Stage, State, Tone


def audio(state: State) -> SetAudio:
    in_call = isinstance(state.line, OrdinaryCall | EmergencyCall)
    return SetAudio(earpiece=state.off_hook, microphone=state.off_hook and in_call)


def presence(state: State) -> Presence:
    call = state.emergency
    if call is None or state.off_hook:
        return Presence.ACTIVE
    return Presence.SUSPENDED if call.control is Control.HOLD else Presence.INACTIVE


def tone(state: State) -> Tone | None:
    line = state.line
    if not state.off_hook:
        return None
    if isinstance(line, Dialling):
        return None if line.digits or state.offer else line.tone
    if isinstance(line, EmergencyCall) and line.alerting:
        return Tone.HOWLER
    if isinstance(line, OrdinaryCall | EmergencyCall) and line.stage is Stage.RINGING:
        return Tone.RINGBACK
    return None


def bell(state: State) -> Bell | None:
    if state.offer:
        return Bell.CALLBACK if state.offer.callback else Bell.ORDINARY
    call = state.emergency
    return Bell.RINGBACK if call and call.alerting and not state.off_hook else None
