"""What every output's driver does."""

import abc
from collections.abc import Callable, Sequence


def light_channel(position: int) -> int:
    """Give the channel of the config's first, second, ... light. Actions have those above 0."""
    return -position


class Driver(abc.ABC):
    """Talks to one device. Calls may block briefly, and raise DeviceError or OSError."""

    # Set by whoever gives the orders, so that one withdrawn during a wait is not sent after it.
    wanted: Callable[[], frozenset[int]] | None = None

    @abc.abstractmethod
    def open(self) -> None:
        """Connect, without switching anything on."""

    @abc.abstractmethod
    def write(self, channels: Sequence[int], on: frozenset[int]) -> None:
        """Send the level of these channels, in order. `on` holds every channel that is on."""

    def tend(self, on: frozenset[int]) -> None:  # noqa: B027
        """Check that the device is still there, and renew its lease if it keeps one."""

    def close(self) -> None:  # noqa: B027
        """Let go of the device, whatever state it is in."""

    def _still(self, on: frozenset[int]) -> frozenset[int]:
        return on & self.wanted() if self.wanted else on
