"""What every output's driver does."""

import abc
from collections.abc import Sequence
from typing import Protocol


def light_channel(position: int) -> int:
    """Give the channel of the config's first, second, ... light. Actions have those above 0."""
    return -position


class Driver(Protocol):
    """Talks to one device. Calls may block briefly, and raise DeviceError or OSError."""

    def open(self) -> None:
        """Connect, without switching anything on."""

    @abc.abstractmethod
    def write(self, channels: Sequence[int], on: frozenset[int]) -> None:
        """Send the level of these channels, in order. `on` holds every channel that is on."""

    def tend(self, on: frozenset[int]) -> None:
        """Check that the device is still there, and renew its lease if it keeps one."""

    def close(self) -> None:
        """Let go of the device, whatever state it is in."""
