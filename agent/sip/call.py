"""An ordinary call, in or out: what the core asks of it, and what it tells the core."""

import asyncio
import logging
from collections.abc import Callable

from agent.core.actions import Cause
from agent.core.events import Answered, EmergencyIndicated, Ended, Ending, Event, Progress
from agent.sip import ims, sdp, uri
from agent.sip.context import Context
from agent.sip.dialler import Dialler
from agent.sip.invite import Destination, Purpose
from agent.sip.leg import Leg
from agent.sip.message import Message

log = logging.getLogger(__name__)

LISTEN_S = 0.05
_BUSY = (486, 600, 603)


def reason_header(cause: Cause) -> tuple[str, str]:
    return "Reason", f'Q.850;cause=16;text="{cause.value}"'


class Call:
    def __init__(
        self,
        context: Context,
        id: int,
        post: Callable[[Event], None],
        is_emergency_number: Callable[[str], bool],
    ) -> None:
        self.id = id
        self.remote_party = ""
        self.leg: Leg | None = None  # once the far end has rung, answered or called
        self.over = False
        self._context = context
        self._post = post
        self._is_emergency_number = is_emergency_number
        self._listening: Leg | None = None
        self._dialler: Dialler | None = None

    def dial(self, destination: Destination) -> None:
        self.remote_party = destination.number
        self._dialler = Dialler(self._context, destination, self)
        self._dialler.start()

    def take(self, leg: Leg) -> None:
        self.leg, leg.listener = leg, self

    def respond(self, status: int) -> None:
        if self.leg:
            self.leg.respond(status)

    def refuse(self, status: int, *headers: tuple[str, str]) -> None:
        self.over = True
        if self.leg:
            self.leg.end(*headers, status=status)

    def hang_up(self, cause: Cause) -> None:
        reason = reason_header(cause)
        if self._dialler:
            self._dialler.stop(reason)
        self.refuse(0, reason)

    def send_key(self, key: str) -> None:
        if self.leg and not self.leg.send_key(key) and (audio := self.leg.audio()):
            self._context.sound.send_key(audio, key)

    def address_changed(self) -> None:
        if self._dialler:
            self._dialler.address_changed()
        if self.leg and self.leg.confirmed:
            self.leg.send_reinvite(None, new_contact=True)

    def _listen_for_early_media(self, leg: Leg) -> None:
        """SDP is only a promise of audio, so ringback tone plays until some comes (RFC 3960)."""
        if leg is not self.leg or not leg.alive or leg.confirmed:
            return
        if leg.packets_received(rtcp_too=False):
            self._post(Progress(self.id, early_media=True))
        else:
            asyncio.get_running_loop().call_later(LISTEN_S, self._listen_for_early_media, leg)

    def _end(self, ending: Ending) -> None:
        self.over = True
        self._post(Ended(self.id, ending))

    # What the dialler reports.

    def attempted(self, kind: str, detail: str) -> None:
        log.debug("%s: %s", kind, detail)

    def ringing(self, leg: Leg, response: Message) -> None:
        self.leg = leg
        self.media_changed(leg)
        self._post(Progress(self.id, control=response.control))
        if sdp.is_present(response.body) and self._listening is not leg:
            self._listening = leg
            self._listen_for_early_media(leg)

    def answered(self, leg: Leg, response: Message) -> None:
        self.take(leg)
        self.media_changed(leg)
        self._post(Answered(self.id))

    def retargeted(self, diverted: bool) -> None:
        self.leg = None

    def may_follow(self, target: str) -> bool:
        """No far end may turn an ordinary call into one to the emergency services."""
        return not target.lower().startswith("urn:") and not self._is_emergency_number(
            uri.number_in(target)
        )

    def alternative_service(self, response: Message, retry: Callable[[], None]) -> bool:
        assert self._dialler
        destination = self._dialler.destination
        service = ims.emergency_service(self._context, response)
        if service is None or destination.purpose is not Purpose.ORDINARY:
            return False
        self._post(EmergencyIndicated(self.id, destination.number, service))
        return True

    def failed(self, status: int) -> None:
        self._end(Ending.BUSY if status in _BUSY else Ending.FAILED)

    # What the leg reports.

    def response(self, leg: Leg, method: str, status: int, message: Message | None) -> None:
        pass

    def request(self, leg: Leg, message: Message) -> None:
        pass

    def media_changed(self, leg: Leg) -> None:
        if leg is self.leg and (audio := leg.audio()):
            self._context.sound.connect(audio)

    def closed(self, leg: Leg, status: int) -> None:
        self._end(
            Ending.GONE if status == 481 else Ending.HUNG_UP if status < 300 else Ending.FAILED
        )
