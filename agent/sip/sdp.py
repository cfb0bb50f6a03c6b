"""The few things that the phone reads in SDP, or changes in what pjsua wrote."""

import re

from agent.core.actions import Presence
from agent.sip import uri

_DIRECTION = re.compile(r"(?m)^a=(sendrecv|sendonly|recvonly|inactive)\r?\n?")
# RFC 6849, for the test call of RFC 6881 ED-79.
_LOOPBACK = "a=loopback:rtp-media-loopback\r\na=loopback-source\r\n"


def is_present(body: str) -> bool:
    return "m=audio" in body


def direction(body: str) -> str:
    """A media-level direction comes after the session's, and overrides it."""
    stated: list[str] = _DIRECTION.findall(body)
    return "inactive" if "c=IN IP4 0.0.0.0" in body else stated[-1] if stated else "sendrecv"


def is_usable(body: str) -> bool:
    """Whether it has a G.711 stream at an IP address."""
    media = re.search(r"(?m)^m=audio [1-9]\S* RTP/\S+ (.*)", body)
    return bool(media and {"0", "8"} & set(media[1].split()) and address(body))


def origin(body: str) -> str:
    """The o= line, which a mere session refresh repeats unchanged (RFC 4028 section 7.4)."""
    match = re.search(r"(?m)^o=.*", body)
    return match[0].strip() if match else ""


def offers_srtp(body: str) -> bool:
    return "a=crypto:" in body


def address(body: str) -> str | None:
    match = re.search(r"(?m)^c=IN IP[46] ([0-9a-fA-F.:]+)\r?$", body)
    return match[1] if match and uri.is_address(match[1]) else None


def ports(body: str) -> list[int]:
    """Of RTP, and then of RTCP."""
    return [int(port) for port in re.findall(r"(?m)^(?:m=audio |a=rtcp:)([1-9][0-9]*)", body)]


def edit(body: str, presence: Presence, own: str | None, loopback: bool = False) -> str:
    """State the hook, and the address at which this call's far end can reach the phone."""
    if own:
        family = "IP6" if ":" in own else "IP4"
        body = re.sub(r"(?m)^(c=|o=.* |a=rtcp:\S+ )IN IP[46] \S+", rf"\1IN {family} {own}", body)
    if presence is Presence.INACTIVE:
        return _DIRECTION.sub("a=inactive\r\n", body)
    extra = "a=suspended\r\n" if presence is Presence.SUSPENDED else _LOOPBACK if loopback else ""
    return _DIRECTION.sub(lambda match: match[0] + extra, body) if extra else body
