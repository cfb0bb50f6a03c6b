"""Receiving calls. Whatever address a call is for, it arrives at one account."""

from collections.abc import Callable
from functools import partial
from typing import Any

from agent.sip import sdp
from agent.sip.accounts import Profile
from agent.sip.context import Context
from agent.sip.leg import Leg
from agent.sip.message import Message


class Answering:
    def __init__(self, context: Context, arrived: Callable[[Leg, Message], None]) -> None:
        self._context = context
        self._arrived = arrived
        self._contact: str | None = None
        self._account = context.accounts.create(self._settings())
        self._account.on_call = self._called
        context.stack.answering_account = self._account

    def set_contact(self, contact: str | None) -> None:
        if contact != self._contact:
            self._contact = contact
            self._account.modify(self._settings())

    def _settings(self) -> Any:
        """A PSAP's callback is taken with SRTP or without, whatever ordinary calls must use."""
        return self._context.accounts.settings(Profile(srtp="optional", contact=self._contact))

    def _called(self, slot: int, invite: Message, source: str) -> None:
        context = self._context
        # A proxy may pass on an offer from the other address family.
        offered = sdp.address(invite.body) or source
        peer = source if (":" in offered) == (":" in source) else offered
        leg = context.slots.open(self._account, partial(context.media_address, peer), slot)
        context.stack.pump.defer(lambda: self._arrived(leg, invite) if leg.alive else None)
