"""How long to wait between attempts to reach a device."""

from collections.abc import Iterator

_FIRST_S, _LONGEST_S = 0.25, 5.0


def backoff() -> Iterator[float]:
    """Yield waits that double up to a limit, for ever."""
    wait_s = _FIRST_S
    while True:
        yield wait_s
        wait_s = min(2 * wait_s, _LONGEST_S)
