"""Running pjsua2 on the asyncio loop: no thread of its own, no busy polling, no added latency."""

import asyncio
import functools
import logging
import select
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import ParamSpec

from agent.sip.network import open_sockets

log = logging.getLogger(__name__)

TICK_S = 0.1  # pjsip's timers, of which the shortest is 500 ms, are this late at worst
SLOW_TICK_S = 0.5
BUSY_FOR_S = 2.0

Arguments = ParamSpec("Arguments")


def guarded(callback: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """An exception that escapes into pjsua2 aborts the process."""

    @functools.wraps(callback)
    def guard(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        try:
            callback(*arguments, **keywords)
        except Exception:
            log.exception("fault in %s", callback.__qualname__)

    return guard


class Pump:
    """Polls pjsip when one of its sockets stirs, and on a tick for its timers.

    The sockets are watched edge-triggered, in an epoll set of their own. So one that pjsip closes
    drops out by itself, and watching one that is not pjsip's costs a needless poll and no more.
    """

    def __init__(self, handle_events: Callable[[int], int]) -> None:
        self.last_poll = time.monotonic()
        self._handle_events = handle_events
        self._loop = asyncio.get_running_loop()
        self._deferred: deque[Callable[[], None]] = deque()
        self._busy_until = 0.0
        self._scan_due = False
        self._next: asyncio.Handle = self._loop.call_soon(self._poll)
        self._sockets = select.epoll()
        self._loop.add_reader(self._sockets, self._stirred)

    def defer(self, work: Callable[[], None]) -> None:
        """Run `work` once pjsua2 is no longer on the stack. Its callbacks must not re-enter it."""
        self._deferred.append(work)
        self._loop.call_soon(self._run_deferred)

    def wake(self) -> None:
        """Something was sent, which may have started a timer or opened a connection."""
        self._busy_until = time.monotonic() + BUSY_FOR_S
        self._scan_due = True
        self._poll_soon()

    def watch(self, kind: socket.SocketKind) -> None:
        # A stream also stirs when its connect completes.
        events = select.EPOLLIN | (select.EPOLLOUT if kind == socket.SOCK_STREAM else 0)
        for borrowed in open_sockets():
            if borrowed.type == kind:
                with suppress(OSError):
                    self._sockets.register(borrowed, events | select.EPOLLET)

    def close(self) -> None:
        self._next.cancel()
        self._loop.remove_reader(self._sockets)

    def _stirred(self) -> None:
        self._sockets.poll(0)
        self._busy_until = time.monotonic() + BUSY_FOR_S
        self._poll()

    def _poll_soon(self) -> None:
        self._next.cancel()
        self._next = self._loop.call_soon(self._poll)

    def _poll(self) -> None:
        handled = self._handle_events(0)
        self.last_poll = now = time.monotonic()
        if self._scan_due:
            self._scan_due = False
            self.watch(socket.SOCK_STREAM)
        if handled > 0:
            # One batch to each turn of the loop, so that a flood cannot starve the hook and keys.
            self._poll_soon()
        else:
            self._next.cancel()
            pause_s = TICK_S if now < self._busy_until else SLOW_TICK_S
            self._next = self._loop.call_later(pause_s, self._poll)
        self._run_deferred()

    def _run_deferred(self) -> None:
        # Work that this defers in turn waits for the loop, so nothing can shut out the hook.
        for _ in range(len(self._deferred)):
            self._deferred.popleft()()
