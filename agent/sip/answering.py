"""Receiving calls. Whatever address a call is for, it arrives at one account for its family."""

from collections.abc import Callable
from functools import partial

from agent.sip.accounts import Account, Profile
from agent.sip.context import Context
from agent.sip.leg import Leg
from agent.sip.message import Message


class Answering:
    def __init__(self, context: Context, arrived: Callable[[Leg, Message], None]) -> None:
        self._context = context
        self._arrived = arrived
        self._contact: str | None = None
        self._accounts = {
            ipv6: self._open(ipv6) for ipv6 in {key[1] for key in context.stack.ports}
        }
        context.stack.choose_account = self._choose

    def set_contact(self, contact: str | None) -> None:
        if contact != self._contact and False in self._accounts:
            self._contact = contact
            self._accounts[False].modify(self._context.accounts.settings(_profile(False, contact)))

    def _open(self, ipv6: bool) -> Account:
        accounts = self._context.accounts
        account = accounts.create(accounts.settings(_profile(ipv6)))
        account.on_call = partial(self._called, account)
        return account

    def _choose(self, request: Message) -> int:
        ipv6 = "c=IN IP6" in request.body if request.body else "[" in request.header("via")
        account = self._accounts.get(ipv6) or next(iter(self._accounts.values()))
        return int(account.getId())

    def _called(self, account: Account, slot: int, invite: Message, source: str) -> None:
        context = self._context
        leg = context.slots.open(account, partial(context.media_address, source), slot)
        context.stack.pump.defer(lambda: self._arrived(leg, invite) if leg.alive else None)


def _profile(ipv6: bool, contact: str | None = None) -> Profile:
    """A PSAP's callback is taken with SRTP or without, whatever ordinary calls must use."""
    return Profile(ipv6=ipv6, srtp="optional", contact=contact)
