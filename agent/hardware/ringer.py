"""Ringing the bell to a cadence."""

import asyncio

from agent.hardware.board import Board


class Ringer:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._cadence: tuple[float, ...] = ()
        self._timer: asyncio.TimerHandle | None = None

    def play(self, cadence: tuple[float, ...]) -> None:
        """Repeat seconds on, off, on, off... A cadence that is already playing carries on."""
        if cadence != self._cadence:
            self.stop()
            self._cadence = cadence
            if cadence:
                self._step(0)

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
            self._board.set_bell(False)
        self._cadence = ()

    def _step(self, number: int) -> None:
        seconds = self._cadence[number % len(self._cadence)]
        self._timer = asyncio.get_running_loop().call_later(seconds, self._step, number + 1)
        self._board.set_bell(number % 2 == 0)
