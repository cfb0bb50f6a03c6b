"""The automatic answer to a test call (RFC 6881 section 15)."""

from hil.psap.call import Call
from hil.psap.message import content, multipart
from hil.psap.sdp import read_sdp

LOOPED_PACKETS = 3  # ED-79
CALL_LENGTH_S = 1.0


def answer_test_call(call: Call, psap_identity: str) -> None:
    offer = read_sdp(call.invite)
    attributes: tuple[str, ...] = ()
    if offer:
        call.media.connect(offer)
        if any(a.startswith("loopback:") and "rtp-media-loopback" in a for a in offer.attributes):
            attributes = ("loopback:rtp-media-loopback", "loopback-mirror")
    call.media.mirror(LOOPED_PACKETS)
    report = (
        f"PSAP: {psap_identity}\r\nService: {call.invite.uri}\r\n"
        f"Location: {call.location.value}\r\n"
    )
    text = content("text/plain;charset=utf-8", report)
    call.respond(200, (), multipart(call.description(None, *attributes), text))

    def finish() -> None:
        if call.state.value != "ended":
            call.request("BYE")

    call.background.loop.call_later(CALL_LENGTH_S, finish)
