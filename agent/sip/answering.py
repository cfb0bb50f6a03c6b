"""Receiving calls. Whatever address a call is for, it arrives at one account."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from agent.sip import sdp, uri
from agent.sip.accounts import Profile
from agent.sip.context import Context
from agent.sip.leg import Leg
from agent.sip.message import Message
from agent.sip.network import port_connected_to

# A PSAP's callback is taken with SRTP or without, whatever ordinary calls must use.
_USUAL = Profile(srtp="optional")


class Answering:
    def __init__(self, context: Context, arrived: Callable[[Leg, Message], None]) -> None:
        self._context = context
        self._arrived = arrived
        self._profile = _USUAL
        self._account = context.accounts.create(context.accounts.settings(_USUAL))
        self._account.on_call = self._called
        context.stack.choose_account = self._choose

    def _choose(self, request: Message, source: str) -> int:
        """Fit the account to the way that this request came. A dialog copies what it needs."""
        context = self._context
        host, port = uri.split_address(source)
        transport = "".join(request.header("via").split("/", 2)[2:]).strip()[:3].lower()
        profile = replace(
            _USUAL,
            transport=context.stack.transport_for(transport, host),
            contact=self._contact(transport, host, port),
        )
        if profile != self._profile:
            self._profile = profile
            self._account.modify(context.accounts.settings(profile))
        return int(self._account.getId())

    def _contact(self, transport: str, host: str, port: int) -> str | None:
        context = self._context
        binding = context.registration.binding
        if binding and binding.public_contact and binding.hop.address == host:
            return binding.public_contact
        if ":" not in host or not (own_host := context.media_address(host)):
            return None
        # A pjsua built without IPv6 cannot write this by itself.
        own_port = port_connected_to(host, port) if transport == "tls" else None
        own_port = own_port or context.stack.ports.get((transport, True))
        return (
            f"sip:{uri.host_port(own_host, own_port)};transport={transport}" if own_port else None
        )

    def _called(self, slot: int, invite: Message, source: str) -> None:
        context = self._context
        # A proxy may pass on an offer from the other address family.
        offered = sdp.address(invite.body) or source
        peer = source if (":" in offered) == (":" in source) else offered
        leg = context.slots.open(self._account, partial(context.media_address, peer), slot)
        context.stack.pump.defer(lambda: self._arrived(leg, invite) if leg.alive else None)
