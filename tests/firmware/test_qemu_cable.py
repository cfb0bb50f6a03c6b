"""The filter between the guest and QEMU's NAT. No QEMU runs: both ends are the test's."""

import socket
import struct

import pytest

from hil.background import Background
from hil.net import LOOPBACK, bound_socket, free_port, local_address
from hil.targets.qemu_network import RIG_HOST, Cable

UDP, TCP, ICMP = 17, 6, 1
ARP = bytes(12) + b"\x08\x06" + bytes(28)


def frame(host, port, protocol=UDP, fragment=0):
    ip = struct.pack("!B5xHxB6x4s", 0x45, fragment, protocol, socket.inet_aton(host))
    return bytes(12) + b"\x08\x00" + ip + struct.pack("!HH4x", 5060, port)


@pytest.fixture
def passes():
    background = Background("cable")
    cable = Cable(background)
    cable.nat_end.settimeout(10)

    def came_through(sent):
        cable.phone_end.send(sent)
        cable.phone_end.send(ARP)  # always passes, so a lost frame needs no waiting for
        return list(iter(lambda: cable.nat_end.recv(2000), ARP)) == [sent]

    yield came_through
    cable.close()
    background.close()


@pytest.fixture
def port():
    with bound_socket(LOOPBACK, free_port()) as server:
        yield local_address(server).port


def test_the_guest_reaches_dhcp_and_the_rigs_own_sockets(passes, port):
    assert passes(frame("255.255.255.255", 67))
    assert passes(frame(RIG_HOST, port))
    assert passes(frame(RIG_HOST, 1, fragment=185))


def test_the_guest_reaches_no_other_port_of_this_machine(passes, port):
    assert not passes(frame(RIG_HOST, port + 1))
    assert not passes(frame(RIG_HOST, port, TCP))
    assert not passes(frame("255.255.255.255", port))


def test_the_guest_reaches_no_other_host(passes, port):
    assert not passes(frame("192.0.2.1", port))
    assert not passes(frame("192.0.2.1", port, fragment=185))
    assert not passes(frame("192.0.2.1", 0, ICMP))
    assert not passes(frame("10.0.2.3", 53))  # QEMU's DNS relay
    assert not passes(bytes(12) + b"\x86\xdd" + bytes(48))  # IPv6
    assert not passes(frame(RIG_HOST, port)[:20])
