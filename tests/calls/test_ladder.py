"""The attempts of an emergency call, against proxies that fail in each way."""

import pytest

from hil.location_server import LocationServer
from hil.psap.message import content, uri_of
from tests.support.calls import (
    ACCOUNT,
    ADDRESS,
    BUSY_OR_REORDER,
    RINGBACK_TONE,
    dial,
    hang_up_held,
    held_call,
    talk,
)

PROVISIONED = {"account": ACCOUNT, "register": False}


@pytest.fixture
def backup(new_psap):
    return new_psap()


@pytest.fixture
def phone(start_phone, backup):
    return start_phone(sip=PROVISIONED | {"backup_proxies": [backup.uri]})


def test_with_no_transport_named_tls_is_tried_first_and_then_without(start_phone, psap):
    phone = start_phone(sip={"proxy": f"sip:{psap.address}"})
    call = dial(phone, psap)
    call.answer()
    talk(phone, call)
    attempts = [line for line in phone.log.splitlines() if "attempt" in line]
    assert [line.split()[-1] for line in attempts[:2]] == ["TLS", "TCP"]


def test_a_silent_proxy_gives_way_to_the_backup_and_its_late_answer_is_ended(phone, psap, backup):
    psap.policy.ignore()
    late = dial(phone, psap)
    call = backup.wait_for_call()
    call.answer(hold=True)
    phone.lamp.wait_for(True)
    late.respond(200)
    assert late.wait_for_end().method == "BYE"
    talk(phone, call)
    call.expect_no("BYE", seconds=0)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_late_answer_is_ended_even_after_its_call_slot_was_needed(start_phone, psap, transport):
    phone = start_phone(sip={"proxy": f"sip:{psap.address};transport={transport}"})
    psap.policy.ignore("INVITE", "CANCEL")
    abandoned = []
    for _ in range(4):  # as many as pjsua has slots
        abandoned.append(dial(phone, psap))
        phone.hang_up()
    psap.policy.answer()
    call = held_call(phone, psap)
    abandoned[0].respond(200, {"Record-Route": f"<sip:{psap.address};transport={transport};lr>"})
    assert abandoned[0].wait_for_end().method == "BYE"
    talk(phone, call)


def test_a_slow_proxy_that_answers_first_is_the_call(phone, psap, backup):
    psap.policy.ignore()
    slow = dial(phone, psap)
    other = backup.wait_for_call()
    slow.answer()
    assert other.wait_for_end().method == "CANCEL"
    talk(phone, slow)


def test_a_100_extends_the_deadline(phone, psap, backup):
    dial(phone, psap)
    backup.expect_no_call(3)
    assert backup.wait_for_call().invite.uri == "urn:service:sos"


def test_a_ringing_caller_keeps_their_place_in_the_queue(phone, psap, backup):
    call = dial(phone, psap)
    call.respond(182)
    phone.earpiece.wait_for_tone(*RINGBACK_TONE)
    backup.expect_no_call(6)
    call.expect_no("CANCEL", seconds=0)


@pytest.mark.parametrize("status", [404, 416])
def test_a_proxy_that_rejects_the_urn_gets_the_bare_number_with_location(phone, psap, status):
    dial(phone, psap, "9911").respond(status)
    call = psap.wait_for_call()
    assert call.invite.uri == uri_of(call.invite.header("To")) == "sip:911@example.org"
    assert call.location.value.civic == ADDRESS


@pytest.mark.parametrize("status", [415, 424])
def test_a_proxy_that_rejects_the_body_gets_plain_sdp(phone, psap, status):
    dial(phone, psap).respond(status)
    call = psap.wait_for_call()
    assert (call.invite.uri, call.invite.content_type) == ("urn:service:sos", "application/sdp")
    assert not call.invite.header("Geolocation")
    call.answer()
    call.expect_no("INVITE", seconds=0.5)


def test_a_rejected_account_calls_anonymously(phone, psap):
    challenge = {"Proxy-Authenticate": 'Digest realm="example.org", nonce="1"'}
    dial(phone, psap).respond(407, challenge)
    call = psap.wait_for_call()
    assert call.identity.uri == "sip:anonymous@anonymous.invalid"
    assert call.location.value.civic == ADDRESS


def test_when_the_proxy_fails_the_lost_psap_is_called_directly(start_phone, psap, backup):
    psap.policy.reply(503)
    with LocationServer(ADDRESS, f"sip:psap@{backup.address}", {"urn:service:sos": "7777"}) as lost:
        phone = start_phone(location={"lost_url": lost.lost_url})
        phone.wait_for_log("7777")
        call = dial(phone, backup)
    assert call.invite.uri == "urn:service:sos"
    assert call.invite.values("Route") == [f"<sip:psap@{backup.address};lr>"]
    call.answer()
    talk(phone, call)


def test_if_every_proxy_refuses_the_caller_hears_reorder_and_can_dial_again(phone, psap, backup):
    backup.policy.reply(503)
    dial(phone, psap).respond(503)
    phone.earpiece.wait_for_tone(*BUSY_OR_REORDER)
    phone.dial("911")
    assert psap.wait_for_call().invite.uri == "urn:service:sos"


def test_a_network_that_drops_large_datagrams_gets_a_small_invite_and_then_the_location(
    start_phone, new_psap
):
    psap = new_psap(tcp=False)
    phone = start_phone(sip=PROVISIONED | {"proxy": psap.uri})
    psap.policy.ignore()
    dial(phone, psap)
    small = psap.wait_for_call()
    assert len(bytes(small.invite)) < 1400
    small.answer()
    assert small.location.wait_until(lambda place: place.known, "known").value.civic == ADDRESS


