"""Climbing the ladder until somebody answers.

A silent attempt is not given up when the next one starts: it may only be slow. The first to ring
or answer is the call, and the others are cancelled then.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import pjsua2 as pj

from agent.sip import uri
from agent.sip.context import Context
from agent.sip.enclosures import gist
from agent.sip.invite import Destination, invites
from agent.sip.ladder import SILENCE_S, TOO_LARGE, TRYING_S, Attempt, Form, Ladder
from agent.sip.leg import Leg, Listener
from agent.sip.message import Message
from agent.sip.network import local_address
from agent.sip.options import call_options
from agent.sip.routes import Hop, Server

log = logging.getLogger(__name__)

DNS_WAIT_S = 1.0  # for a server with no remembered address, before the next is tried
LAST_RESORT_AFTER_S = 4.0
GIVE_UP_SILENT_S = 8.0  # from the start of the call's last full attempt
GIVE_UP_TRYING_S = 30.0
PACE_S = 0.1
MAX_REDIRECTS = 5


class Caller(Listener, Protocol):
    """It also hears, as a Listener, of what happens in the early dialog that is ringing."""

    def attempted(self, kind: str, detail: str) -> None: ...

    def ringing(self, leg: Leg, response: Message) -> None: ...

    def answered(self, leg: Leg, response: Message) -> None: ...

    def retargeted(self, diverted: bool) -> None:
        """Whoever was ringing is no longer the call."""

    def may_follow(self, target: str) -> bool: ...

    def alternative_service(self, response: Message, retry: Callable[[], None]) -> bool:
        """A 380. True if the caller has taken it in hand."""

    def failed(self, status: int) -> None: ...


@dataclass
class _Pending:
    attempt: Attempt
    started: float
    source: str
    location: object
    trying: bool = False


def rehearse(context: Context, destination: Destination) -> None:
    """Make the first attempt's account and documents now, so that the last key finds them ready."""
    for server in destination.servers(context)[:1]:
        for hop in context.hops(server, emergency=True)[:1]:
            if context.stack.reach(hop):
                invite = next(invites(context, destination, Attempt(hop, Form())))
                with suppress(pj.Error):
                    context.accounts.for_calling(invite.profile, context.slots.accounts_in_use)


