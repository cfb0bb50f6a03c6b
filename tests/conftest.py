from contextlib import ExitStack

import pytest

from hil.psap.centre import Psap
from hil.rigfile import merged
from hil.targets.pty import PtyTarget
from tests.support.calls import ADDRESS, check_log


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def new_psap(cleanup):
    return lambda *arguments, **options: cleanup.enter_context(Psap(*arguments, **options))


@pytest.fixture
def psap(new_psap):
    return new_psap()


@pytest.fixture
def start_phone(cleanup, psap):
    """Start the real daemon, with `psap` as its proxy. Keywords are configuration sections."""

    def start(environment=None, **sections):
        usual = {"sip": {"proxy": psap.uri}, "location": {"manual": ADDRESS}}
        phone = PtyTarget(merged(usual, sections), environment=environment)
        cleanup.enter_context(phone)
        cleanup.callback(check_log, phone)
        return phone

    return start


@pytest.fixture
def phone(start_phone):
    return start_phone()
