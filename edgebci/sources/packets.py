"""Cuts a board's byte stream into packets, and finds its place again after garbage."""

import struct
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgebci.sources.boards import CYTON_UV_PER_COUNT, UNICORN_UV_PER_COUNT
from edgebci.sources.recording import Samples


class Layout(NamedTuple):
    """A packet with no checksum: fixed ends, a counter, and 8 signed 24-bit big-endian values."""

    size: int
    head: bytes
    tails: tuple[bytes, ...]
    counter: Callable[[bytes, int], int]
    modulus: int
    eeg_at: int
    uv_per_count: float


CYTON = Layout(
    size=33,
    head=b"\xa0",
    tails=tuple(bytes([end]) for end in range(0xC0, 0xC7)),
    counter=lambda stream, at: stream[at + 1],
    modulus=256,
    eeg_at=2,
    uv_per_count=CYTON_UV_PER_COUNT,
)
UNICORN = Layout(
    size=45,
    head=b"\xc0\x00",
    tails=(b"\r\n",),
    counter=lambda stream, at: struct.unpack_from("<I", stream, at + 39)[0],
    modulus=2**32,
    eeg_at=3,
    uv_per_count=UNICORN_UV_PER_COUNT,
)


class Parser:
    """Once out of step it believes a packet only if the next one continues its count."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._pending = b""
        self._in_step = True
        self.last_packet = b""

    def feed(self, content: bytes) -> tuple[Samples, Samples]:
        """Give the counters (n,) and the microvolts (n, 8) of the packets that are now whole."""
        layout, stream, at = self._layout, self._pending + content, 0
        counters, values = [], []
        while at + layout.size * (1 if self._in_step else 2) <= len(stream):
            if not (self._framed(stream, at) and (self._in_step or self._continues(stream, at))):
                self._in_step, at = False, at + 1
                continue
            self._in_step, self.last_packet = True, stream[at : at + layout.size]
            counters.append(layout.counter(stream, at))
            values.append(self.last_packet[layout.eeg_at : layout.eeg_at + 24])
            at += layout.size
        self._pending = stream[at:]
        # Read as overlapping 32-bit words, each value is a word's top three bytes.
        words = np.ndarray((len(values), 8), ">i4", b"".join(values) + b"\0", strides=(24, 3))
        return np.array(counters, float), (words >> 8) * layout.uv_per_count

    def _framed(self, stream: bytes, at: int) -> bool:
        head, tails, end = self._layout.head, self._layout.tails, at + self._layout.size
        return stream.startswith(head, at) and stream.endswith(tails, at, end)

    def _continues(self, stream: bytes, at: int) -> bool:
        layout, following = self._layout, at + self._layout.size
        step = (layout.counter(stream, following) - layout.counter(stream, at)) % layout.modulus
        return step == 1 and self._framed(stream, following)


class DaisyParser(Parser):
    """Pairs packets as BrainFlow does: an even one holds channels 9 to 16 and gives the counter."""

    def __init__(self) -> None:
        super().__init__(CYTON)
        self._even = (0.0, np.zeros(8))

    def feed(self, content: bytes) -> tuple[Samples, Samples]:
        counters, rows = [], []
        for counter, half in zip(*super().feed(content), strict=True):
            if counter % 2 == 0:
                self._even = (counter, half)
            else:
                counters.append(self._even[0])
                rows.append((half, self._even[1]))
        return np.array(counters), np.array(rows).reshape(-1, 16)
