"""The likelihood that a steady response began at each of the last few seconds' hops.

A line's re-centred samples are u = a + noise. The response a is unknown but constant during a
gaze, and Gaussian with a signal-to-noise ratio snr[i] per hop along each axis i of its class mean.
Sums of u are kept for every possible onset, in a ring: the onset `age` hops ago is in slot
(newest - age) mod onsets. As in `lines`, n is twice the number of channels.
"""

import math

from edgebci.kernels.jit import Floats, Ints, kernel


@kernel
def accumulate(
    samples: Floats, weights: Floats, axes: Floats, newest: int, sums: Floats, totals: Floats
) -> None:
    """Start a new onset in slot `newest`, then add to all: S += w axes u, and T += w.

    samples (lines, n); weights (lines,); axes (lines, n, n), one a row; sums (lines, n, onsets);
    totals (lines, onsets).
    """
    n_lines, n, n_onsets = sums.shape
    for g in range(n_lines):
        totals[g, newest] = 0.0
        for slot in range(n_onsets):
            totals[g, slot] += weights[g]
        for i in range(n):
            along = 0.0
            for j in range(n):
                along += axes[g, i, j] * samples[g, j]
            along *= weights[g]
            sums[g, i, newest] = 0.0
            for slot in range(n_onsets):
                sums[g, i, slot] += along


@kernel
def log_ratios(
    sums: Floats, totals: Floats, snr: Floats, owners: Ints, newest: int, work: Floats, out: Floats
) -> None:
    """Compute the log likelihood ratio of each class against rest, for each onset.

        out = Σ_lines Σ_i [ S_i² snr_i / (1 + snr_i T) - log(1 + snr_i T) / 2 ]

    sums, totals as in `accumulate`; snr (lines, n); owners (lines,), each line's class;
    work (2, onsets); out (classes, onsets), by age.
    """
    n_lines, n, n_onsets = sums.shape
    out[:] = 0.0
    for g in range(n_lines):
        work[0], work[1] = 0.0, 1.0
        for i in range(n):
            ratio = snr[g, i]
            for slot in range(n_onsets):
                spread = 1.0 + ratio * totals[g, slot]
                work[0, slot] += sums[g, i, slot] ** 2 * ratio / spread
                work[1, slot] *= spread
        for slot in range(n_onsets):
            age = newest - slot if slot <= newest else newest - slot + n_onsets
            out[owners[g], age] += work[0, slot] - 0.5 * math.log(work[1, slot])


@kernel
def weigh_onsets(
    ratios: Floats, oldest: Ints, youngest: int, recent: tuple[int, int], out: Floats
) -> None:
    """Average each class's likelihood ratio over its onsets, each against the best rival's.

        v[age] = ratio[age] - max(0, the other classes' ratio[age]),    for age < oldest
        out[0] = log mean exp v
        out[1] = the share of that mean due to ages of `youngest` or more
        out[2] = the class's largest ratio, over the `recent` range of ages

    ratios (classes, onsets); oldest (classes,), at least 1; out (3, classes).
    """
    n_classes, n_onsets = ratios.shape
    for k in range(n_classes):
        peak, total, mature, best = -math.inf, 0.0, 0.0, -math.inf
        for age in range(recent[0], recent[1]):
            best = max(best, ratios[k, age])
        for age in range(min(oldest[k], n_onsets)):
            rival = 0.0
            for other in range(n_classes):
                if other != k:
                    rival = max(rival, ratios[other, age])
            value = ratios[k, age] - rival
            if value > peak:  # keep the sums relative to the largest term, or they overflow
                shrink = math.exp(peak - value)
                peak, total, mature, term = value, total * shrink, mature * shrink, 1.0
            else:
                term = math.exp(value - peak)
            total += term
            if age >= youngest:
                mature += term
        out[0, k], out[1, k], out[2, k] = peak + math.log(total / n_onsets), mature / total, best


@kernel
def persistence(
    sums: Floats,
    totals: Floats,
    snr: Floats,
    owners: Ints,
    slots: tuple[int, int, int],
    share: float,
    out: Floats,
) -> None:
    """Compute the log likelihood ratio of "the same response goes on" against rest, for this hop.

    The response is estimated from the hops between slots[2] and slots[1], which must not overlap
    the newest one, slots[0], and is expected at only a `share` of its size:

        a_i = share S_i max(snr_i / (1 + snr_i T), 1 / T - n / |S|²)
        out = Σ_lines Σ_i w (2 a_i u_i - a_i²)

    The second factor, of James and Stein's form, takes over when the response outgrows its mean.

    out (classes,); the rest as in `log_ratios`.
    """
    newest, until, since = slots
    n = sums.shape[1]
    out[:] = 0.0
    for g in range(sums.shape[0]):
        total = totals[g, since] - totals[g, until]
        power = 1e-300
        for i in range(n):
            power += (sums[g, i, since] - sums[g, i, until]) ** 2
        evident = 1.0 / (total + 1e-9) - n / power
        for i in range(n):
            gain = share * max(snr[g, i] / (1.0 + snr[g, i] * total), evident)
            response = gain * (sums[g, i, since] - sums[g, i, until])
            out[owners[g]] += response * (2.0 * sums[g, i, newest] - totals[g, newest] * response)