class Dialler:
    def __init__(self, context: Context, destination: Destination, caller: Caller) -> None:
        self.location_sent: object = None  # the gist of it, by the attempt that was answered
        self.takes_location = True  # False: the proxy that was used refuses it
        self.hop: Hop | None = None  # of the attempt that rang or was answered
        self._context = context
        self._caller = caller
        self._pending: dict[Leg, _Pending] = {}
        self._ringing: Leg | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._redirects: list[str] = []
        self._status = 503
        self._stopped = False
        self._aim(destination)

    def start(self) -> None:
        for server in self._ladder.servers:
            self._context.book.look_up(server, self._addresses_known)
        self._advance()

    def stop(self, *headers: tuple[str, str]) -> None:
        self._stopped = True
        self._wait(None)
        for leg in self._pending:
            leg.end(*headers)
        self._pending.clear()

    def address_changed(self) -> None:
        """The answer to an INVITE that left from an address that is gone can never arrive."""
        for leg, pending in list(self._pending.items()):
            if local_address(pending.attempt.hop.address) not in (None, pending.source):
                del self._pending[leg]
                leg.end()
                self._ladder.retry(pending.attempt)
                if leg is self._ringing:
                    self._ringing = None
                    self._caller.retargeted(diverted=False)
        if self._ladder.has_retry:
            self._advance()

    def _aim(self, destination: Destination) -> None:
        context, emergency = self._context, destination.routed_as_emergency
        self.destination = destination
        self._ladder = Ladder(
            destination.servers(context),
            lambda server: context.hops(server, emergency),
            destination.concessions(context),
        )
        self._dns_deadline = time.monotonic() + DNS_WAIT_S
        self._waiting = self._last_resort_used = False

    def _addresses_known(self) -> None:
        if self._waiting and not self._stopped:
            self._advance()

    def _advance(self) -> None:
        """Start the next attempt, or else wait for those that are under way."""
        if self._stopped or self._ringing:
            return None
        now, book = time.monotonic(), self._context.book
        self._waiting = False
        if not self._context.stack.doorkeeper.may_call:
            return self._wait(PACE_S)
        while step := self._ladder.next(
            lambda it: now < self._dns_deadline and book.is_looking_up(it)
        ):
            if isinstance(step, Server):
                self._waiting = True
                return self._wait(self._dns_deadline - now)
            if self._send(step, now):
                return self._wait(SILENCE_S[step.hop.transport])

        self._waiting = True
        pending = list(self._pending.values())
        ends = [p.started + (GIVE_UP_TRYING_S if p.trying else GIVE_UP_SILENT_S) for p in pending]
        remaining_s = max(ends, default=now) - now
        if remaining_s <= 0 and not any(map(book.is_looking_up, self._ladder.servers)):
            self.stop()
            return self._caller.failed(self._status)
        self._try_last_resort(pending, now)
        return self._wait(min(max(remaining_s, 0.1), 1.0))

    def _try_last_resort(self, pending: list[_Pending], now: float) -> None:
        if self._last_resort_used or any(p.trying for p in pending):
            return
        silent = [p for p in pending if now - p.started >= LAST_RESORT_AFTER_S]
        if attempt := self._ladder.last_resort([p.attempt for p in silent]):
            self._last_resort_used = True
            self._send(attempt, silent[0].started)

    def _send(self, attempt: Attempt, started: float) -> bool:
        context, hop = self._context, attempt.hop
        source = local_address(hop.address)
        if not (source and context.stack.reach(hop) and self._make_room()):
            self._caller.attempted("attempt", f"{attempt}: cannot be reached")
            return False
        for invite in invites(context, self.destination, attempt):
            leg = None
            try:
                account = context.accounts.for_calling(
                    invite.profile, context.slots.accounts_in_use
                )
                leg = context.slots.open(account, lambda: context.media_address(hop.address))
                leg.loopback = self.destination.is_test
                options = call_options(invite.enclosures)
                options.txOption.targetUri = f"<{invite.request_uri}>"
                # Without the brackets, the To tag becomes part of a URN and leaves the dialog.
                leg.makeCall(f"<{invite.to}>", options)
            except pj.Error as error:
                if leg:
                    leg.retire()
                if "EMSGTOOLONG" in error.reason:
                    continue
                self._caller.attempted("attempt", f"{attempt}: {error.reason}")
                return False
            leg.listener = self
            location = invite.enclosures.location
            sent = gist(context.whereabouts()) if location else None
            self._pending[leg] = _Pending(attempt, started, source, sent)
            context.stack.pump.wake()
            self._caller.attempted("attempt", f"{invite.request_uri} at {attempt}")
            if location:
                self._caller.attempted("location", location)
            return True
        return False

    def _make_room(self) -> bool:
        """With every slot taken, the attempt with the least hope gives way."""
        if not self._context.slots.make_room() and self._pending:
            hopes = {
                leg: (p.trying, p.attempt.hop.transport == "udp")
                for leg, p in self._pending.items()
            }
            leg = min(hopes, key=hopes.__getitem__)
            del self._pending[leg]
            leg.end()
        return self._context.slots.make_room()

    def _wait(self, seconds: float | None) -> None:
        if self._timer:
            self._timer.cancel()
        if seconds is not None:
            self._timer = asyncio.get_running_loop().call_later(seconds, self._advance)

    def _choose(self, leg: Leg) -> None:
        self._ringing = leg
        self._wait(None)
        chosen = self._pending.pop(leg)
        self.hop = chosen.attempt.hop
        for other, pending in self._pending.items():
            other.end()
            if pending.started > chosen.started:
                self._ladder.put_back(pending.attempt)
        self._pending = {leg: chosen}

    def response(self, leg: Leg, method: str, status: int, message: Message | None) -> None:
        if method != "INVITE" and leg is self._ringing:
            self._caller.response(leg, method, status, message)
        pending = self._pending.get(leg)
        if method != "INVITE" or pending is None or message is None or status >= 300:
            return None
        self._ladder.responded(pending.attempt)
        if not self._ringing:
            self._context.relay.call_hop = pending.attempt.hop
        if status == 100:
            if not pending.trying and not self._ringing:
                self._wait(TRYING_S)
                self._waiting = False
            pending.trying = True
            return None
        self._choose(leg)
        if status < 200:
            return self._caller.ringing(leg, message)
        self.location_sent = pending.location
        self.takes_location = not pending.attempt.form.plain_body or self._last_resort_used
        self._pending.clear()
        self._stopped = True
        return self._caller.answered(leg, message)

    def request(self, leg: Leg, message: Message) -> None:
        if leg is self._ringing:
            self._caller.request(leg, message)

    def media_changed(self, leg: Leg) -> None:
        if leg is self._ringing:
            self._caller.media_changed(leg)

    def closed(self, leg: Leg, status: int) -> None:
        pending = self._pending.pop(leg, None)
        if pending is None:
            return
        attempt, refusal = pending.attempt, leg.refusal
        outcome = refusal.start_line.partition(" ")[2] if refusal else f"failed ({status})"
        self._caller.attempted("refused", f"{attempt}: {outcome}")
        if leg is self._ringing:
            self._ringing = None
            self._caller.retargeted(diverted=False)
        if refusal and refusal.status:
            self._status = refusal.status
            if self._diverted(attempt, refusal):
                return
            self._ladder.refused(attempt, refusal.status)
        elif leg.overflowed:
            self._ladder.refused(attempt, TOO_LARGE)
        if not any(other.trying for other in self._pending.values()) or self._ladder.has_retry:
            self._advance()

    def _diverted(self, attempt: Attempt, refusal: Message) -> bool:
        if refusal.status == 380:

            def retry() -> None:
                self._ladder.retry(attempt)
                self._advance()

            return self._caller.alternative_service(refusal, retry)
        target = uri.in_header(refusal.header("contact")).partition("?")[0]
        fresh = target not in self._redirects and len(self._redirects) < MAX_REDIRECTS
        if refusal.status not in (300, 301, 302) or not (fresh and uri.is_callable(target)):
            return False
        if not self._caller.may_follow(target):
            return False
        self._redirects.append(target)
        for leg in self._pending:
            leg.end()
        self._pending.clear()
        self._caller.attempted("redirect", target)
        self._aim(self.destination.towards(target))
        self._caller.retargeted(diverted=self.destination.target is not None)
        self.start()
        return True
