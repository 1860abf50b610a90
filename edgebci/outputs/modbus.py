"""Modbus RTU relay boards. Channel n is coil n - 1."""

import struct
import time
from collections.abc import Sequence

from edgebci.config.outputs import SerialOutput
from edgebci.errors import DeviceError
from edgebci.outputs.port import PortDriver

READ_COILS, WRITE_COIL = 1, 5


def with_crc(body: bytes) -> bytes:
    """Append the CRC-16 of Modbus."""
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return body + crc.to_bytes(2, "little")


class ModbusDriver(PortDriver):
    """Each write must be echoed, and the coils are read back in between."""

    def __init__(self, table: SerialOutput, channels: Sequence[int]) -> None:
        super().__init__(table)
        self._n_coils = max(channels)
        self._opened: set[int] = set()

    def write(self, channels: Sequence[int], on: frozenset[int]) -> None:
        failure = None
        for channel in channels:
            if failure and channel in on:
                break  # but go on switching off: a board that cannot answer may still listen
            try:
                self._write_coil(channel, on)
            except DeviceError as error:
                failure = error
        if failure:
            raise failure
        self._opened = (self._opened | set(channels)) - on

    def tend(self, on: frozenset[int]) -> None:
        n_bytes = -(-self._n_coils // 8)
        reply = self._ask(READ_COILS, 0, self._n_coils, bytes([n_bytes]), 5 + n_bytes)
        coils = int.from_bytes(reply[3:-2], "little")
        if stuck := [channel for channel in self._opened if coils >> (channel - 1) & 1]:
            raise DeviceError(f"relay {min(stuck)} is on although it was switched off")

    def _write_coil(self, channel: int, on: frozenset[int]) -> None:
        def attempt() -> None:
            value = 0xFF00 if channel in self._still(on) else 0
            self._ask(WRITE_COIL, channel - 1, value, struct.pack(">HH", channel - 1, value), 8, 1)

        try:
            attempt()
        except DeviceError:
            attempt()

    def _ask(
        self, function: int, address: int, value: int, start: bytes, size: int, tries: int = 2
    ) -> bytes:
        request = with_crc(struct.pack(">BBHH", self._table.unit, function, address, value))
        for _ in range(tries):
            time.sleep(max(40 / self._port.baudrate, 0.002))  # silence is what ends an RTU frame
            self._discard_input()
            self._send(request)
            reply = self._port.read(size)
            if len(reply) > 4 and reply == with_crc(reply[:-2]):
                if len(reply) == size and reply.startswith(request[:2] + start):
                    return reply
                if reply[1] == function | 0x80:
                    raise DeviceError(f"the relay board refused (Modbus exception {reply[2]})")
        raise DeviceError(
            f"Modbus unit {self._table.unit} does not answer: check `unit` and `baud`"
        )
