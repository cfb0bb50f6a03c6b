"""`sosphone-rig demo`."""

import argparse
import functools

from hil.commands.run import summarise
from hil.rigfile import RigFile
from hil.scenarios.runner import run_scenarios
from hil.scenarios.stories import SCENARIOS

STORY = ("held-call", "override")
INTRODUCTION = """\
Starting the real daemon, a simulated emergency centre (PSAP) and a HELD and LoST server, all on
loopback. The phone is given no address: it has to ask for one. Tones stand in for voices."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(options: argparse.Namespace) -> int:
    show = functools.partial(print, flush=True)
    show(INTRODUCTION)
    return summarise(list(run_scenarios(RigFile(), [SCENARIOS[name] for name in STORY], show)))
