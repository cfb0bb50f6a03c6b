"""What the phone knows about where it is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Civic:
    """An RFC 5139 address: (name, text) pairs in schema order."""

    fields: tuple[tuple[str, str], ...]
    language: str | None = None

    def get(self, name: str) -> str | None:
        return dict(self.fields).get(name)


@dataclass(frozen=True)
class Point:
    lat: float
    lon: float
    alt: float | None = None


Shape = Point


@dataclass(frozen=True)
class Location:
    civic: Civic | None = None
    geo: Shape | None = None
    method: str | None = None
    provided_by: str | None = None

    def describe(self) -> str:
        """One line for a person to read."""
        return ", ".join(text for _, text in self.civic.fields) if self.civic else str(self.geo)


@dataclass(frozen=True)
class Mapping:
    """LoST's answer for one service."""

    service: str
    number: str | None = None
    uri: str | None = None  # the PSAP's sip: or sips: URI
    expires: str | None = None


@dataclass(frozen=True)
class Whereabouts:
    """Everything that an emergency call takes from location."""

    location: Location | None = None
    uris: tuple[str, ...] = ()  # location by reference
    elin: str | None = None
    mappings: tuple[Mapping, ...] = ()
    source: str | None = None  # manual, lldp, dhcp, held, cache or fallback
    current: bool = False  # False: remembered or a fallback, not confirmed on this network
