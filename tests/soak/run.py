"""A run of random calls through one daemon, with registration, HELD, LoST and the bus on."""

import random
import time
from collections import Counter, deque
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from hil.errors import Unmet
from hil.location_server import LocationServer
from hil.psap.centre import Psap
from hil.targets.pty import PtyTarget
from tests.soak.caller import Caller
from tests.soak.referee import Foul, Referee
from tests.soak.script import Script
from tests.soak.usage import PROBE, Usage
from tests.support.bus import PrivateBus
from tests.support.calls import ACCOUNT, ADDRESS

WARM_UP_CALLS = 100
OVERRIDE_S = 0.3
REST_S = 40  # SIP keeps a finished transaction for 32 s
# A call is judged this much later, so that a BYE or a packet that trails it is seen.
JUDGED_AFTER_CALLS = 10
LOG_LINES_SHOWN = 30


class Soak(ExitStack):
    """`defect` is Python that the daemon runs first, to show that the soak can fail."""

    def __init__(self, seed, defect=""):
        super().__init__()
        self.seed, self.played, self.steps = seed, 0, Counter()
        self._defect = defect
        self._unjudged = deque()

    def __enter__(self):
        with ExitStack() as starting:
            bus = starting.enter_context(closing(PrivateBus()))
            bus.start()
            self.psap = starting.enter_context(Psap())
            server = starting.enter_context(
                LocationServer(ADDRESS, f"sip:psap@{self.psap.address};transport=udp", {})
            )
            urls = {"held_url": server.held_url, "lost_url": server.lost_url}
            settings = {
                "sip": {"account": ACCOUNT, "proxy": self.psap.uri, "register_interval_s": 60},
                "emergency": {"override": {"seconds": OVERRIDE_S}},
                "location": {"sources": ["held"], **urls},
                "dbus": "system",
            }
            folder = starting.enter_context(TemporaryDirectory())
            Path(folder, "sitecustomize.py").write_text(PROBE.read_text() + self._defect)
            environment = bus.environment | {"PYTHONPATH": folder}
            self.phone = starting.enter_context(PtyTarget(settings, environment=environment))
            self.psap.wait_for_registration()
            self.phone.wait_for_log("registration: registered")
            server.wait_for_requests(3)  # HELD, and LoST's mapping and list of services
            self.caller = Caller(self.phone)
            self.referee = Referee(self.psap, self.caller, OVERRIDE_S)
            self.push(starting.pop_all())
        return self

    def run(self, calls, report=print):
        """Raises Foul if the daemon breaks a rule, and Unmet if it fails to do what is due."""
        baseline = None
        try:
            while self.played < calls:
                self._play_one()
                if self.played == WARM_UP_CALLS < calls:
                    baseline = self._at_rest(report)
                elif self.played % WARM_UP_CALLS == 0:
                    report(f"call {self.played}")
            leaks = self._at_rest(report).leaks_since(baseline) if baseline else []
        finally:
            # A foul is the likely cause of whatever else went wrong, so it is the one reported.
            self._judge(leaving=0)
        if leaks:
            raise Foul(f"grown since call {WARM_UP_CALLS}: {', '.join(leaks)}")
        if "Traceback" in self.phone.log:
            raise Unmet(self.phone.log[self.phone.log.index("Traceback") :][:4000])

    @property
    def end_of_log(self):
        return "\n".join(self.phone.log.splitlines()[-LOG_LINES_SHOWN:])

    def _play_one(self):
        self.played += 1
        dice = random.Random(f"{self.seed}/{self.played}")
        script = Script(self.caller, self.psap, dice, self.steps)
        self._unjudged.append((self.played, script))
        script.play()
        self._judge(leaving=JUDGED_AFTER_CALLS)

    def _judge(self, leaving):
        while len(self._unjudged) > leaving:
            number, script = self._unjudged.popleft()
            for call in script.calls:
                try:
                    self.referee.judge(call)
                except Foul as foul:
                    raise Foul(f"in call {number}, {foul}") from None

    def _at_rest(self, report):
        self.psap.disconnect()  # a slow reply makes the phone try TCP, and it keeps the connection
        time.sleep(REST_S)
        usage = Usage.of(self.phone)
        report(f"call {self.played}, at rest: {usage}")
        return usage
