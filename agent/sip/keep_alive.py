"""Keeping open the way by which a PSAP can reach the phone, where no registration does it."""

import asyncio
from contextlib import suppress

import pjsua2 as pj

from agent.sip import uri
from agent.sip.accounts import Profile
from agent.sip.context import Context
from agent.sip.network import send_from_port
from agent.sip.routes import Hop

LONGEST_IDLE_S = 25  # pjsip closes a connection that has had no transaction for 33 s


class KeepAlive:
    """Runs from an emergency call's first ring until the callback window closes."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._timer: asyncio.TimerHandle | None = None

    def start(self, hop: Hop) -> None:
        self.stop()
        if interval_s := self._context.config.keepalive_s:
            interval_s = interval_s if hop.transport == "udp" else min(interval_s, LONGEST_IDLE_S)
            self._timer = asyncio.get_running_loop().call_later(interval_s, self._send, hop)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _send(self, hop: Hop) -> None:
        self.start(hop)
        context = self._context
        binding = context.binding(emergency=True)
        if binding and binding.hop == hop:
            return
        if hop.transport == "udp":
            port = context.stack.ports["udp", ":" in hop.address]
            send_from_port(port, b"\r\n\r\n", hop.address, hop.port)
            return
        transport = context.stack.transport_for(hop.transport, hop.address)
        profile = Profile(routes=hop.route_set(), transport=transport)
        request = pj.SendRequestParam()
        request.method = "OPTIONS"
        request.txOption.targetUri = f"<sip:{uri.host_port(hop.server.host, hop.server.port)}>"
        with suppress(pj.Error):
            context.accounts.for_calling(profile, context.slots.accounts_in_use).sendRequest(
                request
            )
        context.stack.pump.wake()
