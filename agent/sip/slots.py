"""pjsua's four call slots: keeping one free, and disposing of each Call object safely."""

import time
from collections.abc import Callable

import pjsua2 as pj

from agent.sip import native
from agent.sip.accounts import Account
from agent.sip.leg import Leg
from agent.sip.stack import CALL_SLOTS, Stack

# For this long a hung-up call keeps even the last free slot, so that it can still be cancelled.
LINGER_S = 5.0


class Slots:
    def __init__(self, stack: Stack) -> None:
        self._pump = stack.pump
        self._doorkeeper = stack.doorkeeper
        self._strays = stack.strays
        self._live: list[Leg] = []
        self._retired: list[Leg] = []
        # A hung-up call keeps its slot until the far end agrees, which may be never.
        self._lingering: dict[int, tuple[float, Account, str]] = {}

    @property
    def accounts_in_use(self) -> list[Account]:
        lingering = [account for _, account, _ in self._lingering.values()]
        return [leg.account for leg in self._live] + lingering

    def open(
        self,
        account: Account,
        media_address: Callable[[], str | None],
        slot: int = pj.PJSUA_INVALID_ID,
    ) -> Leg:
        leg = Leg(self._pump, account, media_address, self._retire, slot)
        self._live.append(leg)
        self._doorkeeper.call_opened()
        return leg

    def make_room(self, older_than_s: float = 0) -> bool:
        """Whether a slot is free, after dropping hung-up calls as needed, oldest first."""
        taken = {leg.getId() for leg in self._live}
        for slot, (since, _, call_id) in list(self._lingering.items()):
            if slot in taken:
                del self._lingering[slot]
            elif self._is_full() and time.monotonic() - since >= older_than_s:
                del self._lingering[slot]
                native.forget_call(slot)
                self._strays.call_ids.append(call_id)
        return not self._is_full()

    def _is_full(self) -> bool:
        return (native.calls_in_slots() or len(self._live)) >= CALL_SLOTS

    def _retire(self, leg: Leg) -> None:
        self._live.remove(leg)
        self._retired.append(leg)
        if (slot := leg.getId()) != pj.PJSUA_INVALID_ID:
            self._lingering.pop(slot, None)
            self._lingering[slot] = time.monotonic(), leg.account, leg.call_id
        self._pump.defer(self._dispose)

    def _dispose(self) -> None:
        """A Call's destructor hangs up whichever call has its slot by then, so it may wait."""
        taken = {leg.getId() for leg in self._live} - {pj.PJSUA_INVALID_ID}
        for leg in [leg for leg in self._retired if leg.getId() not in taken]:
            self._retired.remove(leg)
            pj.Call.__swig_destroy__(leg)
