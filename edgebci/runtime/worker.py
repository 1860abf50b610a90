"""A thread for each output, so that the loop never waits on a wire."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Collection, Sequence

from edgebci.outputs.base import Driver
from edgebci.runtime.backoff import backoff
from edgebci.runtime.timing import Histogram

TEND_S = 0.1
# If the loop has not spoken for this long it is frozen, and the worker switches off by itself.
ORDERS_LAST_S = 0.35


class Worker:
    """Keeps one output at the levels last ordered, and reconnects it for ever.

    It holds levels, not a queue of commands, so there is nothing that could be delivered late.
    `problem` says why the output is down, and `failures` collects each loss of a working one.
    """

    def __init__(
        self, driver: Driver, channels: Sequence[int], kept: Collection[int], delivery: Histogram
    ) -> None:
        self.connected = False
        self.problem: str | None = None
        self.failures: deque[str] = deque(maxlen=8)
        self._driver, self._channels, self._kept = driver, channels, frozenset(kept)
        self._delivery, self._changed_at = delivery, 0.0
        driver.wanted = self._wanted
        self._orders: tuple[frozenset[int], float] = (frozenset(), 0.0)
        self._restated: deque[int] = deque()
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def order(self, on: frozenset[int], now: float, restated: Collection[int] = ()) -> None:
        """Give the levels that the loop decided on at `now`."""
        changed = on != self._orders[0]
        self._orders = (on, now)
        self._restated.extend(restated)
        if changed or restated:
            self._changed_at = time.perf_counter()
            self._wake.set()

    def close(self) -> None:
        """Start switching everything off."""
        self._closing.set()
        self._wake.set()

    def join(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def _wanted(self) -> frozenset[int]:
        on, ordered_at = self._orders
        return on if time.monotonic() - ordered_at < ORDERS_LAST_S else on & self._kept

    def _run(self) -> None:
        waits = backoff()
        while True:
            try:
                self._driver.open()
                self._serve()
            except Exception as error:  # whatever went wrong, the output is down and must be safe
                self.problem = str(error) or type(error).__name__
                if self.connected:
                    self.connected = False
                    self.failures.append(self.problem)
                    waits = backoff()
                    with contextlib.suppress(Exception):
                        self._switch_off_unkept()
            with contextlib.suppress(Exception):
                self._driver.close()
            if self._closing.wait(next(waits)):
                return

    def _switch_off_unkept(self) -> frozenset[int]:
        """Reach the safe state. A kept switch that is on is left alone, and never sent again."""
        on = self._wanted() & self._kept
        self._driver.write([channel for channel in self._channels if channel not in on], on)
        return on

    def _serve(self) -> None:
        sent = self._switch_off_unkept()
        self._restated.clear()
        self.connected, self.problem = True, None
        while not self._closing.is_set():
            self._wake.clear()
            restated = {self._restated.popleft() for _ in range(len(self._restated))}
            on = self._wanted()
            if changed := (on ^ sent) | restated:
                self._driver.write(
                    sorted(changed, key=lambda channel: (channel in on, channel)), on
                )
                sent = on
                if on == self._orders[0]:  # and not our own doing, for a frozen loop
                    self._delivery.add(time.perf_counter() - self._changed_at)
            else:
                self._driver.tend(on)
            if not self._closing.is_set():
                self._wake.wait(TEND_S)
        self._driver.write(self._channels, frozenset())
