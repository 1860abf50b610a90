"""Times rivals in turn within one run, so that the machine's noise falls on all of them."""

import statistics
import time

import numpy as np

_EVICT = np.zeros(64 << 17)  # 64 MB, more than the last level of cache


def race(rivals, rounds=30, calls=50, paced_s=None):
    """Give each rival's median seconds per call. Paced calls come after a sleep, caches cold."""
    times = {name: [] for name in rivals}
    for call in rivals.values():
        call()
    for _ in range(rounds):
        for name, call in rivals.items():
            for _ in range(1 if paced_s else calls):
                if paced_s:
                    np.add(_EVICT, 1, out=_EVICT)
                    time.sleep(paced_s)
                started = time.perf_counter()
                call()
                times[name].append(time.perf_counter() - started)
    return {name: statistics.median(values) for name, values in times.items()}


def show(what, times, ours="edgebci", peer="pyRiemann"):
    ratio = times[peer] / times[ours]
    print(
        f"{what:<34}{1e6 * times[ours]:9.1f} us  {peer} {1e6 * times[peer]:9.1f} us {ratio:6.1f}x"
    )
