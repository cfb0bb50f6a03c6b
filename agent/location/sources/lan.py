"""Everything that the locator asks of the local network."""

from collections.abc import Callable
from dataclasses import dataclass

from agent.location.model import Location
from agent.location.sources.interfaces import (
    Interface,
    Network,
    default_interface,
    find_interface,
    network_of,
)
from agent.location.sources.link import Change, LinkChange, LinkWatcher

__all__ = [
    "Change",
    "DhcpAnswer",
    "Interface",
    "LinkChange",
    "LinkWatcher",
    "LldpListener",
    "LldpNeighbour",
    "Network",
    "ask_dhcp",
    "default_interface",
    "find_interface",
    "network_of",
]


@dataclass(frozen=True)
class DhcpAnswer:
    location: Location | None = None
    lost_domain: str | None = None  # option 137, or 51 in DHCPv6
    access_domain: str | None = None  # option 213, or 57 in DHCPv6, else 15
    problems: tuple[str, ...] = ()  # options that were sent but could not be read


@dataclass(frozen=True)
class LldpNeighbour:
    """The switch port at the other end of the cable. Identifiers are as sent (RFC 7105)."""

    chassis_subtype: int
    chassis_id: bytes
    port_subtype: int
    port_id: bytes
    ttl: int
    location: Location | None = None
    elin: str | None = None
    problems: tuple[str, ...] = ()  # location data that was sent but could not be read


async def ask_dhcp(interface: str, timeout: float = 2.0) -> DhcpAnswer | None:
    """One round of DHCPINFORM and Information-request. None when no server answers in time.

    Raises OSError, naming the cause, when neither can be sent.
    """
    raise OSError("DHCP is not built yet")


class LldpListener:
    """Calls `changed` when the neighbour or what it says changes; None once it is gone.

    It follows its interface's carrier by itself: a pulled cable reports None, and a new one
    solicits. With `announce` off it never sends.
    """

    def __init__(
        self, interface: str, announce: bool, changed: Callable[[LldpNeighbour | None], None]
    ) -> None:
        self.neighbour: LldpNeighbour | None = None

    def start(self) -> None:
        """Call on the running loop. Solicits too. Raises OSError, naming the cause."""
        raise OSError("LLDP is not built yet")

    def solicit(self) -> None:
        """Announce now, so that the switch sends its location soon."""

    def close(self) -> None:
        """Stop, without calling `changed`."""
