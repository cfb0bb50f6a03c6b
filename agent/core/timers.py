"""Which timers run in a state, and for how long. They follow from the state, so none can leak."""

from enum import Enum, auto

from agent.core.policy import Policy
from agent.core.state import Dialling, EmergencyCall, HookNews, OrdinaryCall, Stage, State


class Timer(Enum):
    DIAL_PAUSE = auto()
    LOCATION_WAIT = auto()
    JUST_LIFTED = auto()
    NO_ANSWER = auto()
    CALLBACK_WINDOW = auto()
    OVERRIDE = auto()
    HOOK_RETRY = auto()
    ALERT = auto()
    PROBE = auto()
    KEEP_ALIVE = auto()
    UNANSWERED = auto()
    SILENCE = auto()
    HOLD_LIMIT = auto()


SHORT_PAUSE_S = 1.5
# A frightened caller may be slow: "9, 1" is not sent off as an ordinary number in a hurry.
HESITATION_S = 15
LOCATION_WAIT_S = 0.25  # RFC 6881 ED-32
JUST_LIFTED_S = 2
INCOMING_RING_S = 180
HOOK_RETRY_S = 2.5  # RFC 3261 section 14.1 asks for 2.1 to 4 s after a 491
RINGBACK_BELL_S = 60
HOWLER_S = 3
PROBE_S = 2
KEEP_ALIVE_S = 25  # under the 30 s that some NATs keep a UDP binding
UNANSWERED_S = 180
SILENCE_S = 300


def running_timers(policy: Policy, state: State) -> dict[Timer, float]:
    timers: dict[Timer, float] = {}
    if state.locating:
        timers[Timer.LOCATION_WAIT] = LOCATION_WAIT_S
    if state.just_lifted:
        timers[Timer.JUST_LIFTED] = JUST_LIFTED_S
    if state.offer:
        forwards = policy.forward_no_answer and not state.callback_window
        timers[Timer.NO_ANSWER] = policy.no_answer_s if forwards else INCOMING_RING_S

    line = state.line
    if isinstance(line, EmergencyCall):
        return timers | _emergency_timers(policy, line, state.off_hook)
    if state.callback_window:
        timers[Timer.CALLBACK_WINDOW] = policy.callback_window_s
    if isinstance(line, Dialling) and line.digits:
        timers[Timer.DIAL_PAUSE] = pause_s(policy, line.digits, line.carried)
    if isinstance(line, OrdinaryCall) and line.first_digits:
        timers[Timer.DIAL_PAUSE] = pause_s(policy, line.first_digits)
    return timers


def pause_s(policy: Policy, digits: str, carried: str = "") -> float:
    plan = policy.dial_plan
    if plan.emergency(digits):
        return SHORT_PAUSE_S
    if plan.begins_emergency(digits) or plan.begins_emergency(carried + digits):
        return max(HESITATION_S, policy.dial_pause_s)
    return policy.dial_pause_s


def _emergency_timers(policy: Policy, call: EmergencyCall, off_hook: bool) -> dict[Timer, float]:
    timers: dict[Timer, float] = {}
    if call.override_key:
        timers[Timer.OVERRIDE] = policy.override_s
    if call.hook_news is HookNews.REFUSED:
        timers[Timer.HOOK_RETRY] = HOOK_RETRY_S
    if call.alerting:
        timers[Timer.ALERT] = HOWLER_S if off_hook else RINGBACK_BELL_S
    if call.probe:
        timers[Timer.PROBE] = PROBE_S
    if not off_hook:
        timers[Timer.HOLD_LIMIT] = policy.hold_limit_s
        if call.stage is Stage.ANSWERED:
            timers[Timer.KEEP_ALIVE] = KEEP_ALIVE_S
            timers[Timer.SILENCE] = SILENCE_S
        else:
            timers[Timer.UNANSWERED] = UNANSWERED_S
    return timers
