"""The settings that the core's decisions depend on."""

from dataclasses import dataclass
from enum import Enum

from agent.core.dialplan import DialPlan


class HoldMode(Enum):
    OFF = "off"
    NEGOTIATED = "negotiated"
    ANSWERED = "answered"
    EARLY = "early"


@dataclass(frozen=True)
class Policy:
    dial_plan: DialPlan
    hold: HoldMode = HoldMode.NEGOTIATED
    hold_limit_s: float = 2700
    override_key: str = "#"
    override_s: float = 3
    callback_window_s: float = 1800
    dial_pause_s: float = 4
    do_not_disturb: bool = False
    forward_always: str | None = None
    forward_busy: str | None = None
    forward_no_answer: str | None = None
    no_answer_s: float = 20
