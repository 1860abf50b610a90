"""The live loop."""

import contextlib
import logging
import signal
import time
from collections.abc import Callable, Iterator

from edgebci.config import Config
from edgebci.control.machine import Control
from edgebci.decoders.base import Decoder
from edgebci.decoders.stream import Stream
from edgebci.pipeline import SIGNAL, Event, Pipeline, rules_of
from edgebci.runtime.adaptation import AdaptedState
from edgebci.runtime.link import Link
from edgebci.runtime.memory import LatchFile, Scribe
from edgebci.runtime.outputs import Outputs
from edgebci.runtime.panel import Panel
from edgebci.runtime.printer import logging_in_background
from edgebci.runtime.remote import Message
from edgebci.runtime.server import Server
from edgebci.sources.base import Source

log = logging.getLogger(__name__)

TICK_S = 0.05
_SHORTEST_SLEEP_S = 0.001
_STOP_PIN = "the emergency stop is pressed, or its wire is cut"


class Service:
    """Runs a decoder between a source and the config's outputs, until told to end."""

    def __init__(
        self,
        config: Config,
        source: Source,
        decoder: Decoder,
        emit: Callable[[Event], None],
        adapted: AdaptedState | None = None,
    ) -> None:
        self._config, self._emit, self._adapted = config, emit, adapted
        self._latch_file = LatchFile(config.state_dir)
        self._latch = self._latch_file.read()
        self._latch_scribe = Scribe("a stop or a lock", self._latch_file.write)
        safety = config.safety
        self.control = Control(
            rules_of(config),
            armed=self._may_start_armed(),
            pause_s=safety.pause_s,
            latch=self._latch,
            lock_sequence=safety.lock_sequence,
            lock_within_s=safety.lock_within_s,
        )
        self.pipeline = Pipeline(Stream(decoder, source.rail), self.control, self._on_event)
        self._rate_hz = source.rate_hz
        self._link = Link(source, decoder.setup.channels)
        self._outputs = Outputs(config)
        self._panel = Panel(safety)
        self._server = Server(config.path)
        self._last_command: Event | None = None
        self._stop_open = self._ending = False

    def run(self, until: Callable[[], bool] = lambda: False) -> None:
        """Loop until a signal, the end of a recording, or `until`. Outputs end safe."""
        with (
            self._ending_on_signals(),
            logging_in_background(),
            self._server,
            self._latch_scribe,
            self._adapted.scribe if self._adapted else contextlib.nullcontext(),
            contextlib.ExitStack() as last,
            self._outputs,
            self._panel,
            contextlib.suppress(EOFError),
        ):
            self._outputs.wait_until_settled(lambda: self._ending)
            # Letting go of a board can take seconds, so it comes after the outputs are safe.
            last.enter_context(self._link)
            if self.control.status.state != "armed" and not self.control.calibrating:
                log.info("nothing will fire until: edgebci arm")
            while not (self._ending or until()):
                self._tick(time.monotonic())
                time.sleep(self._time_to_sleep())

    def _may_start_armed(self) -> bool:
        config, armed = self._config, self._config.safety.start == "armed"
        try:
            self._latch_file.write(self._latch)
        except OSError as error:
            risky = config.safety.stop_pin is not None or any(map(config.moves, config.outputs))
            log.warning(
                "%s cannot be written (%s), so a stop would be forgotten at a restart%s. "
                "Set `state_dir` under [safety].",
                self._latch_file.path,
                error.strerror,
                ": starting disarmed" if armed and risky else "",
            )
            return armed and not risky
        return armed

    def _tick(self, now: float) -> None:
        control, pipeline = self.control, self.pipeline
        self._stop_open = self._panel.stop_is_open()
        if self._stop_open:
            control.stop(_STOP_PIN, now)
        self._outputs.report(control, now)
        samples, trouble = self._link.poll(now)
        if trouble:
            control.trouble(SIGNAL, trouble, now)
        self._server.answer(lambda request: self._obey(request, now), now)
        pipeline.settle(now)
        pipeline.feed(samples, now)
        self._outputs.order(pipeline.levels, control.restated, control.listening, now)
        self._panel.show(control.status.state, now)
        if control.latch != self._latch:
            self._latch = control.latch
            self._latch_scribe.note(control.latch)
        if self._adapted:
            self._adapted.keep()

    def _obey(self, request: Message, now: float) -> Message:
        match request["command"]:
            case "stop":
                self.control.stop("stopped by command", now)
            case "arm" if self._stop_open:
                return {"error": f"Not armed: {_STOP_PIN}. Release it first."}
            case "arm":
                self.control.arm()
            case "forget":
                if self._adapted:
                    self._adapted.forget()
            case "status":
                pass
            case _:
                return {"error": "The commands are status, arm, stop and forget."}
        return {
            "config": str(self._config.path.resolve()),
            **self.control.status._asdict(),
            "latched": self.control.latch is not None,
            "t": round(self.pipeline.stream.t, 3),
            "board_connected": self._link.streaming,
            "dropped": self.pipeline.dropped or None,
            "outputs": self._outputs.describe(self.control.levels(now)),
            "last_command": self._last_command,
        }

    def _on_event(self, event: Event) -> None:
        if event["event"] == "command":
            self._last_command = event
            self._panel.signals.play("command", time.monotonic())
        self._emit(event)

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
