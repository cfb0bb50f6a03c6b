"""A registrar that asks for no password, so that a phone can be called back."""

import time
from dataclasses import dataclass

from hil.journal import Journal
from hil.psap.message import split_address, uri_of
from hil.psap.transactions import Incoming
from hil.psap.transport import Flow

DEFAULT_EXPIRY_S = 3600


@dataclass(frozen=True)
class Binding:
    at: float
    account: str
    contact: str
    expires: int  # 0: removed
    flow: Flow


class Registrar:
    def __init__(self) -> None:
        self.bindings: Journal[Binding] = Journal(limit=1000)

    def register(self, request: Incoming) -> None:
        message, granted = request.message, []
        for value in message.values("Contact"):
            contact, parameters = split_address(value)
            asked = parameters.get("expires", message.header("Expires"))
            expires = int(asked[:9]) if asked.isdecimal() else DEFAULT_EXPIRY_S
            account = uri_of(message.header("To"))
            self.bindings.add(Binding(time.monotonic(), account, contact, expires, request.flow))
            if expires:
                echo = value if "expires" in parameters else f"{value};expires={expires}"
                granted.append(("Contact", echo))
        request.respond(200, granted)

    def find(self, account: str) -> Binding | None:
        """The newest binding that still stands."""
        latest = {b.contact: b for b in self.bindings if b.account == account}
        standing = (b for b in latest.values() if b.at + b.expires > time.monotonic())
        return max(standing, key=lambda binding: binding.at, default=None)
