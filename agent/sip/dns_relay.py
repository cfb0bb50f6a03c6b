"""A name server on loopback, for pjsip alone.

The far end may put a host name in Contact or Record-Route. pjsip would resolve it with a call that
blocks for up to 40 s. Pointed here, it waits for nothing, and gets remembered addresses too. A name
that cannot be resolved stands for the hop that carried the call, which is the best guess there is.
"""

import asyncio
import socket
import struct
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from agent.sip.address_book import AddressBook
from agent.sip.network import family_of
from agent.sip.routes import Hop

A, AAAA, SRV = 1, 28, 33
MAX_PENDING = 64
WAIT_S = 0.6
_HEADER = struct.Struct("!6H")
_ANSWER = 0x8580  # an authoritative response, with no error


class DnsRelay:
    def __init__(self, book: AddressBook) -> None:
        self.call_hop: Hop | None = None  # of the latest attempt to hear anything
        self.on_answer: Callable[[str, str], None] = lambda address, name: None
        self._book = book
        self._pending: set[asyncio.Task[object]] = set()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.port: int | None = None
        with suppress(OSError):
            self._socket.bind(("127.0.0.1", 0))
            self.port = self._socket.getsockname()[1]
            asyncio.get_running_loop().add_reader(self._socket, self._receive)

    def _receive(self) -> None:
        with suppress(OSError):
            query, asker = self._socket.recvfrom(512)
            if len(self._pending) < MAX_PENDING:
                self._spawn(self._answer(query, asker))

    async def _answer(self, query: bytes, asker: tuple[str, int]) -> None:
        try:
            name, kind, end = _question(query)
        except (IndexError, ValueError, struct.error):
            return
        records = await self._records(name, kind)
        header = query[:2] + _HEADER.pack(0, _ANSWER, 1, len(records), 0, 0)[2:]
        # Each record points back at the question's name, and lives for no time.
        answers = (struct.pack("!3HIH", 0xC00C, kind, 1, 0, len(data)) + data for data in records)
        with suppress(OSError):
            self._socket.sendto(header + query[_HEADER.size : end] + b"".join(answers), asker)

    async def _records(self, name: str, kind: int) -> list[bytes]:
        book, hop = self._book, self.call_hop
        host = name.split(".", 2)[-1] if kind == SRV else name
        if not book.known_addresses(host) and not book.known_services(name):
            await self._look_up(host, name if kind == SRV else None)
        addresses = book.known_addresses(host)
        if kind == SRV:
            guess = [(host, hop.port)] if hop and not addresses else []
            return [
                struct.pack("!3H", priority, 0, port) + _encoded(target)
                for priority, (target, port) in enumerate(book.known_services(name) or guess)
            ]
        addresses = addresses[:8] or ([hop.address] if hop else [])
        for address in addresses:
            self.on_answer(address, name)
        return [
            socket.inet_pton(family_of(address), address)
            for address in addresses
            if kind == (AAAA if ":" in address else A)
        ]

    async def _look_up(self, host: str, service: str | None) -> None:
        """The lookup goes on after the wait, for the next request to find."""
        lookups = [self._book.addresses(host), *([self._book.services(service)] if service else [])]
        await asyncio.wait([self._spawn(lookup) for lookup in lookups], timeout=WAIT_S)

    def _spawn(self, work: Coroutine[Any, Any, object]) -> asyncio.Task[object]:
        task = asyncio.create_task(work)
        self._pending.add(task)
        task.add_done_callback(self._pending.discard)
        return task


def _question(query: bytes) -> tuple[str, int, int]:
    labels, at = [], _HEADER.size
    while length := query[at]:
        labels.append(query[at + 1 : at + 1 + length].decode("ascii"))
        at += 1 + length
    (kind,) = struct.unpack_from("!H", query, at + 1)
    return ".".join(labels).lower(), kind, at + 5


def _encoded(name: str) -> bytes:
    return b"".join(bytes([len(label)]) + label for label in name.encode().split(b".")) + b"\0"
