"""What the loop needs of a live source."""

from typing import Protocol

from edgebci.sources.recording import Samples


class Source(Protocol):
    """A board. `rail` is the size beyond which its samples are not to be trusted."""

    rate_hz: float
    channels: tuple[str, ...]
    rail: float

    def open(self) -> None:
        """Connect and start streaming, or raise DeviceError. This may take seconds."""

    def read(self) -> Samples:
        """Take what has arrived, (n, channels) in microvolts, without waiting.

        Lost samples are rows of NaN. Raises DeviceError if the board has gone, and EOFError if
        there will never be more.
        """

    def close(self) -> None:
        """Let go of the board, whatever state it is in. This may take seconds."""
