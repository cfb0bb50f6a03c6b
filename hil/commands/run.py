"""`sosphone-rig run`."""

import argparse
import functools
from collections.abc import Sequence
from pathlib import Path

from hil.commands.options import add_rig_options, chosen_rig
from hil.errors import RigError
from hil.scenarios.junit import junit_xml
from hil.scenarios.runner import Result, run_scenarios
from hil.scenarios.stories import SCENARIOS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_rig_options(parser)
    parser.add_argument("--junit", type=Path, metavar="FILE", help="write JUnit XML here")
    parser.add_argument(
        "scenarios", nargs="*", metavar="SCENARIO", help=f"all, or some of: {', '.join(SCENARIOS)}"
    )


def run(options: argparse.Namespace) -> int:
    for name in options.scenarios:
        if name not in SCENARIOS:
            raise RigError(f"there is no scenario {name!r}: choose from {', '.join(SCENARIOS)}")
    chosen = [SCENARIOS[name] for name in options.scenarios or SCENARIOS]
    file = chosen_rig(options)
    results: list[Result] = []

    def save() -> None:
        if options.junit:
            _write(options.junit, junit_xml(file.target, results))

    save()  # a path that cannot be written shows now, and no stale report outlives a crash
    for result in run_scenarios(file, chosen, functools.partial(print, flush=True)):
        results.append(result)
        save()
    return summarise(results)


def summarise(results: Sequence[Result]) -> int:
    """Print the totals, and return the exit status."""
    failed = [result.scenario.name for result in results if result.failure]
    skipped = sum(bool(result.skipped) for result in results)
    totals = [f"{len(results) - len(failed) - skipped} passed"]
    if skipped:
        totals.append(f"{skipped} skipped")
    if failed:
        totals.append(f"{len(failed)} FAILED ({', '.join(failed)})")
    print(f"\n{', '.join(totals)} in {sum(result.seconds for result in results):.1f} s")
    return 1 if failed else 0


def _write(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    except OSError as error:
        raise RigError(f"cannot write {path}: {error.strerror}") from None
