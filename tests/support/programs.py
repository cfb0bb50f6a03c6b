"""Finding the real peers that tests run against."""

import os
import shutil

import pytest


def unavailable(reason):
    """Skip the test, or fail it where every program must be present."""
    if os.environ.get("SOSPHONE_REQUIRE_PROGRAMS"):
        pytest.fail(reason)
    pytest.skip(reason)


def require_program(name):
    search_path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])
    return shutil.which(name, path=search_path) or unavailable(f"{name} is missing: run make deps")
