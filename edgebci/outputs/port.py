"""A serial port that never blocks for long, and says why it failed."""

import errno
import termios
import time
from typing import Self

import serial

from edgebci.config.outputs import SerialOutput
from edgebci.errors import DeviceError
from edgebci.outputs.base import Driver

TIMEOUT_S = 0.15
_ADVICE = {
    errno.ENOENT: "plug the device in, or see /dev/serial/by-id; brltty may have taken the adapter",
    errno.EACCES: "add this user to the dialout group",
    errno.EAGAIN: "another program has it open",
    errno.EBUSY: "another program has it open",
}


class PortDriver(Driver):
    """What all serial protocols share. Subclasses give their usual speed and reset time."""

    baud = 9600
    reset_s = 0.0

    def __init__(self, table: SerialOutput) -> None:
        self._table = table
        self._port = serial.Serial(
            baudrate=table.baud or self.baud,
            timeout=TIMEOUT_S,
            write_timeout=TIMEOUT_S,
        )
        self._port.port = table.port

    def claiming(self, exclusive: bool) -> Self:
        """Choose whether to lock the port, and so to respect another process's lock."""
        self._port.exclusive = exclusive or None
        return self

    def open(self) -> None:
        try:
            self._port.open()
        except (OSError, ValueError, termios.error) as error:
            advice = _ADVICE.get(getattr(error, "errno", 0), f"is it a serial port? ({error})")
            raise DeviceError(f"{self._table.port} cannot be opened: {advice}") from error
        # Opening the port resets an Arduino, whose bootloader swallows what is sent meanwhile.
        time.sleep(self.reset_s if self._table.reset_s is None else self._table.reset_s)

    def tend(self, on: frozenset[int]) -> None:
        self._discard_input()  # raises once the adapter has been unplugged

    def close(self) -> None:
        self._port.close()

    def _discard_input(self) -> None:
        self._port.read(self._port.in_waiting)

    def _send(self, message: bytes) -> None:
        try:
            self._port.write(message)
        except serial.SerialTimeoutException as error:
            self._port.reset_output_buffer()  # or it would be delivered when the line unblocks
            raise DeviceError(f"{self._table.port} takes no more data") from error
