"""Running the firmware's make targets, and finding the images that they build."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.support.programs import require_program

PROJECT = Path(__file__).parents[2]


def make(*arguments):
    """Settings given to an outer make must not reach this one."""
    return subprocess.run(
        [require_program("make"), "--silent", *map(str, arguments)],
        cwd=PROJECT,
        env={"PATH": os.environ["PATH"]},
        capture_output=True,
        text=True,
    )


def built_image(name, target):
    image = PROJECT / "build" / name
    if not image.exists():
        pytest.fail(f"{image} is missing: run these tests with make {target}")
    return image
