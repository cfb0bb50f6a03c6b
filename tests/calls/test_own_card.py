"""Audio through pjsua2's own sound device, as on a phone whose build has ALSA."""

from pathlib import Path

import pytest

from hil.targets.pty import PtyTarget
from tests.support.calls import CALLER_HZ, DIAL_TONE, hang_up_held, held_call, talk


@pytest.fixture
def unplugged(tmp_path):
    return tmp_path / "unplugged"


@pytest.fixture
def phone(psap, tmp_path, unplugged):
    environment = {
        "PYTHONPATH": str(Path(__file__).with_name("own_card")),
        "CARD_CONFIG": str(tmp_path / "phone.yaml"),
        "CARD_UNPLUGGED": str(unplugged),
    }
    settings = {"sip": {"proxy": psap.uri}, "audio": {"driver": "alsa"}}
    with PtyTarget(settings, environment=environment) as phone:
        (tmp_path / "phone.yaml").symlink_to(phone.config_file)
        yield phone
        print(phone.log)


def test_the_card_carries_tones_and_voices_is_private_on_hook_and_closes_when_idle(phone, psap):
    phone.lift()
    phone.earpiece.wait_for_tone(*DIAL_TONE)
    call = held_call(phone, psap)
    talk(phone, call)
    hang_up_held(phone, call)
    call.audio.wait_for_silence()
    phone.earpiece.wait_for_silence()
    heard = call.audio.listen(0.6)
    assert heard.silent
    assert heard.seconds > 0.2
    call.hang_up()
    phone.wait_for_log("card closed")
    talk(phone, held_call(phone, psap))


def test_without_the_card_the_call_leaves_and_the_next_lift_finds_it(phone, psap, unplugged):
    unplugged.touch()
    call = held_call(phone, psap)
    phone.wait_for_log("cannot open the sound card")
    call.rtp.wait_for(lambda packet: packet.direction == "in", "RTP")
    hang_up_held(phone, call)
    unplugged.unlink()
    phone.speak(CALLER_HZ)
    phone.lift()
    talk(phone, call)
