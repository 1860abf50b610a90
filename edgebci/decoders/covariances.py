"""The papers' front end: a band-pass around each line, stacked, and a sliding covariance."""

import numpy as np

from edgebci.config.signal import Decoder as DecoderTable
from edgebci.decoders.bands import butterworth_bandpass
from edgebci.decoders.base import HIGHEST_SHARE, Lap, Setup, untimed
from edgebci.errors import InputError
from edgebci.kernels.covariance import normalise_determinant, schaefer_covariance, sum_block
from edgebci.kernels.filters import filter_bank, spread_sections
from edgebci.kernels.jit import Floats

MAX_ROWS = 512


class BandCovariance:
    """Keeps `matrix`, the Schäfer covariance of the bands' last window, at unit determinant."""

    def __init__(self, setup: Setup, table: DecoderTable, lap: Lap = untimed) -> None:
        self._lap = lap
        settings, rate_hz, n_channels = table.mdm, setup.rate_hz, len(setup.channels)
        harmonics, half = table.n_harmonics, settings.half_band_hz
        lines = {round(f * h, 6) for f in setup.frequencies for h in range(1, harmonics + 1)}
        lines = {line for line in lines if line < HIGHEST_SHARE * rate_hz}
        if min(lines) <= half or max(lines) + half >= rate_hz / 2:
            raise InputError(
                f"[decoder.mdm] half_band_hz: {half:g} reaches 0 Hz or half the sample rate. "
                "Use a narrower band."
            )
        self.n_rows = n_rows = len(lines) * n_channels
        if n_rows > MAX_ROWS:
            raise InputError(
                f"{n_channels} channels in {len(lines)} bands make {n_rows} rows, and the limit is "
                f"{MAX_ROWS}. Under [decoder], list fewer `channels` or lower `harmonics`."
            )
        self.hop = max(2, round(settings.hop_s * rate_hz))
        n_blocks = max(1, round(settings.window_s * rate_hz / self.hop))
        self.settings: dict[str, float | str] = {
            "harmonics": harmonics,
            **settings.model_dump(include={"window_s", "half_band_hz", "band_order"}),
        }
        self.matrix = np.eye(n_rows)
        sections = [
            butterworth_bandpass(settings.band_order, line - half, line + half, rate_hz)
            for line in sorted(lines)
        ]
        self._taps = spread_sections(np.array(sections), n_channels)
        self._state = np.zeros((settings.band_order, 2, n_rows))
        self._offset = np.zeros(n_channels)
        self._blocks = np.zeros((n_blocks, self.hop, n_rows))
        self._sums = np.zeros((n_blocks, n_rows + 1, n_rows))
        self._slots = list(zip(self._blocks, self._sums, strict=True))
        self._work = np.zeros((2, n_rows))
        self._factor = np.zeros((n_rows, n_rows))
        self._n_hops = 0

    def reset(self) -> None:
        """Forget the signal so far."""
        self._n_hops = 0

    def push(self, samples: Floats) -> bool:
        """Take one hop. True once the window is full and `matrix` is current."""
        if self._n_hops == 0:
            self._offset[:] = samples[0]
            self._state[:] = 0.0
        block, sums = self._slots[self._n_hops % len(self._slots)]
        filter_bank(samples, self._offset, self._taps, self._state, block)
        self._lap("filter")
        sum_block(block, sums)
        self._n_hops += 1
        if self._n_hops < len(self._slots):
            return False
        schaefer_covariance(self._blocks, self._sums, self._work, self.matrix)
        normalise_determinant(self.matrix, self._factor)
        self._lap("covariance")
        return True
