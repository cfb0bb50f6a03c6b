"""A short soak, and proof that each of the soak's checks can fail."""

import mmap
import os
import threading

import pytest

from tests.soak.__main__ import main
from tests.soak.usage import MEMORY_TOLERANCE_KIB, Usage

TEN_CALLS = ["--calls", "10", "--seed", "4"]

# Each is run in the daemon before it starts.
HANGS_UP_A_HELD_CALL = """
from agent.core import actions, emergency, hold
hold.hook_moved = lambda state, call: emergency.hang_up(state, call, actions.Cause.HUNG_UP)
"""
LEAVES_THE_MICROPHONE_ON = """
from agent.core import actions, outputs
outputs.audio = lambda state: actions.SetAudio(*[state.line is not None] * 2)
"""


def test_ten_random_calls_break_no_rule(capsys):
    assert main(TEN_CALLS) == 0

    report = capsys.readouterr().out
    for judged in ("after a hang-up", "after an override", "frames on-hook", "caller's voice"):
        assert judged in report


@pytest.mark.parametrize(
    ("defect", "verdict"),
    [(HANGS_UP_A_HELD_CALL, "the rules forbid this"), (LEAVES_THE_MICROPHONE_ON, "said on-hook")],
    ids=["a forbidden BYE", "a leak of voice"],
)
def test_a_daemon_with_a_seeded_defect_fails_the_soak(defect, verdict, tmp_path, capsys):
    (tmp_path / "sitecustomize.py").write_text(defect)

    assert main(TEN_CALLS, {"PYTHONPATH": str(tmp_path)}) == 1

    report = capsys.readouterr().out
    assert verdict in report
    assert "Replay: python -m tests.soak --calls " in report


def test_growth_in_memory_threads_and_descriptors_is_each_a_leak(cleanup):
    before, finished = Usage.of(os.getpid()), threading.Event()
    assert before.leaks_since(before) == []

    size = 16 * MEMORY_TOLERANCE_KIB * 1024
    cleanup.enter_context(mmap.mmap(-1, size, mmap.MAP_PRIVATE)).write(b"x" * size)
    cleanup.callback(finished.set)
    # Many, because what earlier tests left may go away meanwhile.
    for _ in range(50):
        threading.Thread(target=finished.wait).start()
        cleanup.callback(os.close, os.open(os.devnull, os.O_RDONLY))

    assert Usage.of(os.getpid()).leaks_since(before) == ["memory", "threads", "descriptors"]
