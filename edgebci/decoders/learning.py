"""Adapts the likelihood decoder's class means to the wearer, one accepted gaze at a time."""

from collections.abc import Callable

import numpy as np

from edgebci.decoders.means import TetheredMeans
from edgebci.decoders.patterns import as_hermitian
from edgebci.kernels.jit import Floats, Ints

# A step's share is that of the inductive mean, 1 / (count + 1), between these counts: the starting
# mean is worth a few gazes, and the old ones fade.
_FEWEST_GAZES, _MOST_GAZES = 8, 20
_SAMPLE_EVERY = 5  # hops
# A false command is let go almost at once, so it never gives enough segments to teach anything.
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 3, 10
# One gaze spans few directions, and a geodesic toward it alone would crush all the others. So the
# target lies only this far from the mean to the gaze, and the step is longer to make up for it.
_BLEND = 0.25


class Learning:
    """Collects `segment()` while a gaze is held, and moves that class's means when it ends."""

    def __init__(self, means: TetheredMeans, owners: Ints, segment: Callable[[], Floats]) -> None:
        self._means, self._owners, self._segment = means, owners, segment
        self._segments: list[Floats] = []
        self._held = self._n_hops = 0

    def discard(self) -> None:
        """Learn nothing from a gaze that bad signal has cut short."""
        self._segments.clear()

    def observe(self, held: int) -> None:
        if held != self._held:
            if len(self._segments) >= _FEWEST_SEGMENTS:
                self._step()
            self.discard()
            self._held, self._n_hops = held, 0
        if held and self._n_hops % _SAMPLE_EVERY == 0 and len(self._segments) < _MOST_SEGMENTS:
            self._segments.append(self._segment())
        self._n_hops += 1

    def _step(self) -> None:
        lines = np.flatnonzero(self._owners == self._held - 1)
        observed = as_hermitian(np.array(self._segments)[:, lines]).mean(axis=0)
        for line, matrix in zip(lines.tolist(), observed, strict=True):
            target = _BLEND * matrix + (1 - _BLEND) * self._means.matrices[line]
            count = min(_FEWEST_GAZES + self._means.counts[line], _MOST_GAZES)
            self._means.move(line, target, 1 / (count + 1) / _BLEND)
