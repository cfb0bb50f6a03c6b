"""Reading the SIP messages that pjsip has accepted."""

import re
from dataclasses import dataclass

from agent.core.state import Control
from agent.sip import uri

_LONG_NAMES = {
    "f": "from",
    "t": "to",
    "m": "contact",
    "v": "via",
    "r": "refer-to",
    "b": "referred-by",
}


@dataclass(frozen=True)
class Message:
    start_line: str
    headers: tuple[tuple[str, str], ...]  # names in lower case
    body: str

    @classmethod
    def parse(cls, text: str) -> "Message":
        head, *body = re.split(r"\r?\n\r?\n", text.lstrip(), maxsplit=1)
        start_line, *lines = re.split(r"\r?\n", re.sub(r"\r?\n[ \t]+", " ", head))
        fields = [
            (name.strip().lower(), value)
            for name, _, value in (line.partition(":") for line in lines)
        ]
        headers = tuple((_LONG_NAMES.get(name, name), value.strip()) for name, value in fields)
        return cls(start_line, headers, "".join(body))

    @property
    def status(self) -> int | None:
        match = re.match(r"(?i)SIP/\S+\s+([0-9]{3})", self.start_line)
        return int(match[1]) if match else None

    @property
    def method(self) -> str:
        """Of a request, or of the request that a response answers."""
        return "".join(self.header("cseq").split()[1:2]).upper()

    def all(self, name: str) -> list[str]:
        return [value for header, value in self.headers if header == name]

    def header(self, name: str) -> str:
        return next(iter(self.all(name)), "")

    def token(self, name: str) -> str:
        """The last value of a header, in lower case and without parameters."""
        return ",".join(self.all(name)).split(",")[-1].partition(";")[0].strip().lower()

    @property
    def control(self) -> Control | None:
        word = self.token("psap-control")
        return next((control for control in Control if control.value == word), None)

    @property
    def asks_for_ringback(self) -> bool:
        """RFC 5503's other operator services, BLV and EI, ask to listen in. They get nothing."""
        service = self.token("p-dcs-osps")
        return service == "ring" if service else bool(self.all("alert-info"))

    def routes(self, name: str) -> list[str]:
        """The URIs of Record-Route or a header like it, in order."""
        return re.findall("<([^>]*)>", ",".join(self.all(name)))

    def domains(self, *names: str) -> list[str]:
        found = (uri.parse(uri.in_header(value)) for name in names for value in self.all(name))
        return [address.host for address in found if address]
