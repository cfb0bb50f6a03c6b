"""sosphone: the firmware agent of a SIP phone that lets the emergency centre hold the line."""

__version__ = "0.1.0"
