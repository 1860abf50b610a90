"""Things on the far end of a serial output, which note what they were told and when."""

import time
from pathlib import Path
from typing import NamedTuple

from edgebci.emulators.terminal import SerialDevice


class Change(NamedTuple):
    """A channel's new level, at a time on the monotonic clock."""

    at: float
    channel: int
    on: bool


class Actuator(SerialDevice):
    """Keeps every byte that it `received`, which channels are `on`, and their `changes`."""

    tick_s = 0.02

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.received = bytearray()
        self.changes: list[Change] = []
        self.on: frozenset[int] = frozenset()
        self._pending = bytearray()

    def unplug(self) -> None:
        super().unplug()
        self._pending.clear()
        for channel in self.on:  # its power came by the same cable
            self._set(channel, False)

    def receive(self, content: bytes) -> None:
        self.received += content
        self._pending += content
        while used := self._obey(bytes(self._pending)):
            del self._pending[:used]

    def _obey(self, pending: bytes) -> int:
        """Act on the first message, and give the number of bytes that are done with."""
        return len(pending)

    def _set(self, channel: int, on: bool) -> None:
        if on != (channel in self.on):
            self.changes.append(Change(time.monotonic(), channel, on))
            self.on ^= {channel}


class LcusRelay(Actuator):
    """A relay board that holds its state and never answers."""

    def _obey(self, pending: bytes) -> int:
        if len(pending) < 4:
            return 0
        if pending[0] != 0xA0 or pending[3] != sum(pending[:3]) % 256:
            return 1
        self._set(pending[1], bool(pending[2]))
        return 4
