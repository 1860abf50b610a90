"""Which spectral lines to listen to: each light's harmonics, less those that cannot be heard."""

from typing import NamedTuple

from edgebci.config.signal import Decoder as DecoderTable
from edgebci.decoders.base import HIGHEST_SHARE, Setup
from edgebci.errors import InputError
from edgebci.frequencies import MAINS_MARGIN_HZ


class Line(NamedTuple):
    """A harmonic of the light of stimulus `owner`, counted from 0."""

    owner: int
    harmonic: int
    hz: float


def choose_lines(setup: Setup, table: DecoderTable) -> list[Line]:
    """List the lines, by class and then by harmonic."""
    rate_hz = setup.rate_hz
    # The mains' second harmonic is strong enough to fold over: at 125 Hz, 100 Hz lands on 25.
    hums = [abs(hz - rate_hz * round(hz / rate_hz)) for m in table.mains for hz in (m, 2 * m)]
    lines = []
    for owner, frequency in enumerate(setup.frequencies):
        for harmonic in range(1, table.n_harmonics + 1):
            hz = frequency * harmonic
            hums_here = any(abs(hz - hum) < MAINS_MARGIN_HZ for hum in hums)
            if hums_here and harmonic == 1:
                raise InputError(
                    f'Class "{setup.classes[owner + 1]}": sampled at {rate_hz:g} Hz, mains hum '
                    f"appears at {hz:g} Hz too. Choose another frequency, or set `mains_hz` under "
                    "[decoder] if your mains is the other one."
                )
            if hz < HIGHEST_SHARE * rate_hz and not hums_here:
                lines.append(Line(owner, harmonic, hz))
    return lines
