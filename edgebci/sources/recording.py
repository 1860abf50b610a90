"""A recording, whatever file it came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgebci.config import Config
from edgebci.names import REST, find_channels

Samples = NDArray[np.float64]


class Marker(NamedTuple):
    """A label at a sample, counted from the recording's first."""

    sample: int
    label: str


@dataclass(frozen=True)
class Recording:
    """EEG and its markers. `read` yields it from the start, in blocks of bounded size."""

    name: str
    rate_hz: float
    channels: tuple[str, ...]
    markers: Sequence[Marker]
    read: Callable[[], Iterator[Samples]]

    @classmethod
    def in_memory(
        cls,
        name: str,
        rate_hz: float,
        channels: Sequence[str],
        samples: Samples,
        markers: Sequence[Marker] = (),
    ) -> "Recording":
        return cls(name, rate_hz, tuple(channels), markers, lambda: iter([samples]))

    def blocks(self, channels: Sequence[str]) -> Iterator[Samples]:
        """Yield the named channels, in that order."""
        columns = find_channels(channels, self.channels, self.name)
        return (block[:, columns] for block in self.read())

    def samples(self, channels: Sequence[str] | None = None) -> Samples:
        """Read it all at once."""
        return np.concatenate(list(self.blocks(channels) if channels else self.read()))

    def cues(self, config: Config) -> list[Marker]:
        """Keep the markers that the config gives to a class, labelled with that class."""
        classes = {
            label: REST if entry.is_rest else entry.name
            for entry in config.classes
            for label in entry.markers
        }
        cues = {Marker(at, classes[label]) for at, label in self.markers if label in classes}
        return sorted(cues)
