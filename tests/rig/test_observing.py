"""Every other test trusts the rig's ears and waits, so these show that they can say no."""

import math
import threading
import time

import pytest

from hil.background import Background
from hil.errors import Unmet
from hil.journal import Journal, Observed, Signal
from hil.psap.g711 import CODECS
from hil.psap.media import read_rtp
from hil.sound import Ear, Sound, to_pcm, to_samples


def tones(*frequencies, seconds=0.3, amplitude=4000):
    moments = (n / 8000 for n in range(int(8000 * seconds)))
    return to_pcm(
        [int(amplitude * sum(math.sin(math.tau * f * t) for f in frequencies)) for t in moments]
    )


@pytest.mark.parametrize("frequencies", [(425,), (350, 440), (440, 480), (1400, 2060, 2450, 2600)])
def test_call_progress_tones_are_named_to_the_hertz(frequencies):
    sound = Sound(0, tones(*frequencies))
    assert sound.frequencies == frequencies
    assert all(map(sound.has, frequencies))


@pytest.mark.parametrize(("playing", "absent"), [((350, 440), 480), ((425,), 440), ((700,), 1000)])
def test_a_neighbouring_tone_is_not_heard(playing, absent):
    assert not Sound(0, tones(*playing)).has(absent)


def test_a_level_is_in_decibels_below_full_scale():
    assert Sound(0, tones(1000, amplitude=32767)).level == pytest.approx(-3, abs=0.1)
    assert Sound(0, tones(1000, amplitude=8)).silent


def test_one_leaked_frame_is_not_averaged_into_silence():
    quiet = bytes(16000 * 10)
    assert Sound(0, quiet).silent
    assert not Sound(0, quiet + tones(1000, seconds=0.02, amplitude=500) + quiet).silent


def test_a_missing_tone_is_reported_with_what_was_heard():
    ear = Ear("the earpiece")
    ear.hear(tones(350, 440))
    with pytest.raises(Unmet, match=r"expected 700 Hz in the earpiece.*350 \+ 440 Hz at -18 dBFS"):
        ear.wait_for_tone(700, since=0, timeout=0.01)


def test_a_tone_is_timed_from_its_first_frame():
    ear = Ear("the earpiece")
    ear.hear(tones(700, seconds=0.2) + tones(1000, seconds=0.2))
    assert ear.wait_for_tone(1000, since=0) == ear.frames[10].at


@pytest.mark.parametrize(
    ("payload_type", "codes", "levels"),
    [
        (0, b"\xff\x80\x00\xef", (0, 32124, -32124, 132)),
        (8, b"\xd5\x55\xaa\x2a\xc5", (8, -8, 32256, -32256, 264)),
    ],
)
def test_g711_has_the_standards_levels(payload_type, codes, levels):
    assert to_samples(CODECS[payload_type].decode(codes)) == levels
    assert CODECS[payload_type].encode(to_pcm(levels)) == codes


def test_rtp_payload_is_found_between_an_extension_and_padding():
    header = bytes.fromhex("b1 80 0001 00000002 00000003 00000004 bede0001 ffffffff")
    assert read_rtp(header + b"voice\0\0\3", lost=False).payload == b"voice"
    assert read_rtp(bytes.fromhex("80c8") + bytes(26), lost=False) is None


def test_a_wait_sees_a_pulse_that_is_already_over_when_it_wakes():
    bell = Signal("the bell", False)
    stop = threading.Event()

    def pulse():
        while not stop.wait(0.02):
            bell.set(True)
            bell.set(False)

    threading.Thread(target=pulse).start()
    try:
        assert bell.wait_for(True) <= time.monotonic()
        with pytest.raises(Unmet, match="expected no moment with the bell other than False"):
            bell.expect_steady(False, 10)
    finally:
        stop.set()


def test_a_wait_is_not_satisfied_by_the_past():
    bell = Signal("the bell", True)
    bell.set(False)
    with pytest.raises(Unmet, match=r"(?s)the bell to be True within 0.01 s; saw:.*True.*False"):
        bell.wait_for(True, timeout=0.01)


def test_each_entry_is_taken_once_even_after_older_ones_are_forgotten():
    journal = Journal(limit=2)
    for number in range(9):
        journal.add(Observed(time.monotonic(), number))
        assert journal.take(lambda _: True, "an entry").value == number
    assert len(journal) <= 4
    with pytest.raises(Unmet):
        journal.take(lambda _: True, "an entry", timeout=0)


def test_a_fault_on_the_rigs_own_thread_fails_the_test():
    background = Background("test")
    background.loop.call_soon_threadsafe(lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        background.close()
