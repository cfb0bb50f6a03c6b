"""The `sip` and `device` sections."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from agent.config.values import (
    Address,
    IpAndPort,
    PhoneNumber,
    Seconds,
    Secret,
    SipAccount,
    SipServer,
    StunServer,
)

EVERY_ADDRESS = Address("0.0.0.0", 5060)


@dataclass(frozen=True)
class SipConfig:
    account: SipAccount | None = None
    username: str | None = None  # None: the account's user part
    password: Secret | None = None
    password_file: Path | None = None
    proxy: SipServer | None = None  # None: the account's domain
    backup_proxies: tuple[SipServer, ...] = ()
    register: bool = True
    register_interval_s: Seconds = 600
    listen: IpAndPort = EVERY_ADDRESS
    ca_file: Path | None = None  # None: the system's authorities
    srtp: Literal["off", "optional", "required"] = "off"
    stun_server: StunServer | None = None
    keepalive_s: Seconds = 15
    ims: bool = False
    phone_number: PhoneNumber | None = None
    mark_phone_number: bool = False  # tel:+15555550100;emergency


@dataclass(frozen=True)
class DeviceConfig:
    manufacturer: str = "sosphone"
    model: str = "sosphone"
    esn: str | None = None  # as typed: 11 decimal digits, or 8 hexadecimal ones
    support_uri: str | None = None  # whom a PSAP can ask about this device (RFC 7852 ContactURI)
