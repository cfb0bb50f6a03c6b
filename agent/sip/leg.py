"""One INVITE dialog. pjsua2's callbacks are copied into plain values and handled afterwards."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

import pjsua2 as pj

from agent.core.actions import Presence
from agent.sip import native, sdp, uri
from agent.sip.accounts import Account
from agent.sip.enclosures import Enclosures, Header
from agent.sip.message import Message
from agent.sip.network import move_to_ipv6
from agent.sip.options import call_options, enclose
from agent.sip.pump import Pump, guarded

log = logging.getLogger(__name__)

NO_USABLE_MEDIA = 488
_FINISHED = (pj.PJSIP_TSX_STATE_COMPLETED, pj.PJSIP_TSX_STATE_TERMINATED)


class Listener(Protocol):
    def response(self, leg: "Leg", method: str, status: int, message: Message | None) -> None:
        """`message` is None where pjsip made the status up, after a time-out or a failed send."""

    def request(self, leg: "Leg", message: Message) -> None: ...

    def media_changed(self, leg: "Leg") -> None: ...

    def closed(self, leg: "Leg", status: int) -> None: ...


class Leg(pj.Call):  # type: ignore[misc]
    def __init__(
        self,
        pump: Pump,
        account: Account,
        media_address: Callable[[], str | None],
        retire: Callable[["Leg"], None],
        slot: int = pj.PJSUA_INVALID_ID,
    ) -> None:
        super().__init__(account, slot)
        self.account = account
        self.listener: Listener | None = None
        self.call_id = ""
        self.alive = True
        self.confirmed = False
        self.presence = Presence.ACTIVE
        self.loopback = False
        self.transfer_status: Callable[[Message], int] | None = None  # None: REFER is declined
        self.refusal: Message | None = None  # the last final response to an INVITE, unless a 2xx
        self.open_invite: int | None = None  # our INVITE transaction, until its final response
        self.overflowed = False  # the INVITE no longer fitted once its digest was added
        self.rtp_port: int | None = None
        self._first_invite: int | None = None
        self._pump = pump
        self._media_address = media_address
        self._retire = retire

    def respond(self, status: int) -> None:
        self._try(self.answer, call_options(status=status))

    def send_reinvite(self, enclosures: Enclosures | None, new_contact: bool) -> bool:
        """False if it cannot be sent yet, as while the far end's own re-INVITE is open."""
        flags = pj.PJSUA_CALL_UPDATE_CONTACT if new_contact else 0
        return self._try(self.reinvite, call_options(enclosures, flags=flags))

    def send_request(self, method: str, *headers: Header, sipfrag: str = "") -> None:
        request = pj.CallSendRequestParam()
        request.method = method
        enclose(request.txOption, Enclosures(headers))
        if sipfrag:
            request.txOption.contentType = "message/sipfrag"
            request.txOption.msgBody = sipfrag
        self._try(self.sendRequest, request)

    def send_key(self, key: str) -> bool:
        """False if the far end has not agreed to RFC 4733 events."""
        event = pj.CallSendDtmfParam()
        event.digits, event.duration = key, 100
        return self._try(self.sendDtmf, event)

    def end(self, *headers: Header, status: int = 0) -> None:
        """BYE, CANCEL or a refusal. pjsua finishes that alone, and ends a late answer too."""
        self.listener = None
        if self.alive:
            if self.open_invite and not self.confirmed:
                # A proxy that comes back must not find an abandoned INVITE still arriving.
                native.stop_retransmitting(self.open_invite)
            self._try(self.hangup, call_options(Enclosures(headers), status))
            self.retire()

    def give_up_reinvite(self) -> None:
        if self.alive and self.open_invite:
            native.time_out(self.open_invite)

    def retire(self) -> None:
        if self.alive:
            self.alive = False
            self.open_invite = None
            self._retire(self)

    def audio(self) -> Any | None:
        with suppress(pj.Error):
            return self.getAudioMedia(-1) if self.alive else None
        return None

    def packets_received(self, rtcp_too: bool = True) -> int | None:
        """The count starts again at 0 when a re-INVITE changes the stream."""
        with suppress(pj.Error):
            if self.alive:
                statistics = self.getStreamStat(0)
                return int(
                    statistics.rtcp.rxStat.pkt + rtcp_too * statistics.rtcp.txStat.updateCount
                )
        return None

    def remote_rtp_address(self) -> tuple[str, int] | None:
        with suppress(pj.Error, ValueError):
            if self.alive:
                return uri.split_address(self.getStreamInfo(0).remoteRtpAddress)
        return None

    def _try(self, operation: Callable[[Any], None], argument: Any) -> bool:
        if not self.alive:
            return False
        try:
            operation(argument)
        except pj.Error as error:
            log.debug("%s: %s", operation.__name__, error.reason)
            return False
        finally:
            self._pump.wake()
        return True

    def _tell(self, news: Callable[[Listener], None]) -> None:
        self._pump.defer(lambda: news(self.listener) if self.listener else None)

    def _give_up(self) -> None:
        """At once, from within the callback: a 200 right behind a 183 would abort pjsua."""
        listener, self.refusal = self.listener, None
        self.end()
        if listener:
            self._pump.defer(lambda: listener.closed(self, NO_USABLE_MEDIA))

    @guarded
    def onCallState(self, prm: Any) -> None:
        information = self.getInfo()
        self.call_id = information.callIdString
        if information.state == pj.PJSIP_INV_STATE_CONFIRMED:
            self.confirmed = True
        elif information.state == pj.PJSIP_INV_STATE_DISCONNECTED and self.alive:
            event = prm.e
            if event.type == pj.PJSIP_EVENT_TSX_STATE:
                self._transaction_changed(event.body.tsxState)
            status = information.lastStatusCode
            self._tell(lambda listener: listener.closed(self, status))
            self.retire()

    @guarded
    def onCallTsxState(self, prm: Any) -> None:
        if self.alive:
            self._transaction_changed(prm.e.body.tsxState)

    def _transaction_changed(self, change: Any) -> None:
        transaction = change.tsx
        arrived = change.type == pj.PJSIP_EVENT_RX_MSG
        message = Message.parse(change.src.rdata.wholeMsg) if arrived else None
        if transaction.role == pj.PJSIP_ROLE_UAS:
            if message and change.prevState == pj.PJSIP_TSX_STATE_NULL:
                self._requested(message, change.src.rdata)
            return

        method, status = transaction.method, transaction.statusCode
        finished = transaction.state in _FINISHED
        if method in ("CANCEL", "BYE") and self.listener and not finished:
            # Not ours, or there would be no listener: pjsua could not use the far end's SDP.
            self._give_up()
            return
        if method == "INVITE":
            handle = int(transaction.pjTransaction)
            self._first_invite = self._first_invite or handle
            if not finished:
                self.open_invite = handle
            elif self.open_invite == handle:
                self.open_invite = None
        if change.prevState in _FINISHED or not (message or finished):
            return
        if method == "INVITE" and finished:
            challenged = handle != self._first_invite
            self.overflowed = challenged and message is None and status == 503
            self.refusal = message if status >= 300 else None
        self._tell(lambda listener: listener.response(self, method, status, message))

    def _requested(self, message: Message, received: Any) -> None:
        # pjsua would follow a REFER with an INVITE of its own, which has no location.
        if message.method == "REFER" and self.transfer_status:
            if not native.respond(received, self.transfer_status(message)):
                return
        elif message.method in ("INFO", "OPTIONS"):
            native.respond(received, 200)
        self._tell(lambda listener: listener.request(self, message))

    @guarded
    def onCallSdpCreated(self, prm: Any) -> None:
        description = prm.sdp
        body = description.wholeSdp
        ports, address = sdp.ports(body), self._media_address()
        self.rtp_port = ports[0] if ports else None
        description.wholeSdp = sdp.edit(body, self.presence, address, self.loopback)
        if address and ":" in address:
            move_to_ipv6(ports)

    @guarded
    def onCallMediaState(self, prm: Any) -> None:
        self._tell(lambda listener: listener.media_changed(self))

    @guarded
    def onCallTransferRequest(self, prm: Any) -> None:
        prm.statusCode = 603

    @guarded
    def onCallReplaceRequest(self, prm: Any) -> None:
        """Accepting would make pjsua end this call for whoever knows its Call-ID and tags."""
        prm.statusCode = 603
