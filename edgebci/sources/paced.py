"""Signal that we already have, handed out no faster than a board would."""

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from edgebci.sources.base import Source
from edgebci.sources.recording import Samples


class PacedSource(Source):
    """Plays blocks in real time: a recording that drives real outputs, or a simulated wearer."""

    rail = math.inf
    driver = "recording"

    def __init__(self, rate_hz: float, channels: Sequence[str], blocks: Iterator[Samples]) -> None:
        self.rate_hz, self.channels, self._blocks = rate_hz, tuple(channels), blocks
        self._waiting = np.empty((0, len(channels)))
        self._started, self._n_sent = 0.0, 0

    def open(self) -> None:
        self._started, self._n_sent = time.monotonic(), 0

    def read(self) -> Samples:
        due = int((time.monotonic() - self._started) * self.rate_hz) - self._n_sent
        while len(self._waiting) < due and (block := next(self._blocks, None)) is not None:
            self._waiting = np.concatenate([self._waiting, block])
        if due and not len(self._waiting):
            raise EOFError
        samples, self._waiting = self._waiting[:due], self._waiting[due:]
        self._n_sent += due
        return samples

    def close(self) -> None:
        pass
