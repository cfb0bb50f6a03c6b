"""Random calls through one real daemon, checked for forbidden BYEs, leaked voice and growth."""

import argparse
import random
import sys
import time
from functools import partial

import pytest

from hil.errors import RigError, Unmet
from tests.soak.referee import Foul
from tests.soak.run import WARM_UP_CALLS, Soak


def positive(text):
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def main(arguments=None, defect=""):
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--calls", type=positive, default=1000, metavar="N", help="default: 1000")
    parser.add_argument("--seed", type=int, metavar="S", help="default: a random one")
    options = parser.parse_args(arguments)
    seed = random.randrange(1_000_000) if options.seed is None else options.seed
    report, began = partial(print, flush=True), time.monotonic()
    report(f"{options.calls} calls with seed {seed}")
    with Soak(seed, defect) as soak:
        try:
            soak.run(options.calls, report)
        except (Foul, Unmet) as failure:
            report(f"The daemon's log ends:\n{soak.end_of_log}\n")
            report(f"FAILED at call {soak.played}: {failure}")
            report(f"Replay: python -m tests.soak --calls {soak.played} --seed {seed}")
            return 1
    for what, count in (*soak.steps.most_common(), *sorted(soak.referee.seen.items())):
        report(f"{count:8}  {what}")
    if options.calls <= WARM_UP_CALLS:
        report(f"Growth was not measured: that takes more than {WARM_UP_CALLS} calls.")
    report(f"Passed in {time.monotonic() - began:.0f} s.")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (RigError, pytest.skip.Exception) as error:  # the second: a program is missing
        sys.exit(f"The soak cannot run: {error}")
