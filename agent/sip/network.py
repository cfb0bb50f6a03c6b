"""What the kernel knows about this phone's addresses and sockets."""

import os
import socket
from collections.abc import Collection, Iterator
from contextlib import suppress


def family_of(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def local_address(towards: str) -> str | None:
    """The source address of packets to `towards`; None if there is no route. Sends nothing."""
    try:
        with socket.socket(family_of(towards), socket.SOCK_DGRAM) as probe:
            probe.connect((towards, 9))
            return str(probe.getsockname()[0])
    except OSError:
        return None


def open_sockets() -> Iterator[socket.socket]:
    """Borrow each IP socket of this process in turn: pjsua2 does not say which are its own."""
    for name in os.listdir("/proc/self/fd"):
        try:
            borrowed = socket.socket(fileno=int(name))
        except OSError:
            continue
        try:
            if borrowed.family in (socket.AF_INET, socket.AF_INET6):
                yield borrowed
        finally:
            borrowed.detach()


def port_connected_to(host: str, port: int) -> int | None:
    for borrowed in open_sockets():
        with suppress(OSError):
            if borrowed.getpeername()[:2] == (host, port):
                return int(borrowed.getsockname()[1])
    return None


def send_from_port(port: int, payload: bytes, host: str, host_port: int) -> None:
    for borrowed in open_sockets():
        with suppress(OSError):
            if borrowed.type == socket.SOCK_DGRAM and borrowed.getsockname()[1] == port:
                borrowed.sendto(payload, socket.MSG_DONTWAIT, (host, host_port))


def move_to_ipv6(ports: Collection[int]) -> None:
    """Put an IPv6 socket in the place of each IPv4 one that pjsua has opened for a call's audio.

    pjproject is built without IPv6 by default. Its sockets and SIP work all the same, and only
    the account setting that would choose the audio's family is refused, by aborting the process.
    """
    for borrowed in open_sockets():
        is_ipv4 = borrowed.family == socket.AF_INET and borrowed.type == socket.SOCK_DGRAM
        if is_ipv4 and (port := borrowed.getsockname()[1]) in ports:
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            with socket.socket(socket.AF_INET6, kind) as replacement:
                replacement.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
                replacement.bind(("::", port))
                os.dup2(replacement.fileno(), borrowed.fileno(), inheritable=False)
