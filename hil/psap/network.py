"""The faults of the simulated network, shared by signalling and audio."""

import random
from dataclasses import dataclass, field


@dataclass
class Network:
    down: bool = False
    loss: float = 0.0  # the share of datagrams lost in each direction
    _dice: random.Random = field(default_factory=lambda: random.Random(911))

    def loses_datagram(self) -> bool:
        return self.down or self._dice.random() < self.loss
