"""A sound card as the handset, for builds of pjsua2 that have no ALSA driver.

Only two worker threads touch the card, so one that hangs can stall nothing else. It stays open
but stopped while the handset is down, which makes lifting quick.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing

from agent.audio.backlog import Backlog
from agent.audio.libasound import Direction, Pcm

REOPEN_S = 1.0
STALLED_S = 1.0
# An unplugged card tells nobody, and status should know before the next emergency.
PRESENCE_CHECK_S = 5.0
CLOSE_S = 0.2

log = logging.getLogger(__name__)


class AlsaHandset:
    def __init__(self, device: str, open_pcm: Callable[[str, Direction], Pcm] = Pcm) -> None:
        self._microphone, self._earpiece = self._streams = (
            _Stream(device, Direction.MICROPHONE, open_pcm),
            _Stream(device, Direction.EARPIECE, open_pcm),
        )

    @property
    def problem(self) -> str | None:
        return self._microphone.problem or self._earpiece.problem

    def start(self) -> None:
        for stream in self._streams:
            stream.set_running(True)

    def stop(self) -> None:
        for stream in self._streams:
            stream.set_running(False)

    def read(self) -> bytes | None:
        return self._microphone.take()

    def write(self, frame: bytes) -> None:
        self._earpiece.give(frame)

    def close(self) -> None:
        for stream in self._streams:
            stream.close()


class _Stream:
    """One direction. Each start and stop begins a new epoch, and no sample outlives its own."""

    def __init__(
        self, device: str, direction: Direction, open_pcm: Callable[[str, Direction], Pcm]
    ) -> None:
        self._device, self._direction, self._open_pcm = device, direction, open_pcm
        self._changed = threading.Condition()
        self._backlog = Backlog()
        self._epoch = 0
        self._running = self._closed = False
        self._fault: str | None = None
        # When the worker last left a wait of its own, or moved audio. None while it waits.
        self._busy_since: float | None = None
        self._thread = threading.Thread(target=self._work, name=direction.name, daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str | None:
        fault = self._fault or ("it does not respond" if self._stalled() else None)
        return fault and f"no {self._direction.name.lower()} on ALSA {self._device}: {fault}"

    def set_running(self, running: bool) -> None:
        with self._changed:
            self._running = running and not self._closed
            self._epoch += 1
            self._backlog.clear()
            self._changed.notify()

    def take(self) -> bytes | None:
        with self._changed:
            return self._backlog.take()

    def give(self, frame: bytes) -> None:
        with self._changed:
            if self._running:
                self._backlog.add(frame)
                self._changed.notify()

    def close(self) -> None:
        self._closed = True
        self.set_running(False)
        self._thread.join(CLOSE_S)

    def _work(self) -> None:
        while not self._closed:
            epoch, self._busy_since = self._epoch, time.monotonic()
            try:
                with closing(self._open_pcm(self._device, self._direction)) as pcm:
                    while not self._closed:
                        self._serve_epoch(pcm)
            except OSError as error:
                self._set_fault(str(error))
                # A lift since this attempt began ends the wait: the card may have been swapped.
                self._wait_for_next(epoch, REOPEN_S)

    def _serve_epoch(self, pcm: Pcm) -> None:
        with self._changed:
            epoch, running = self._epoch, self._running
        if not running:
            pcm.pause()
            while self._epoch == epoch and not self._closed:
                pcm.check_present()
                self._set_fault(None)
                self._wait_for_next(epoch, PRESENCE_CHECK_S)
            return
        pcm.restart()
        move = self._capture if self._direction is Direction.MICROPHONE else self._play
        while self._epoch == epoch:
            if move(pcm, epoch):
                self._busy_since = time.monotonic()
                self._set_fault(None)
            elif self._stalled():
                raise OSError("it does not respond")

    def _capture(self, pcm: Pcm, epoch: int) -> bool:
        samples = pcm.read()
        with self._changed:
            if self._epoch == epoch:
                self._backlog.add(samples)
        return bool(samples)

    def _play(self, pcm: Pcm, epoch: int) -> bool:
        with self._changed:
            if self._epoch != epoch:
                return False
            if (frame := self._backlog.take()) is None:
                # Time with nothing to play is not the card's fault.
                self._busy_since = None
                self._changed.wait()
                self._busy_since = time.monotonic()
                return False
        return pcm.write(frame)

    def _wait_for_next(self, epoch: int, seconds: float) -> None:
        with self._changed:
            self._busy_since = None
            self._changed.wait_for(lambda: self._epoch != epoch or self._closed, seconds)
            self._busy_since = time.monotonic()

    def _stalled(self) -> bool:
        busy_since = self._busy_since
        return busy_since is not None and time.monotonic() - busy_since > STALLED_S

    def _set_fault(self, fault: str | None) -> None:
        if fault != self._fault:
            self._fault = fault
            if fault:
                log.error("%s", self.problem)
            else:
                log.info("the %s on ALSA %s is back", self._direction.name.lower(), self._device)
