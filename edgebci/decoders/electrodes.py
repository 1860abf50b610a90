"""Drops electrodes that have died, and takes them back once they have been sound for a while."""

import numpy as np

from edgebci.decoders.base import Setup
from edgebci.decoders.check import describe
from edgebci.kernels import quality
from edgebci.kernels.jit import Ints

_PROBATION_S = 10.0
# A few jumps are a pop, which passes. This many in quick succession are a loose electrode.
_JUMPS, _JUMP_MEMORY_S = 12.0, 3.0


class Electrodes:
    """Keeps `usable` current. At least half of the channels are needed."""

    def __init__(self, setup: Setup, hop_s: float) -> None:
        self._channels, self._hop_s = setup.channels, hop_s
        self.usable = np.ones(len(setup.channels), bool)
        self.dropped = ""
        self._causes = np.zeros(len(setup.channels), np.int64)
        self._jumps = np.zeros(len(setup.channels))
        self._probation_s = np.zeros(len(setup.channels))
        self.watching = False

    def too_few(self, verdicts: Ints) -> bool:
        """Whether so many channels are dead at once that the fault is not any one electrode's."""
        dead = (verdicts != quality.GOOD) & (verdicts != quality.JUMP)
        return bool(2 * dead.sum() > len(dead))

    def update(self, verdicts: Ints, *, may_return: bool) -> None:
        """Take one hop's verdicts. Needed only while a channel is bad, or while `watching`."""
        jumped = verdicts == quality.JUMP
        self._jumps = self._jumps * (1 - self._hop_s / _JUMP_MEMORY_S)
        if 2 * jumped.sum() <= len(jumped):  # or it is the wearer who moved
            self._jumps += jumped
        dead = (verdicts != quality.GOOD) & (~jumped | (self._jumps >= _JUMPS) | ~self.usable)
        self._probation_s = np.where(dead, _PROBATION_S, self._probation_s - self._hop_s)
        usable = (self._probation_s <= 0) & (self.usable | may_return)
        if 2 * usable.sum() < len(usable):  # too few to be choosy
            usable = ~dead if 2 * dead.sum() <= len(dead) else self.usable
            self._probation_s[usable] = 0.0
        self.watching = not usable.all() or self._jumps.max() > 0.1
        if np.array_equal(usable, self.usable):
            return
        self._causes = np.where(usable, quality.GOOD, np.where(self.usable, verdicts, self._causes))
        self.usable[:] = usable
        self.dropped = "" if usable.all() else describe(self._channels, self._causes)
