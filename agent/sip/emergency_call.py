"""An emergency call on the wire: turning the PSAP's messages into the core's events."""

import asyncio
import time
from collections.abc import Callable

from agent.core.actions import Cause, Presence
from agent.core.events import (
    Alert,
    Answered,
    ControlReceived,
    Ending,
    Event,
    Heard,
    HookSignalled,
    ProbeAnswered,
    Retargeted,
    RingbackRequested,
)
from agent.sip import ims, sdp, transfer, uri
from agent.sip.call import Call, reason_header
from agent.sip.context import Context
from agent.sip.dialler import Dialler
from agent.sip.invite import Destination
from agent.sip.keep_alive import KeepAlive
from agent.sip.leg import Leg
from agent.sip.message import Message
from agent.sip.network import send_from_port
from agent.sip.reinvites import Reinvites

TICK_S = 0.2
IN_FLIGHT_S = 0.2  # RTP that was already on its way says nothing about a probe
LISTEN_AFTER_PROBE_S = 2.0
LISTEN_INTERVAL_S = 5.0
# Statuses that a proxy sends when it cannot reach the PSAP, or that leave the dialog in doubt.
_NOT_THE_PSAP = (401, 404, 407, 408, 410, 477, 480, 481, 482, 483, 502, 503, 504, 604)


