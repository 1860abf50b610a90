"""A g.tec Unicorn Hybrid Black, as it appears on a Bluetooth serial device."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

from edgebci.emulators.cyton import as_24_bit
from edgebci.emulators.terminal import SerialDevice
from edgebci.sources.boards import UNICORN_UV_PER_COUNT
from edgebci.sources.recording import Samples
from edgebci.sources.unicorn import ACKNOWLEDGED, START, STOP

FRAMES_PER_S = 250


def unicorn_frame(counter: int, microvolts: Samples, battery: int = 15) -> bytes:
    """Encode 8 channels as the 45 bytes that the headset sends."""
    eeg = as_24_bit(microvolts / UNICORN_UV_PER_COUNT)
    return bytes([0xC0, 0, battery]) + eeg + bytes(12) + counter.to_bytes(4, "little") + b"\r\n"


class Unicorn(SerialDevice):
    """Streams `blocks` of microvolts in real time. `tamper` may change or swallow each frame."""

    def __init__(self, path: Path, blocks: Iterator[Samples]) -> None:
        super().__init__(path)
        self.tamper: Callable[[bytes], bytes] = lambda frame: frame
        self.battery = 15
        self._rows = (row for block in blocks for row in block)
        self._heard, self._n_frames = b"", 0
        self._started: float | None = None

    def power_on(self) -> None:
        self._started = None

    def receive(self, content: bytes) -> None:
        for byte in content:
            self._heard = (self._heard + bytes([byte]))[-3:]
            if self._heard in (START, STOP):
                self._started = time.monotonic() if self._heard == START else None
                self._n_frames = 0
                self.send(ACKNOWLEDGED)

    def tick(self) -> None:
        while self._started and self._n_frames < (time.monotonic() - self._started) * FRAMES_PER_S:
            if (row := next(self._rows, None)) is None:
                return
            self._n_frames += 1
            self.send(self.tamper(unicorn_frame(self._n_frames, row, self.battery)))
