"""The live loop."""

import contextlib
import signal
import time
from collections.abc import Callable, Iterator

from edgebci.config import Config
from edgebci.control.machine import Control
from edgebci.decoders.base import Decoder
from edgebci.decoders.stream import Stream
from edgebci.pipeline import SIGNAL, Event, Pipeline, rules_of
from edgebci.runtime.link import Link
from edgebci.runtime.outputs import Outputs
from edgebci.runtime.printer import logging_in_background
from edgebci.sources.base import Source

TICK_S = 0.05
_SHORTEST_SLEEP_S = 0.001


class Service:
    """Runs a decoder between a source and the config's outputs, until told to end."""

    def __init__(
        self, config: Config, source: Source, decoder: Decoder, emit: Callable[[Event], None]
    ) -> None:
        safety = config.safety
        self.control = Control(
            rules_of(config), armed=safety.start == "armed", pause_s=safety.pause_s
        )
        self.pipeline = Pipeline(Stream(decoder, source.rail), self.control, emit)
        self._rate_hz = source.rate_hz
        self._link = Link(source, decoder.setup.channels)
        self._outputs = Outputs(config)
        self._ending = False

    def run(self, until: Callable[[], bool] = lambda: False) -> None:
        """Loop until a signal, the end of a recording, or `until`. Outputs end safe."""
        with (
            self._ending_on_signals(),
            logging_in_background(),
            contextlib.ExitStack() as last,
            self._outputs,
            contextlib.suppress(EOFError),
        ):
            while not (self._outputs.settled or self._ending):
                time.sleep(0.005)
            # Letting go of a board can take seconds, so it comes after the outputs are safe.
            last.enter_context(self._link)
            while not (self._ending or until()):
                self._tick(time.monotonic())
                time.sleep(self._time_to_sleep())

    def _tick(self, now: float) -> None:
        self._outputs.report(self.control, now)
        samples, trouble = self._link.poll(now)
        if trouble:
            self.control.trouble(SIGNAL, trouble, now)
            self.pipeline.settle(now)
        self.pipeline.feed(samples, now)
        self.pipeline.settle(now)
        self._outputs.order(self.pipeline.levels, self.control.restated, now)

    def _time_to_sleep(self) -> float:
        """Wake when the hop's last sample is due, without spinning on a board that is late."""
        if not self._link.streaming:
            return TICK_S
        due_s = (self.pipeline.stream.samples_due - 1) / self._rate_hz
        return min(max(due_s, _SHORTEST_SLEEP_S, self._link.lag_s / 4), TICK_S)

    @contextlib.contextmanager
    def _ending_on_signals(self) -> Iterator[None]:
        def end(*_: object) -> None:
            self._ending = True

        numbers = [signal.SIGTERM, signal.SIGINT]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            numbers.append(signal.SIGHUP)
        before = {number: signal.signal(number, end) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
