"""What the person at the phone does."""

from dataclasses import dataclass

OVERRIDE_BUTTON = "OVERRIDE"
DTMF_KEYS = frozenset("0123456789*#ABCD")
KEYS = DTMF_KEYS | {OVERRIDE_BUTTON}


@dataclass(frozen=True)
class HookChanged:
    off_hook: bool


@dataclass(frozen=True)
class KeyDown:
    """A fresh press. Drivers never repeat it before the key's KeyUp."""

    key: str


@dataclass(frozen=True)
class KeyUp:
    key: str


Input = HookChanged | KeyDown | KeyUp
