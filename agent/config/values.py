"""The kinds of value that a key can hold.

Each is `Annotated[type, convert]`. `convert` takes the text as it was typed, and returns the
value or raises ValueError with the remedy.
"""

from typing import Annotated, NamedTuple


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _address(text: str) -> Address:
    host, _, port = text.rpartition(":")
    return Address(host.strip("[]"), int(port))


CountryCode = Annotated[str, str.upper]
DialPattern = Annotated[str, str]
Digits = Annotated[str, str]
ForwardTarget = Annotated[str, str]
HttpUrl = Annotated[str, str]
IpAndPort = Annotated[Address, _address]
Key = Annotated[str, str]
Nameserver = Annotated[Address, _address]
PhoneNumber = Annotated[str, str]
Seconds = Annotated[float, float]
Secret = Annotated[str, str]
SipAccount = Annotated[str, str]
SipServer = Annotated[str, str]
StunServer = Annotated[Address, _address]
