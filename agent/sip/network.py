"""What the kernel knows about this phone's addresses and sockets."""

import os
import socket
from collections.abc import Iterator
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


def send_from_port(port: int, payload: bytes, host: str, host_port: int) -> None:
    for borrowed in open_sockets():
        with suppress(OSError):
            if borrowed.type == socket.SOCK_DGRAM and borrowed.getsockname()[1] == port:
                borrowed.sendto(payload, socket.MSG_DONTWAIT, (host, host_port))
