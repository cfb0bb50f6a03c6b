"""The re-INVITEs of an emergency call, one at a time: the hook, a new location, a new address."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from agent.sip import enclosures
from agent.sip.context import Context
from agent.sip.enclosures import Enclosures
from agent.sip.invite import content_id
from agent.sip.leg import Leg

LOCATION_INTERVAL_S = 10  # RFC 6881 ED-38
LOCATION_BYTES = 2000  # what is left beside the dialog's headers, the SDP and a digest
LOCATION_TRIES = 3  # each unanswered one keeps the hook state waiting
RETRY_S = 2.5
# pjsip times out a re-INVITE that gets nothing, but waits for ever once it has had a 100.
LONGEST_S = 33
_WORTH_REPEATING = (408, 480, 491, 500, 503, 504)


@dataclass(frozen=True)
class _News:
    hook: bool = False
    location: bool = False
    address: bool = False


class Reinvites:
    """The core decides when the hook is signalled, and again. The rest is repeated from here."""

    def __init__(
        self, context: Context, hook_signalled: Callable[[bool], None], note: Callable[[str], None]
    ) -> None:
        self.hook_due = self.address_due = False
        self.location_sent: object = None  # the gist of what the PSAP has
        self.location_tries = LOCATION_TRIES
        self._context = context
        self._hook_signalled = hook_signalled
        self._note = note
        self._open: _News | None = None
        self._sent_at = self._location_sent_at = self._failed_at = -math.inf

    def send_if_due(self, leg: Leg) -> None:
        now = time.monotonic()
        if self._open:
            if now - self._sent_at > LONGEST_S:
                leg.give_up_reinvite()
                self.finished(408)
            return
        rested = now - self._failed_at >= RETRY_S
        # The location goes alone, so that a proxy that refuses its body cannot hide the hook.
        known = enclosures.gist(self._context.whereabouts())
        location = known not in (None, self.location_sent) and not self.hook_due and rested
        location &= self.location_tries > 0 and now - self._location_sent_at >= LOCATION_INTERVAL_S
        news = _News(self.hook_due, location, self.address_due and (rested or self.hook_due))
        if news == _News() or not leg.confirmed:
            return
        extra = self._location() if location else None
        if leg.send_reinvite(extra, news.address):
            self._open, self._sent_at = news, now
            self.hook_due = False
            self.address_due &= not news.address
            if extra:
                self.location_sent, self._location_sent_at = known, now
                self._note(extra.location)

    def finished(self, status: int) -> None:
        news, self._open = self._open, None
        if news is None:
            return
        if status in _WORTH_REPEATING:
            self._failed_at = time.monotonic()
            self.address_due |= news.address
            if news.location:
                self.location_tries -= 1
                self.location_sent, self._location_sent_at = None, -math.inf
        if news.hook:
            self._hook_signalled(status < 300)

    def _location(self) -> Enclosures:
        context = self._context
        entity = context.identity.address(anonymous=False)
        sizes = enclosures.by_size(context.whereabouts(), entity, Enclosures(), content_id())
        return next(extra for extra in sizes if extra.size <= LOCATION_BYTES)