class EmergencyCall(Call):
    def __init__(
        self,
        context: Context,
        id: int,
        post: Callable[[Event], None],
        note: Callable[[str, str], None],
        keep_alive: KeepAlive,
    ) -> None:
        super().__init__(context, id, post, is_emergency_number=lambda _: False)
        self._note = note
        self._keep_alive = keep_alive
        self._presence = Presence.ACTIVE
        self._reinvites = self._new_reinvites()
        self._registered_again = False
        self._remote_sdp = ""
        self._refer: Message | None = None  # while a transfer is under way
        self._target_ringing: tuple[Leg, Message] | None = None
        self._packets: int | None = None
        self._probed_at = self._listened_at = 0.0

    def dial(self, destination: Destination) -> None:
        self.remote_party = destination.number
        dialler = self._dialler = Dialler(self._context, destination, self)
        ims.register_then(self._context, dialler.start)
        asyncio.get_running_loop().call_later(TICK_S, self._tick)

    def set_presence(self, presence: Presence) -> None:
        self._presence = presence
        if self.leg:
            self.leg.presence = presence

    def signal_hook(self) -> None:
        self._reinvites.hook_due = True
        self._send_reinvite()

    def send_location(self) -> None:
        self._send_reinvite()

    def address_changed(self) -> None:
        assert self._dialler
        self._dialler.address_changed()
        self._reinvites.address_due = self.leg is not None
        self._send_reinvite()

    def probe(self) -> None:
        if not self.leg:
            return
        self._packets, self._probed_at = None, time.monotonic()
        self.leg.send_request("OPTIONS")
        remote, port = self.leg.remote_rtp_address(), self.leg.rtp_port
        if self._presence is Presence.INACTIVE and remote and port:
            send_from_port(port, b"", *remote)  # keeps a NAT's binding (RFC 6263 section 4.1)

    def _new_reinvites(self) -> Reinvites:
        return Reinvites(
            self._context,
            lambda accepted: self._post(HookSignalled(self.id, accepted)),
            lambda location: self._note("location", location),
        )

    def _send_reinvite(self) -> None:
        if self.leg and self.leg.listener is self:
            self._reinvites.send_if_due(self.leg)

    def _tick(self) -> None:
        if self.over:
            return
        asyncio.get_running_loop().call_later(TICK_S, self._tick)
        self._send_reinvite()
        now = time.monotonic()
        on_hook = self._presence is not Presence.ACTIVE
        due = on_hook and now - self._listened_at >= LISTEN_INTERVAL_S
        since_probe_s = now - self._probed_at
        if (
            self.leg
            and since_probe_s >= IN_FLIGHT_S
            and (due or since_probe_s < LISTEN_AFTER_PROBE_S)
        ):
            before, self._packets = self._packets, self.leg.packets_received()
            self._listened_at = now
            if self._packets and before not in (None, self._packets):
                self._post(Heard(self.id))

    def _adopt(self, leg: Leg) -> None:
        assert self._dialler and self._dialler.hop
        leg.presence = self._presence
        self._keep_alive.start(self._dialler.hop)

    def _heard(self, message: Message, may_control: bool) -> None:
        self._post(Heard(self.id))
        if may_control and (control := message.control):
            self._post(ControlReceived(self.id, control))
        if sdp.is_present(message.body):
            self._remote_sdp = message.body

    def _transfer_status(self, refer: Message) -> int:
        assert self._dialler
        if self._refer:
            return 491
        return 202 if transfer.destination_of(refer, self._dialler.destination) else 400

    def _start_transfer(self, leg: Leg, refer: Message) -> None:
        """The present call stays up until the new one is answered."""
        assert self._dialler
        destination = transfer.destination_of(refer, self._dialler.destination)
        if destination and not self._refer:
            self._refer = refer
            self._note("transfer", destination.target or destination.service or "")
            transfer.notify(leg, refer, 100)
            self._dialler = Dialler(self._context, destination, self)
            self._dialler.start()

    def _leave_first_psap(self) -> None:
        self.leg = self._refer = None
        self._reinvites = self._new_reinvites()
        self._post(Retargeted(self.id))
        ringing, self._target_ringing = self._target_ringing, None
        if ringing:
            self.ringing(*ringing)

    def _domains(self, response: Message) -> tuple[str, ...]:
        """Where a callback would come from (ED-69). The provider's own domain is everyone's."""
        assert self._dialler
        context, destination = self._context, self._dialler.destination
        called = uri.parse(destination.target or destination.psap(context.whereabouts()) or "")
        found = [
            *response.domains("p-asserted-identity", "contact"),
            *([called.host] if called else []),
        ]
        home = uri.parse(context.identity.account or "")
        shared = {home.host} if home else set()
        return tuple(dict.fromkeys(domain for domain in found if domain not in shared))[:4]

    # What the dialler reports.

    def attempted(self, kind: str, detail: str) -> None:
        self._note(kind, detail)

    def ringing(self, leg: Leg, response: Message) -> None:
        if self._refer:
            # The transfer's target has no say yet, but its last word is kept for when it has.
            if response.control or not (self._target_ringing and self._target_ringing[1].control):
                self._target_ringing = leg, response
        else:
            self._adopt(leg)
            super().ringing(leg, response)

    def answered(self, leg: Leg, response: Message) -> None:
        assert self._dialler
        if self._refer and self.leg:
            transfer.notify(self.leg, self._refer, 200)
            self.leg.end(reason_header(Cause.TRANSFERRED))
            self._leave_first_psap()
        self.take(leg)
        self._adopt(leg)
        leg.transfer_status = self._transfer_status
        self._remote_sdp = response.body
        self._reinvites.location_sent = self._dialler.location_sent
        if not self._dialler.takes_location:
            self._reinvites.location_tries = 0
        self.media_changed(leg)
        self._post(Answered(self.id, response.control, self._domains(response)))

    def retargeted(self, diverted: bool) -> None:
        self._target_ringing = None
        if not self._refer:
            self.leg = None
            self._post(Retargeted(self.id, diverted))

    def may_follow(self, target: str) -> bool:
        return True

    def alternative_service(self, response: Message, retry: Callable[[], None]) -> bool:
        if self._registered_again or not ims.emergency_service(self._context, response):
            return False
        self._registered_again = True
        ims.register_then(self._context, retry, afresh=True)
        return True

    def failed(self, status: int) -> None:
        if self._refer and self.leg:
            transfer.notify(self.leg, self._refer, status)
            self._note("transfer", "failed; the call goes on")
            self._refer = None
        else:
            self._end(Ending.FAILED)

    # What the leg reports.

    def response(self, leg: Leg, method: str, status: int, message: Message | None) -> None:
        if leg is not self.leg or status < 200:
            return
        if message and status not in _NOT_THE_PSAP:
            self._heard(message, may_control=status < 300)
            if method == "OPTIONS":
                self._post(ProbeAnswered(self.id))
        # After a challenge, pjsip has already sent the re-INVITE again.
        if method == "INVITE" and not leg.open_invite:
            self._reinvites.finished(status)

    def request(self, leg: Leg, message: Message) -> None:
        if leg is not self.leg or message.method == "BYE":
            return
        offer, before = message.body, self._remote_sdp
        self._heard(message, may_control=True)
        if message.method == "REFER":
            self._start_transfer(leg, message)
        elif message.method in ("INVITE", "UPDATE") and message.asks_for_ringback:
            self._post(RingbackRequested(self.id, Alert.EXPLICIT))
        elif message.method == "INVITE" and self._revives(message, offer, before):
            self._post(RingbackRequested(self.id, Alert.MEDIA_REVIVED))

    def _revives(self, message: Message, offer: str, before: str) -> bool:
        """A session refresh repeats its SDP, and a PSAP that has other business says so."""
        if (
            self._presence is not Presence.INACTIVE
            or message.control
            or message.header("p-dcs-osps")
        ):
            return False
        changed = sdp.direction(before) != "sendrecv" or sdp.origin(offer) != sdp.origin(before)
        return sdp.is_present(offer) and sdp.direction(offer) == "sendrecv" and changed

    def closed(self, leg: Leg, status: int) -> None:
        if self._refer:
            self._leave_first_psap()  # it has left the new call to take its course
        else:
            super().closed(leg, status)
