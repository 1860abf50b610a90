"""The boards that we know, and what must be known of each before it is switched on."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from edgebci.config.signal import Board
from edgebci.errors import DeviceError, InputError
from edgebci.sources import counters

CYTON_UV_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)
UNICORN_UV_PER_COUNT = 4_500_000 / 50_331_642
BUILD_BRAINFLOW = "https://brainflow.readthedocs.io/en/stable/BuildBrainFlow.html"
# A saturated input can sit at 95% of full scale and still wiggle like EEG.
_USABLE = 0.9


class Spec(NamedTuple):
    """One kind of board. `electrodes` are the names of its inputs when the config gives none."""

    brainflow_name: str
    rate_hz: float
    electrodes: tuple[str, ...]
    counter: Callable[[], counters.Counter] = counters.NoCounter
    rail_uv: float = math.inf


def numbered(count: int) -> tuple[str, ...]:
    """Name inputs 1, 2, ...: the names that BrainFlow reports for OpenBCI are not the wiring."""
    return tuple(str(n) for n in range(1, count + 1))


_UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
SPECS = {
    "cyton": Spec("CYTON_BOARD", 250, numbered(8), counters.WrappingCounter, _USABLE * 187_500),
    "daisy": Spec("CYTON_DAISY_BOARD", 125, numbered(16), counters.DaisyCounter, _USABLE * 187_500),
    "ganglion": Spec(
        "GANGLION_BOARD", 200, numbered(4), counters.GanglionCounter, _USABLE * 15_686
    ),
    "unicorn": Spec("UNICORN_BOARD", 250, _UNICORN, counters.UnicornCounter, _USABLE * 750_000),
}
SPECS["ganglion_native"] = SPECS["ganglion"]._replace(brainflow_name="GANGLION_NATIVE_BOARD")


def kind_of(board: Board) -> str:
    """Give the board's kind in our spelling, however BrainFlow's name for it was written."""
    kind = board.kind.replace("-", "_").replace(" ", "_").removesuffix("_board")
    if kind == "ganglion" and board.port is None:
        return "ganglion_native"  # with no dongle, the computer's own Bluetooth
    return "daisy" if kind == "cyton_daisy" else kind


def wired_channels(board: Board, spec: Spec) -> tuple[str, ...]:
    """Name the inputs in use. Those past the end of `electrodes` are ignored."""
    if board.electrodes and len(board.electrodes) > len(spec.electrodes):
        raise InputError(
            f"[board] electrodes: {len(board.electrodes)} are listed, but a {board.kind} has "
            f"{len(spec.electrodes)} inputs. List what is wired to input 1, 2, and so on."
        )
    return tuple(board.electrodes or spec.electrodes)


def check_port(port: str) -> None:
    """Tell a missing port from a forbidden one, which drivers report alike."""
    if not Path(port).exists():
        raise DeviceError(f"{port} does not exist: plug the dongle in, or see /dev/serial/by-id")
    if not os.access(port, os.R_OK | os.W_OK):
        raise DeviceError(f"no permission to open {port}: add this user to the dialout group")
