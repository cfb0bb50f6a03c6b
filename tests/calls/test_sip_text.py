"""Reading and editing SIP and SDP text."""

import pytest

from agent.core.actions import Presence
from agent.core.state import Control
from agent.sip import sdp, stun, uri
from agent.sip.message import Message


def message(*headers):
    return Message.parse("\r\n".join(["SIP/2.0 200 OK", *headers, "", ""]))


@pytest.mark.parametrize(
    ("headers", "control"),
    [
        (["psap-control :  HOLD "], Control.HOLD),
        (["PSAP-Control:\r\n\thold;by=desk4"], Control.HOLD),
        (["PSAP-Control: hold", "PSAP-Control: release"], Control.RELEASE),
        (["PSAP-Control: release, hold"], Control.HOLD),
        (["PSAP-Control: offered"], None),
        (["Subject: PSAP-Control: hold"], None),
    ],
)
def test_the_last_control_stands_however_it_is_spelt(headers, control):
    assert message(*headers).control is control


def test_a_header_in_the_body_is_no_header():
    assert Message.parse("SIP/2.0 200 OK\r\nTo: a\r\n\r\nPSAP-Control: hold\r\n").control is None


def test_a_display_name_cannot_pose_as_the_psaps_domain():
    forged = message('f: "<sip:x@psap.example.org>" <sip:bob@Example.NET>;tag=1')
    assert forged.domains("from") == ["example.net"]


@pytest.mark.parametrize(
    "target", ["sip:a@b>\r\nVia: x", "sip:a b@example.org", "http://example.org", "sip:a@b:0", ""]
)
def test_a_target_that_is_no_clean_uri_is_not_called(target):
    assert not uri.is_callable(target)


def test_the_hook_is_stated_whatever_direction_pjsua_chose():
    body = "v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio 4000 RTP/AVP 0\r\na=recvonly\r\n"
    assert sdp.edit(body, Presence.SUSPENDED, None).endswith("a=recvonly\r\na=suspended\r\n")
    assert sdp.edit(body, Presence.INACTIVE, None).endswith("AVP 0\r\na=inactive\r\n")
    assert "c=IN IP6 2001:db8::1\r\n" in sdp.edit(body, Presence.ACTIVE, "2001:db8::1")


def test_a_truncated_stun_reply_gives_no_address():
    reply = bytes(20) + bytes.fromhex("0020 0008 0001 a147 e112a643")
    assert stun.mapped_address(reply) == "192.0.2.1"
    assert {stun.mapped_address(reply[:length]) for length in range(len(reply))} == {None}
