"""The private networks that other tests trust."""

import socket

import pytest

from tests.support.netns import Cable, Host, isolated


def test_a_failure_inside_a_namespace_fails_the_test():
    @isolated
    def failing():
        assert socket.if_nameindex() == []

    with pytest.raises(pytest.fail.Exception, match="if_nameindex"):
        failing()


def test_the_machines_own_network_cannot_be_configured_by_mistake():
    with pytest.raises(AssertionError, match="@isolated"):
        Host.here()


@isolated
def test_an_isolated_test_has_no_route_out():
    assert Host.here().ip("route show default") == ""


@pytest.mark.parametrize(("percent", "fewest", "most"), [(100, 0, 0), (30, 40, 95)])
@isolated
def test_packets_cross_a_cable_unless_they_are_dropped(percent, fewest, most):
    router, phone = Host.here(), Host()
    Cable(phone, "eth0", "192.0.2.10/24").plug(router, "port1", "192.0.2.1/24")
    receiver = socket.socket(type=socket.SOCK_DGRAM)
    receiver.bind(("192.0.2.1", 9))
    receiver.settimeout(10)
    with phone.entered():
        sender = socket.socket(type=socket.SOCK_DGRAM)
    sender.connect(("192.0.2.1", 9))
    sender.send(b"first")
    assert receiver.recvfrom(9) == (b"first", sender.getsockname())

    router.drop_packets(percent)
    for _ in range(100):
        sender.send(b"lossy")
    router.drop_packets(0)
    sender.send(b"last")

    assert fewest <= len(list(iter(lambda: receiver.recv(9), b"last"))) <= most
