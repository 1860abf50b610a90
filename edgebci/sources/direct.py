"""What the drivers that speak a board's wire protocol themselves have in common."""

import abc
import contextlib
import errno
import os
import select
import termios
import time
from collections.abc import Callable
from typing import Any

import serial

from edgebci.config.signal import Board
from edgebci.errors import DeviceError
from edgebci.sources.base import Source
from edgebci.sources.boards import SPECS, check_port, kind_of, wired_channels
from edgebci.sources.counters import mark_losses
from edgebci.sources.packets import Parser
from edgebci.sources.recording import Samples

_QUIET_S, _DRAIN_S = 0.1, 2.0
_LONGEST_WAIT_S = 0.05  # bytes end the wait, so there is no need to poll


class DirectSource(Source):
    """Needs no native library, so it works on a 64-bit Pi as installed."""

    stop_command: bytes
    driver = "direct"

    def __init__(self, board: Board) -> None:
        self._board, self._spec = board, SPECS[kind_of(board)]
        self.rate_hz, self.rail = float(self._spec.rate_hz), self._spec.rail_uv
        self.channels = wired_channels(board, self._spec)
        self._wire: Any = None

    def open(self) -> None:
        self._wire = self._connect()
        try:
            self._hush()
            self._parser = self._start()
        except BaseException:
            self.close()
            raise
        self._counter = self._spec.counter()

    def read(self) -> Samples:
        counters, samples = self._parser.feed(self._receive(0.0))
        samples, bridge = samples[:, : len(self.channels)], self._board.bridge_samples
        return mark_losses(self._counter, counters, samples, bridge)

    def wait(self, timeout_s: float) -> None:
        select.select([self._wire], [], [], max(timeout_s, _LONGEST_WAIT_S))

    def close(self) -> None:
        if self._wire is not None:
            with contextlib.suppress(DeviceError):
                self._send(self.stop_command)
            self._wire.close()
            self._wire = None

    @abc.abstractmethod
    def _start(self) -> Parser:
        """Set a silent board streaming, and give a fresh parser for it."""

    def _connect(self) -> Any:
        port = self._board.port or ""
        check_port(port)
        try:
            return serial.Serial(port, 115_200, exclusive=True)
        except (OSError, termios.error) as error:
            busy = getattr(error, "errno", None) in (errno.EAGAIN, errno.EBUSY)
            why = "is in use by another program: close it" if busy else "is not a serial port"
            raise DeviceError(f"{port} {why}") from error

    def _send(self, content: bytes) -> None:
        try:
            os.write(self._wire.fileno(), content)
        except OSError as error:
            raise DeviceError(f"the board has gone ({error.strerror})") from error

    def _receive(self, timeout_s: float, most: int = 1 << 16) -> bytes:
        if not select.select([self._wire], [], [], timeout_s)[0]:
            return b""
        with contextlib.suppress(OSError):
            if content := os.read(self._wire.fileno(), most):
                return content
        raise DeviceError("the board has been unplugged, or another program is reading it")

    def _receive_until(self, done: Callable[[bytes], bool], timeout_s: float) -> bytes:
        """Read no further than needed: the first samples may follow a reply at once."""
        content, deadline = b"", time.monotonic() + timeout_s
        while not done(content) and (left_s := deadline - time.monotonic()) > 0:
            content += self._receive(left_s, 1)
        return content

    def _hush(self) -> None:
        """Stop a stream that a killed process left running, and drain it."""
        self._send(self.stop_command)
        deadline = time.monotonic() + _DRAIN_S
        while self._receive(_QUIET_S) and time.monotonic() < deadline:
            pass
