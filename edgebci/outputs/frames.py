"""The frames of the edgebci serial protocol, which docs/protocol.md specifies."""

import binascii
import enum
import struct
from collections.abc import Iterable
from typing import NamedTuple

VERSION = 1


class Outcome(enum.IntEnum):
    """What the device did with an order. All but OK leave every motion off."""

    OK = 0
    EXPIRED = 1
    LOCKED_OUT = 2
    OPPOSED = 3
    HALTED = 4


class Order(NamedTuple):
    """Host to device. The lease runs from `stamp_ms`, the last clock reading that the host saw."""

    number: int
    motions: int
    lease_ms: int
    stamp_ms: int
    light_1_chz: int = 0
    light_2_chz: int = 0
    light_3_chz: int = 0
    light_4_chz: int = 0


class Reply(NamedTuple):
    """Device to host, one for each order."""

    number: int
    outcome: int
    motions: int
    clock_ms: int


class Framing:
    """A sync byte, the version, the fields, and a CRC-16/CCITT-FALSE; all big-endian."""

    def __init__(self, sync: int, fields: str) -> None:
        self._head, self._fields = bytes([sync, VERSION]), struct.Struct(">" + fields)
        self.size = self._fields.size + 4

    def encode(self, fields: Iterable[int]) -> bytes:
        body = self._head + self._fields.pack(*fields)
        return body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2)

    def decode(self, frame: bytes) -> tuple[int, ...] | None:
        """Give the fields of exactly one whole, sound frame."""
        whole = len(frame) == self.size and frame.startswith(self._head)
        if whole and binascii.crc_hqx(frame, 0xFFFF) == 0:
            return self._fields.unpack(frame[2:-2])
        return None


ORDERS, REPLIES = Framing(0xA5, "BBHI4H"), Framing(0x5A, "BBBI")
