"""What a process is using, and how much more of it counts as a leak."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

# One of Python's arenas, which it takes whole. A leak of 1.2 kB a call exceeds it in 900 calls.
MEMORY_TOLERANCE_KIB = 1024


@dataclass(frozen=True)
class Usage:
    memory_kib: int  # anonymous, swapped or not: the kernel drops and reloads file pages at will
    threads: int
    descriptors: int

    @classmethod
    def of(cls, pid):
        status = Path(f"/proc/{pid}/status").read_text()
        numbers = {name: int(n) for name, n in re.findall(r"(?m)^(\w+):\s+(\d+)", status)}
        descriptors = len(os.listdir(f"/proc/{pid}/fd"))
        return cls(numbers["RssAnon"] + numbers["VmSwap"], numbers["Threads"], descriptors)

    def leaks_since(self, before):
        grown = {
            "memory": self.memory_kib - before.memory_kib > MEMORY_TOLERANCE_KIB,
            "threads": self.threads > before.threads,
            "descriptors": self.descriptors > before.descriptors,
        }
        return [name for name, leaked in grown.items() if leaked]

    def __str__(self):
        return f"{self.memory_kib} KiB, {self.threads} threads, {self.descriptors} descriptors"
