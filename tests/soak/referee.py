"""Judges a call by the wire and the caller's diary, knowing nothing of what the script meant."""

import math
from collections import Counter

from tests.soak.caller import PRIVATE_HZ
from tests.support.calls import CALLER_HZ

SHOWN_S = 6  # of the SIP before a call at fault


class Foul(Exception):
    """The daemon broke a rule."""


class Referee:
    def __init__(self, psap, caller, override_s):
        self.seen = Counter()
        self._psap, self._caller, self._override_s = psap, caller, override_s

    def judge(self, call):
        self._listen(call)
        packets = self._psap.packets.since(call.at)
        own = [packet for packet in packets if packet.message.call_id == call.invite.call_id]
        goodbye = next(filter(_is_the_phones_goodbye, own), None)
        if goodbye is None:
            return
        before = [packet for packet in own if packet.at <= goodbye.at]
        if self._was_put_down_unheld(call, before):
            self.seen["BYEs and CANCELs after a hang-up or release"] += 1
        elif self._was_overridden(call, goodbye.at):
            self.seen["BYEs and CANCELs after an override"] += 1
        elif self._was_a_spare_attempt(call, goodbye.at):
            self.seen["CANCELs of a spare attempt"] += 1
        else:
            lately = (p for p in self._psap.packets.since(call.at - SHOWN_S) if p.at <= goodbye.at)
            history = "\n".join(f"  {p.at - goodbye.at:7.3f} s  {p}" for p in lately)
            raise Foul(f"the rules forbid this {goodbye.message.method}:\n{history}")

    def _listen(self, call):
        for frame in call.audio.frames:
            if frame.has(PRIVATE_HZ):
                raise Foul(f"what was said on-hook reached the far end of {call}")
            if not self._lifted_at(frame.at):
                self.seen["RTP frames on-hook"] += 1
            elif frame.has(CALLER_HZ):
                self.seen["RTP frames of the caller's voice"] += 1

    def _lifted_at(self, moment):
        # Each entry is a change, so the count since then tells what the hook was.
        return self._caller.hook[-1].value != bool(len(self._caller.hook.since(moment)) % 2)

    def _was_put_down_unheld(self, call, packets):
        """Whether the handset was ever down while no PSAP was holding the call."""
        sent = [packet for packet in packets if packet.direction == "out"]
        controls = [(p.at, word) for p in sent if (word := p.message.header("PSAP-Control"))]
        moves = [move.at for move in self._caller.hook.since(call.at) if move.at <= packets[-1].at]
        if call.incoming:
            moves.append(call.at)  # its INVITE may have crossed with the hang-up
        for moment in (*moves, *(at for at, word in controls if word == "release")):
            words = [word for at, word in controls if at <= moment]
            held = _is_emergency(call) and words[-1:] == ["hold"]
            if not held and not self._lifted_at(moment + 1e-6):
                return True
        return False

    def _was_overridden(self, call, moment):
        return _is_emergency(call) and any(
            press.key == "#" and min(press.seconds, moment - press.at) >= self._override_s
            for press in self._caller.presses.since(call.at)
        )

    def _was_a_spare_attempt(self, call, moment):
        """A slow reply starts a second attempt, and the one that does not ring is withdrawn."""
        return _time_of(call, "ringing", "answered") > moment and any(
            _time_of(other, "ringing", "answered") < moment and _time_of(other, "ended") > call.at
            for other in self._psap.calls
        )


def _is_emergency(call):
    return call.incoming is not None and call.invite.header("Priority") == "emergency"


def _is_the_phones_goodbye(packet):
    message = packet.message
    return packet.direction == "in" and message.is_request and message.method in ("BYE", "CANCEL")


def _time_of(call, *states):
    return next((seen.at for seen in call.state.changes if seen.value in states), math.inf)
