"""The `board` and `audio` sections."""

from dataclasses import dataclass
from typing import Literal

from agent.config.values import Address, IpAndPort

MICROPHONE = Address("127.0.0.1", 7000)
EARPIECE = Address("127.0.0.1", 7001)


@dataclass(frozen=True)
class BoardConfig:
    driver: Literal["gpio", "serial"] = "gpio"
    port: str = "/dev/ttyS1"
    profile: str = "rpi"


@dataclass(frozen=True)
class AudioConfig:
    driver: Literal["alsa", "udp"] = "alsa"
    device: str = "default"
    listen: IpAndPort = MICROPHONE
    peer: IpAndPort = EARPIECE
