"""The live loop."""

import contextlib
import gc
import logging
import signal
import time
from collections.abc import Callable, Iterator

from edgebci.config import Config
from edgebci.control.machine import LOCKED, Control, Status
from edgebci.decoders.base import Decoder
from edgebci.decoders.stream import Stream
from edgebci.pipeline import SIGNAL, Event, Pipeline, rules_of
from edgebci.runtime.adaptation import AdaptedState
from edgebci.runtime.link import Link
from edgebci.runtime.memory import LatchFile, Scribe
from edgebci.runtime.outputs import Outputs
from edgebci.runtime.panel import Panel
from edgebci.runtime.printer import logging_in_background
from edgebci.runtime.priority import favoured
from edgebci.runtime.remote import Message
from edgebci.runtime.server import Server
from edgebci.runtime.systemd import Watchdog
from edgebci.runtime.timing import Timings
from edgebci.sources.base import Source

log = logging.getLogger(__name__)

TICK_S = 0.05
_HANDOVER_S = 0.0005  # lets a worker write its command before the housekeeping takes the GIL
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
        timings: Timings | None = None,
        *,
        dry: bool = False,
    ) -> None:
        self._config, self._emit, self._adapted = config, emit, adapted
        self.timings = timings or Timings()
        self.timings.hop_s = decoder.hop / source.rate_hz
        self._latch_file = LatchFile(config.state_dir)
        self._latch: Status | None = None
        self._latch_scribe = Scribe("a stop or a lock", self._latch_file.write)
        safety = config.safety
        self.control = Control(
            rules_of(config),
            armed=False,
            pause_s=safety.pause_s,
            lock_sequence=safety.lock_sequence,
            lock_within_s=safety.lock_within_s,
        )
        self.pipeline = Pipeline(Stream(decoder, source.rail), self.control, self._on_event)
        self._link = Link(source, decoder.setup.channels, self.timings)
        self._outputs = Outputs(config, self.timings.delivery, dry=dry)
        self._panel = Panel(safety)
        self._server = Server(config.path)
        self._last_command: Event | None = None
        self._events: list[Event] = []
        self._watchdog = Watchdog()
        self._stop_open = self._ending = False
        self.signals = self._panel.signals
        self.note: str | None = None  # on a calibration, for `status`
        self.spotlight: str | None = None  # the only class whose light may flicker
        self.may_calibrate = self.wants_calibration = False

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
            self._recall()
            # Letting go of a board can take seconds, so it comes after the outputs are safe.
            last.enter_context(self._link)
            last.enter_context(self._watchdog)
            last.enter_context(favoured(self._config.realtime))
            gc.freeze()  # or a full collection would walk all of numba, in the middle of a hop
            gc.enable()
            self.timings.ready()
            if self.control.status.state != "armed" and not self.control.calibrating:
                log.info("nothing will fire until: edgebci arm")
            while not (self._ending or self.wants_calibration or until()):
                self._tick(time.monotonic())
                self._link.sleep(self.pipeline.stream.samples_due, TICK_S)

    def _recall(self) -> None:
        """Take up the latch. The socket is open by now, so no stop can slip between the two."""
        config, armed = self._config, self._config.safety.start == "armed"
        self._latch = self._latch_file.read()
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
            armed = armed and not risky
        if armed:
            self.control.arm()
        self.control.latch = self._latch

    def _tick(self, now: float) -> None:
        """Do what lies between a sample and the wire, and only then the rest."""
        control, pipeline, timings = self.control, self.pipeline, self.timings
        timings.start()
        self._stop_open = self._panel.stop_is_open()
        if self._stop_open:
            control.stop(_STOP_PIN, now)
        self._outputs.report(control, now)
        samples, trouble = self._link.poll(now)
        if trouble:
            control.trouble(SIGNAL, trouble, now)
        self._server.answer(lambda request: self._obey(request, now), now)
        if pressed_for := self._panel.button_request(now):
            self._obey({"command": pressed_for}, now)
        pipeline.settle(now)
        timings.lap("acquire")
        n_hops = pipeline.feed(samples, now)
        timings.lap("decide")
        lit = [self.spotlight] if self.spotlight else pipeline.stream.decoder.setup.classes
        self._outputs.order(
            pipeline.levels, control.restated, lit if control.listening else (), now
        )
        timings.lap("output")
        if self._events:
            time.sleep(_HANDOVER_S)
        timings.finish(n_hops)
        self._keep_house(now)

    def _keep_house(self, now: float) -> None:
        control, stream = self.control, self.pipeline.stream
        for offset, label in self._link.markers(now):
            t = stream.t + offset / stream.decoder.setup.rate_hz
            self.pipeline.report("marker", {"t": round(t, 4), "label": label})
        for event in self._events:
            self._emit(event)
        self._events.clear()
        self._panel.show(control.status.state, now)
        if control.latch != self._latch:
            self._latch = control.latch
            self._latch_scribe.note(control.latch)
        if self._adapted:
            self._adapted.keep()
        self._watchdog.feed(now)

    def _obey(self, request: Message, now: float) -> Message:
        match request["command"]:
            case "stop":
                self.control.stop("stopped by command", now)
            case "arm" if self._stop_open:
                return {"error": f"Not armed: {_STOP_PIN}. Release it first."}
            case "arm" | "calibrate" if self.control.calibrating:
                return {"error": "A calibration is under way. Wait for it, or `edgebci stop` it."}
            case "calibrate" if not self.may_calibrate or self.control.latch not in (None, LOCKED):
                return {"error": "Not calibrating: the device is stopped, or is not on a board."}
            case "calibrate":
                self.wants_calibration, self.note = True, "Calibrating: sit still."
            case "arm":
                self.control.arm()
            case "forget":
                if self._adapted:
                    self._adapted.forget()
            case "status":
                pass
            case _:
                return {"error": "The commands are status, arm, stop, forget and calibrate."}
        return {
            "config": str(self._config.path.resolve()),
            **self.control.status._asdict(),
            "latched": self.control.latch is not None,
            "t": round(self.pipeline.stream.t, 3),
            "board_connected": self._link.streaming,
            "dropped": self.pipeline.dropped or None,
            "outputs": self._outputs.describe(self.control.levels(now)),
            "calibration": self.note,
            "latency": self.timings.summary(),
            "last_command": self._last_command,
        }

    def _on_event(self, event: Event) -> None:
        if event["event"] == "command":
            self._last_command = event
            self.signals.play("command", time.monotonic())
        self._events.append(event)

    @contextlib.contextmanager
    def _ending_on_signals(self) -> Iterator[None]:
        def end(*_: object) -> None:
            self._ending, self.wants_calibration = True, False

        numbers = [signal.SIGTERM, signal.SIGINT]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            numbers.append(signal.SIGHUP)
        before = {number: signal.signal(number, end) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
