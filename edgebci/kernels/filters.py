"""A causal bank of band-pass filters that keeps its state between blocks."""

import numpy as np

from edgebci.kernels.jit import Floats, kernel


def spread_sections(sections: Floats, n_channels: int) -> Floats:
    """Lay SciPy-style sections (bands, sections, 6) out for `filter_bank`: (sections, 5, rows)."""
    taps = sections[:, :, [0, 1, 2, 4, 5]].transpose(1, 2, 0)
    return np.ascontiguousarray(np.repeat(taps, n_channels, axis=2))


@kernel
def filter_bank(samples: Floats, offset: Floats, taps: Floats, state: Floats, out: Floats) -> None:
    """Run every channel through every band's biquads, in transposed direct form II.

        y = b0 x + s0;   s0 = b1 x - a1 y + s1;   s1 = b2 x - a2 y

    A band-pass ignores a constant, so taking the first sample as `offset`, with a zero `state`,
    equals starting from the steady state: an electrode's 60 mV leave no transient.

    samples (n, channels); offset (channels,); taps (sections, 5, rows); state (sections, 2, rows);
    out (n, rows), where row = band * channels + channel.
    """
    n_samples, n_channels = samples.shape
    n_rows = out.shape[1]
    for t in range(n_samples):
        for band in range(n_rows // n_channels):
            for c in range(n_channels):
                out[t, band * n_channels + c] = samples[t, c] - offset[c]
    for s in range(taps.shape[0]):
        for t in range(n_samples):
            for row in range(n_rows):
                x = out[t, row]
                y = taps[s, 0, row] * x + state[s, 0, row]
                state[s, 0, row] = taps[s, 1, row] * x - taps[s, 3, row] * y + state[s, 1, row]
                state[s, 1, row] = taps[s, 2, row] * x - taps[s, 4, row] * y
                out[t, row] = y
