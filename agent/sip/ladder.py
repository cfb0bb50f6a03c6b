"""The order of a call's attempts, and what a refusal changes about the next one. No I/O."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

from agent.sip.routes import Hop, Server

# How long an attempt may stay silent before the next starts beside it. A machine's three
# transports add up to under 2 s, and UDP's share allows one retransmission.
SILENCE_S = {"tls": 0.7, "tcp": 0.35, "udp": 0.8}
TRYING_S = 5.0  # after a 100

_URN_REFUSED = {404, 414, 416, 484, 485, 604}
TOO_LARGE = 513
_SIZE_REFUSED = {413, TOO_LARGE}
_BODY_REFUSED = {415, 424, 493}
_MEDIA_REFUSED = {488, 606}
_ACCOUNT_REFUSED = {401, 402, 403, 407}
# The request is fine, and the server or the PSAP is not.
_UNAVAILABLE = {408, 480, 486, 487, 502, 503, 504, 600, 603}
_SERVER_DOWN = {408, 503}


@dataclass(frozen=True)
class Form:
    """How far an emergency INVITE has been simplified."""

    bare_number: bool = False
    plain_body: bool = False
    small_body: bool = False
    anonymous: bool = False
    secure_media: bool = False

    def __str__(self) -> str:
        return ", ".join(name.replace("_", " ") for name, used in vars(self).items() if used)


@dataclass(frozen=True)
class Attempt:
    hop: Hop
    form: Form

    def __str__(self) -> str:
        return f"{self.hop} ({self.form})" if str(self.form) else str(self.hop)


@dataclass(frozen=True)
class Concessions:
    """What a call may give up to get through. An ordinary call may give up nothing."""

    bare_number: bool = False
    plain_body: bool = False
    small_body: bool = False
    anonymous: bool = False
    secure_media: bool = False
    persists: bool = False  # try the next server after any refusal


class Ladder:
    def __init__(
        self, servers: list[Server], hops: Callable[[Server], list[Hop]], allowed: Concessions
    ) -> None:
        self.servers = servers
        self._hops = hops
        self._allowed = allowed
        self._tried: set[Hop] = set()
        self._spoken: set[object] = set()  # machines that have answered something
        self._retries: list[Attempt] = []
        self._stopped = False

    def next(self, wait_for: Callable[[Server], bool]) -> Attempt | Server | None:
        """The next attempt, or a server whose addresses are worth waiting for, or None."""
        if self._retries:
            return self._retries.pop(0)
        for spare, server in product((False, True), [] if self._stopped else self.servers):
            hops = self._hops(server)
            if not hops and wait_for(server):
                return server
            for hop in hops:
                fresh = hop not in self._tried and hop.machine not in self._spoken
                if fresh and (spare or not hop.spare):
                    self._tried.add(hop)
                    return Attempt(hop, Form())
        return None

    def last_resort(self, silent: list[Attempt]) -> Attempt | None:
        """Some networks drop IP fragments or a URN without a word, so try the smallest INVITE."""
        allowed = self._allowed
        for attempt in silent:
            form = Form(allowed.bare_number and not attempt.hop.server.direct, allowed.plain_body)
            if attempt.hop.transport == "udp" and attempt.form == Form() != form:
                return Attempt(attempt.hop, form)
        return None

    def responded(self, attempt: Attempt) -> None:
        self._spoken.add(attempt.hop.machine)

    @property
    def has_retry(self) -> bool:
        return bool(self._retries)

    def put_back(self, attempt: Attempt) -> None:
        """It was cancelled, through no fault of its own, so it may have another turn."""
        self._tried.discard(attempt.hop)
        self._spoken.discard(attempt.hop.machine)

    def retry(self, attempt: Attempt) -> None:
        self._retries.append(attempt)

    def refused(self, attempt: Attempt, status: int) -> None:
        self.responded(attempt)
        if not self._allowed.persists and status not in _SERVER_DOWN:
            self._stopped = True
        elif simpler := self._simpler(attempt, status):
            self.retry(replace(attempt, form=simpler))

    def _simpler(self, attempt: Attempt, status: int) -> Form | None:
        if status in _UNAVAILABLE:
            return None
        if status in _MEDIA_REFUSED:
            order = ["secure_media", "plain_body", "bare_number"]
        elif status in _SIZE_REFUSED:
            order = ["small_body", "plain_body"]
        elif status in _BODY_REFUSED:
            order = ["plain_body", "bare_number"]
        elif status == 403:  # says nothing of its cause, and the location is worth most
            order = ["bare_number", "anonymous", "plain_body"]
        elif status in _ACCOUNT_REFUSED:
            order = ["anonymous", "bare_number"]
        elif status in _URN_REFUSED:
            order = ["bare_number"]
        else:
            order = ["bare_number", "plain_body"]
        for concession in order:
            if getattr(self._allowed, concession) and not getattr(attempt.form, concession):
                return replace(attempt.form, **{concession: True})
        return None
