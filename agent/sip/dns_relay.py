"""A name server on loopback, for pjsip alone.

The far end may put a host name in Contact or Record-Route. pjsip would resolve it with a call that
blocks for up to 40 s. Pointed here, it waits for nothing, and gets remembered addresses too.
"""

import asyncio
import socket
import struct
from contextlib import suppress

from agent.sip.address_book import AddressBook
from agent.sip.network import family_of

A, AAAA, SRV = 1, 28, 33
MAX_PENDING = 16
_HEADER = struct.Struct("!6H")
_ANSWER = 0x8580  # an authoritative response, with no error


class DnsRelay:
    def __init__(self, book: AddressBook) -> None:
        self._book = book
        self._pending: set[asyncio.Task[None]] = set()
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
                task = asyncio.create_task(self._answer(query, asker))
                self._pending.add(task)
                task.add_done_callback(self._pending.discard)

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
        book = self._book
        if kind == SRV:
            known_host = book.known_addresses(name.split(".", 2)[-1])
            found = book.known_services(name) or ([] if known_host else await book.services(name))
            return [
                struct.pack("!3H", priority, 0, port) + _encoded(host)
                for priority, (host, port) in enumerate(found)
            ]
        addresses = book.known_addresses(name) or await book.addresses(name)
        return [
            socket.inet_pton(family_of(address), address)
            for address in addresses[:8]
            if kind == (AAAA if ":" in address else A)
        ]


def _question(query: bytes) -> tuple[str, int, int]:
    labels, at = [], _HEADER.size
    while length := query[at]:
        labels.append(query[at + 1 : at + 1 + length].decode("ascii"))
        at += 1 + length
    (kind,) = struct.unpack_from("!H", query, at + 1)
    return ".".join(labels).lower(), kind, at + 5


def _encoded(name: str) -> bytes:
    return b"".join(bytes([len(label)]) + label for label in name.encode().split(b".")) + b"\0"
