"""Each board's sample counter, and how to tell a loss from it."""

from typing import Protocol

import numpy as np

from edgebci.sources.recording import Samples

# A garbled counter can claim any gap; beyond this the exact length no longer matters.
MAX_GAP = 1024


class Counter(Protocol):
    """Follows one stream's counter."""

    def follow(self, value: int) -> tuple[int, bool]:
        """Give the number of samples lost before this one, and whether this one is sound."""


class WrappingCounter:
    """Rises by one a sample and wraps: the Cyton's, at 256."""

    def __init__(self, modulus: int = 256) -> None:
        self._modulus = modulus
        self._last: int | None = None

    def follow(self, value: int) -> tuple[int, bool]:
        lost = 0 if self._last is None else (value - self._last - 1) % self._modulus
        self._last = value
        return lost, True


class DaisyCounter:
    """Rises by two. It repeats when half a sample was lost, and channels 9 to 16 are then stale."""

    def __init__(self) -> None:
        self._seen: int | None = None
        self._expected = 0

    def follow(self, value: int) -> tuple[int, bool]:
        stale = value == self._seen
        lost = 0 if stale or self._seen is None else (value - self._expected) % 256 // 2
        self._expected = (self._expected if stale else value) + 2
        self._seen = value
        return lost, not stale


class GanglionCounter:
    """Numbers packets of two samples, modulo 100.

    Firmware 2 sends differences, so after a loss the values are wrong until the count restarts.
    """

    def __init__(self) -> None:
        self._last: int | None = None
        self._sound = True

    def follow(self, value: int) -> tuple[int, bool]:
        packets = 0 if self._last is None else max((value - self._last) % 100 - 1, 0)
        restarted = value == 0 or (value == 100 and self._last not in (99, 100))
        self._sound = restarted or (self._sound and not packets)
        self._last = value
        return 2 * packets, self._sound


class UnicornCounter:
    """Rises by one, in 32 bits. g.tec's library rounds it to a float32, which tells after 18 h."""

    def __init__(self) -> None:
        self._last: int | None = None

    def follow(self, value: int) -> tuple[int, bool]:
        step = 1 if self._last is None else (value - self._last) % 2**32
        self._last = value
        if value >= 2**24 and step <= 1 << (value.bit_length() - 24):
            return 0, True
        return (step - 1) % 2**32, True


class NoCounter:
    """For a board whose counter we do not know. Losses show only as samples arriving too slowly."""

    def follow(self, value: int) -> tuple[int, bool]:
        return 0, True


def mark_losses(counter: Counter, values: Samples, samples: Samples, bridge: int = 0) -> Samples:
    """Put a row of NaN wherever a sample is missing or unsound.

    A gap of at most `bridge` samples is filled with the sample that follows it instead.
    """
    pieces: list[Samples] = []
    start = 0
    for row, value in enumerate(values.tolist()):
        lost, sound = counter.follow(int(value))
        if not sound:
            samples[row] = np.nan
        if lost:
            filler = samples[row] if lost <= bridge else np.full(samples.shape[1], np.nan)
            pieces += [samples[start:row], np.tile(filler, (min(lost, MAX_GAP), 1))]
            start = row
    return np.concatenate([*pieces, samples[start:]]) if pieces else samples
