"""The person at the phone, who keeps a diary of the hook and the keys for the referee."""

import os
import select
import time
from contextlib import contextmanager
from dataclasses import dataclass

from hil.errors import Unmet
from hil.journal import TIMEOUT_S, Journal, Observed
from tests.support.calls import CALLER_HZ

PRIVATE_HZ = 1700  # spoken only while the handset is down


@dataclass(frozen=True)
class Press:
    at: float
    key: str
    seconds: float


class Caller:
    def __init__(self, phone):
        self.phone = phone
        self.hook = Journal()  # True: lifted
        self.presses = Journal()
        self.hook.add(Observed(0, False))
        self._say(PRIVATE_HZ)

    def move_hook(self):
        """Returns once the daemon has acted on it, though the PSAP may not yet know."""
        lifting = not self.phone.off_hook
        self._say(CALLER_HZ)
        self.hook.add(Observed(self.phone.lift() if lifting else self.phone.hang_up(), lifting))
        self._wait_until_obeyed()
        if not lifting:
            self._say(PRIVATE_HZ)

    @contextmanager
    def pressing(self, key):
        began = self.phone.key_down(key)
        try:
            yield
        finally:
            self.phone.key_up(key)
            self.presses.add(Press(began, key, time.monotonic() - began))

    def dial(self, keys):
        for key in keys:
            with self.pressing(key):
                pass
        self._wait_until_obeyed()

    def _say(self, frequency):
        # On the thread that sends the frames, so that none of the old tone follows.
        self.phone.audio.background.call(lambda: self.phone.speak(frequency))

    def _wait_until_obeyed(self):
        """The daemon reads the panel again only when it has dealt with what it last read."""
        port = os.open(self.phone.panel.link, os.O_RDONLY | os.O_NOCTTY)
        try:
            _wait_until_read(port)
            self.phone.panel.send("NOTHING")
            _wait_until_read(port)
        finally:
            os.close(port)


def _wait_until_read(port):
    deadline = time.monotonic() + TIMEOUT_S
    while select.select([port], [], [], 0)[0]:
        if time.monotonic() > deadline:
            raise Unmet(f"the daemon has not read its panel for {TIMEOUT_S:g} s")
        time.sleep(0.001)