def test_if_every_proxy_is_silent_the_caller_hears_reorder(phone, psap, backup):
    psap.set_network(down=True)
    backup.set_network(down=True)
    phone.lift()
    phone.dial("911")
    phone.earpiece.wait_for_tone(*BUSY_OR_REORDER, timeout=20)
    psap.set_network()
    phone.dial("911")
    call = psap.calls.wait_for(
        lambda it: it.state.value == "calling", "a call", since=phone.output[-1].at - 1
    )
    assert call.invite.uri == "urn:service:sos"


def test_dead_dns_for_the_first_proxy_does_not_block_the_backup(start_phone, backup):
    phone = start_phone(sip={"proxy": "sip:proxy.example.org", "backup_proxies": [backup.uri]})
    assert dial(phone, backup).invite.uri == "urn:service:sos"


def test_a_host_name_in_the_psaps_contact_is_resolved(phone, psap):
    call = dial(phone, psap)
    call.answer(hold=True, headers={"Contact": f"<sip:psap@localhost:{psap.address.port}>"})
    phone.lamp.wait_for(True)
    hang_up_held(phone, call)


def test_a_diverted_call_is_followed_and_does_not_lock_the_phone(start_phone, psap):
    phone = start_phone(emergency={"hold": "answered"})
    target = f"sip:announcement@{psap.address}"
    dial(phone, psap).respond(302, {"Contact": f"<{target}>"})
    call = psap.wait_for_call()
    assert call.invite.uri == target
    call.answer()
    talk(phone, call)
    phone.hang_up()
    assert call.wait_for_end().method == "BYE"


def test_a_redirect_loop_ends_in_reorder(start_phone, psap):
    phone = start_phone()
    psap.policy.reply(302, "INVITE", headers={"Contact": f"<sip:again@{psap.address}>"})
    dial(phone, psap)
    phone.earpiece.wait_for_tone(*BUSY_OR_REORDER)


def test_a_transfer_carries_the_location_and_its_target_decides_on_hold_afresh(phone, psap):
    first = held_call(phone, psap)
    target = f"sip:fire@{psap.address}"
    assert first.refer(f"{target}?Replaces=abc%3Bto-tag%3D1%3Bfrom-tag%3D2").status == 202
    second = psap.wait_for_call()
    assert second.invite.uri == target
    assert second.invite.header("Replaces") == "abc;to-tag=1;from-tag=2"
    assert second.location.value.civic == ADDRESS
    talk(phone, first)
    second.answer()
    assert "100" in first.wait_for_request("NOTIFY").message.text
    assert "200" in first.wait_for_request("NOTIFY").message.text
    assert first.wait_for_end().method == "BYE"
    phone.lamp.wait_for(False)
    talk(phone, second)
    psap.expect_no_call(0)


def test_a_transfer_that_fails_leaves_the_call_held(phone, psap, backup):
    call = held_call(phone, psap)
    psap.policy.reply(486, "INVITE")
    backup.policy.reply(486, "INVITE")
    call.refer(f"sip:fire@{psap.address};transport=udp")
    call.wait_for_request("NOTIFY")
    assert "486" in call.wait_for_request("NOTIFY").message.text
    hang_up_held(phone, call)


def test_a_transfer_on_hook_keeps_the_microphone_shut_and_can_be_held_again(phone, psap):
    first = held_call(phone, psap)
    phone.speak(1000)
    hang_up_held(phone, first)
    first.refer(f"sip:fire@{psap.address}")
    second = psap.wait_for_call()
    first.hang_up()
    second.answer(hold=True)
    second.off_hook.wait_for(False)
    assert second.audio.listen().silent
    second.ringback()
    phone.bell.wait_for(True)


def test_a_transfer_target_that_asks_for_hold_as_it_rings_keeps_an_on_hook_call(phone, psap):
    first = held_call(phone, psap)
    hang_up_held(phone, first)
    first.refer(f"sip:fire@{psap.address}")
    second = psap.wait_for_call()
    second.ring(hold=True)
    second.answer()
    second.off_hook.wait_for(False)
    second.expect_no("BYE", seconds=0.3)


def test_after_a_blind_transfer_the_caller_hears_the_target_ring(phone, psap):
    first = held_call(phone, psap)
    first.refer(f"sip:fire@{psap.address}")
    psap.wait_for_call().ring()
    first.hang_up()
    phone.earpiece.wait_for_tone(*RINGBACK_TONE)


def test_ringback_tone_plays_until_early_media_really_arrives(phone, psap):
    call = dial(phone, psap)
    call.respond(183, (), call.description("inactive"))
    phone.earpiece.wait_for_tone(*RINGBACK_TONE)
    phone.hang_up()
    call = dial(phone, psap)
    call.speak(700)
    call.ring(early_media=True)
    phone.earpiece.wait_for_tone(700)
    phone.earpiece.listen(0.3)
    assert not phone.listen().has(RINGBACK_TONE[0])


def test_an_answer_with_no_usable_audio_gives_way_to_the_backup(phone, psap, backup):
    psap.policy.ignore("BYE")
    useless = dial(phone, psap)
    useless.respond(200, (), content("text/plain", ""))
    call = backup.wait_for_call()
    call.answer()
    talk(phone, call)


@pytest.mark.parametrize("port", ["", ":{}"])
def test_with_dead_dns_a_name_in_record_route_stands_for_the_proxy(phone, psap, port):
    call = dial(phone, psap)
    named = f"<sip:edge.example.org{port.format(psap.address.port)};lr>"
    call.answer(hold=True, headers={"Record-Route": named})
    hang_up_held(phone, call)
