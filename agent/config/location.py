"""The `location` section."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from agent.config.values import CountryCode, HttpUrl, Secret


@dataclass(frozen=True)
class PlaceConfig:
    """A location typed by hand: RFC 5139 fields in schema order, coordinates, or both."""

    country: CountryCode | None = None
    A1: str | None = None
    A2: str | None = None
    A3: str | None = None
    A4: str | None = None
    A5: str | None = None
    A6: str | None = None
    PRM: str | None = None
    PRD: str | None = None
    RD: str | None = None
    STS: str | None = None
    POD: str | None = None
    POM: str | None = None
    RDSEC: str | None = None
    RDBR: str | None = None
    RDSUBBR: str | None = None
    HNO: str | None = None
    HNS: str | None = None
    LMK: str | None = None
    LOC: str | None = None
    FLR: str | None = None
    NAM: str | None = None
    PC: str | None = None
    BLD: str | None = None
    UNIT: str | None = None
    ROOM: str | None = None
    SEAT: str | None = None
    PLC: str | None = None
    PCN: str | None = None
    POBOX: str | None = None
    ADDCODE: str | None = None
    lat: float | None = None
    lon: float | None = None


@dataclass(frozen=True)
class LocationConfig:
    sources: tuple[Literal["lldp", "dhcp", "held"], ...] = ("lldp", "dhcp", "held")
    interface: str | None = None  # None: the one with the default route
    held_url: HttpUrl | None = None
    held_password: Secret | None = None
    lost_url: HttpUrl | None = None
    ca_file: Path | None = None
    manual: PlaceConfig | None = None
    fallback: PlaceConfig | None = None
