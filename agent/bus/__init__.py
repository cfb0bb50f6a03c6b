"""The D-Bus API. The only package that imports dbus-next."""

from agent.bus.api import Controls
from agent.bus.service import BusService

__all__ = ["BusService", "Controls"]
