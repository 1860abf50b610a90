"""The evidence for each class, over every moment at which a gaze could have begun."""

import numpy as np

from edgebci.decoders.lines import WINDOW_HOPS, LineFront
from edgebci.decoders.patterns import SEGMENT_S, axes_and_snr
from edgebci.kernels.evidence import accumulate, log_ratios, persistence, weigh_onsets
from edgebci.kernels.jit import Floats, Ints

# A light's frequency is never exact, so its phase cannot be trusted for longer than this.
LONGEST_S = 5.0
_RECENT_S = (1.0, 3.5)  # a gaze that no window of these lengths supports is over
_EXPECTED_SHARE = 0.8  # a response that dips a little has not ended


class Onsets:
    """Running sums of a front end's samples, along the axes of the class means."""

    def __init__(self, front: LineFront) -> None:
        self._front = front
        n_lines, n = front.background.samples.shape
        n_classes = front.lines[-1].owner + 1
        self.length = round(LONGEST_S / front.hop_s)
        self._segment = round(SEGMENT_S / front.hop_s)
        self._recent = (round(_RECENT_S[0] / front.hop_s), round(_RECENT_S[1] / front.hop_s))
        self._axes = np.tile(np.eye(n), (n_lines, 1, 1))
        self._snr = np.zeros((n_lines, n))
        self._sums = np.zeros((n_lines, n, self.length))
        self._totals = np.zeros((n_lines, self.length))
        self._no_weights = np.zeros(n_lines)
        self._work, self._ratios = np.zeros((2, self.length)), np.zeros((n_classes, self.length))
        self._summary, self._persistence = np.zeros((3, n_classes)), np.zeros(n_classes)
        self._newest = 0

    def reset(self) -> None:
        self._sums[:] = self._totals[:] = 0.0

    def expect(self, means: Floats) -> None:
        """Use these class means from now on."""
        usable = np.tile(self._front.electrodes.usable, 2)
        narrowed = np.where(np.outer(usable, usable), means, np.eye(len(usable)))
        axes, self._snr = axes_and_snr(narrowed, self._front.hop_s)
        self._sums[:] = axes @ self._axes.swapaxes(1, 2) @ self._sums
        self._axes[:] = axes

    def add(self, *, heard: bool) -> None:
        """Move on by a hop. If it was not `heard`, time passes but nothing is learnt."""
        self._newest = (self._newest + 1) % self.length
        background = self._front.background
        weights = background.weights if heard else self._no_weights
        accumulate(background.samples, weights, self._axes, self._newest, self._sums, self._totals)

    def weigh(self, oldest: Ints, youngest: int) -> list[list[float]]:
        """Give the three rows of `weigh_onsets`, then that of `persistence`."""
        state = (self._sums, self._totals, self._snr, self._front.owners)
        log_ratios(*state, self._newest, self._work, self._ratios)
        weigh_onsets(self._ratios, oldest, youngest, self._recent, self._summary)
        slots = (self._newest, self._slot(WINDOW_HOPS), self._slot(WINDOW_HOPS + self._segment))
        persistence(*state, slots, _EXPECTED_SHARE, self._persistence)
        return [*self._summary.tolist(), self._persistence.tolist()]

    def segment(self) -> Floats:
        """Give each line's sum over the last SEGMENT_S, scaled to unit noise: (lines, n)."""
        slot = self._slot(self._segment)
        sums = np.einsum("gij,gi->gj", self._axes, self._sums[:, :, slot])
        scaled: Floats = sums / np.sqrt(np.maximum(self._totals[:, slot, None], 1e-9))
        return scaled

    def _slot(self, n_hops: int) -> int:
        return (self._newest - n_hops + 1) % self.length
