"""G.711: each law's 256 levels, and the nearest of them for a sample."""

import bisect
import itertools
from collections.abc import Callable

from hil.sound import to_pcm, to_samples


def _mu_law(code: int) -> int:
    code ^= 0xFF
    size = ((((code & 0x0F) << 3) + 0x84) << (code >> 4 & 7)) - 0x84
    return -size if code & 0x80 else size


def _a_law(code: int) -> int:
    code ^= 0x55
    segment, step = code >> 4 & 7, ((code & 0x0F) << 4) + 8
    size = (step + 0x100) << (segment - 1) if segment else step
    return size if code & 0x80 else -size


class Codec:
    def __init__(self, name: str, level_of: Callable[[int], int]) -> None:
        self.name = name
        self._levels = [level_of(code) for code in range(256)]
        self._codes = sorted(range(256), key=level_of)
        self._borders = [(a + b) / 2 for a, b in itertools.pairwise(sorted(self._levels))]

    def encode(self, pcm: bytes) -> bytes:
        return bytes([self._codes[bisect.bisect(self._borders, s)] for s in to_samples(pcm)])

    def decode(self, payload: bytes) -> bytes:
        return to_pcm([self._levels[code] for code in payload])


CODECS = {0: Codec("PCMU", _mu_law), 8: Codec("PCMA", _a_law)}
