"""Reading a PSAP's REFER, and telling it how the new call went (RFC 3515; RFC 6881 ED-64)."""

import re
from dataclasses import replace
from urllib.parse import unquote

from agent.sip import uri
from agent.sip.invite import Destination
from agent.sip.leg import Leg
from agent.sip.message import Message

_HEADER_VALUE = re.compile(r"[ -~]{1,300}")
_KEPT = ("Priority", "PSAP-Control")


def destination_of(refer: Message, original: Destination) -> Destination | None:
    """None if the REFER asks for anything but an INVITE to somewhere the phone can call."""
    target, _, query = uri.in_header(refer.header("refer-to")).partition("?")
    target = re.sub("(?i);method=INVITE", "", target)
    if ";method=" in target.lower() or not uri.is_callable(target):
        return None
    asked = {
        name.lower(): value for name, _, value in (it.partition("=") for it in query.split("&"))
    }
    extra = [
        ("Replaces", unquote(asked.get("replaces", ""))),
        ("Referred-By", refer.header("referred-by")),
    ]
    headers = [header for header in original.headers if header[0] in _KEPT]
    headers += [header for header in extra if _HEADER_VALUE.fullmatch(header[1])]
    return replace(original, headers=tuple(headers)).towards(target)


def notify(leg: Leg, refer: Message, status: int) -> None:
    state = "active;expires=180" if status < 200 else "terminated;reason=noresource"
    phrase = "Trying" if status < 200 else "OK" if status < 300 else "Failed"
    leg.send_request(
        "NOTIFY",
        ("Event", f"refer;id={int(refer.header('cseq').split()[0])}"),
        ("Subscription-State", state),
        sipfrag=f"SIP/2.0 {status} {phrase}\r\n",
    )
