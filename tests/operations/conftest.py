import pytest

from tests.support.bus import PrivateBus


@pytest.fixture
def bus(monkeypatch):
    private = PrivateBus()
    for name, address in private.environment.items():
        monkeypatch.setenv(name, address)
    private.start()
    yield private
    private.close()
