"""Puts a live device together from a config."""

import itertools
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING

from edgebci.config import Config
from edgebci.control.machine import LOCKED
from edgebci.decoders.choose import build_decoder
from edgebci.decoders.stream import Stream
from edgebci.errors import EdgebciError, InputError
from edgebci.model import Model
from edgebci.pipeline import Event
from edgebci.runtime.adaptation import AdaptedState
from edgebci.runtime.service import Service
from edgebci.sources.base import Source
from edgebci.sources.boards import numbered
from edgebci.sources.paced import PacedSource
from edgebci.sources.recording import Recording

if TYPE_CHECKING:
    from edgebci.emulators.wearer import Wearer
    from edgebci.training.guided import Cue

log = logging.getLogger(__name__)


def build_source(config: Config) -> Source:
    """Build, but do not open, the config's board."""
    if config.board is None:
        raise InputError(
            f"{config.path} has no [board]. Add one; `edgebci init` writes an example."
        )
    if config.board.kind == "simulated":
        wearer, channels = _simulated_wearer(config)
        turns = [step for entry in config.stimuli for step in ((8.0, None), (5.0, entry.frequency))]
        blocks = itertools.chain.from_iterable(map(wearer.blocks, itertools.repeat(turns)))
        return PacedSource(wearer.rate_hz, channels, blocks)

    from edgebci.sources.brainflow import BrainFlowSource

    try:
        return BrainFlowSource(config.board)
    except InputError as error:
        raise InputError(f"{config.path}: {error}") from None


def build_service(
    config: Config,
    source: Source,
    model: Model | None,
    emit: Callable[[Event], None],
    *,
    remember: bool = False,
) -> Service:
    """Build the service, with its kernels loaded so that no hop has to wait for the compiler.

    Only if it is to `remember` does it resume and save what the decoder learns.
    """
    Stream(build_decoder(config, source.rate_hz, source.channels, model)).warm_up()
    decoder = build_decoder(config, source.rate_hz, source.channels, model)
    adapts = remember and config.decoder.adapts
    adapted = AdaptedState(decoder.means, config.state_dir) if adapts else None
    return Service(config, source, decoder, emit, adapted)


def run_guided(config: Config, announce: Callable[["Cue"], None]) -> Recording:
    """Take the wearer through a guided run. No action is carried out meanwhile."""
    from edgebci.training.calibrate import method_for
    from edgebci.training.guided import GuidedRun

    wearer = None
    if config.board and config.board.kind == "simulated":
        wearer, channels = _simulated_wearer(config)
        source: Source = PacedSource(wearer.rate_hz, channels, wearer.blocks())
    else:
        source = build_source(config)
    frequencies = {entry.name: entry.frequency for entry in config.stimuli}

    def cue(given: "Cue") -> None:
        announce(given)
        if wearer:
            wearer.gaze_hz = frequencies.get(given.class_name or "")

    method = method_for(config, source.rate_hz, source.channels)
    Stream(method.probe()).warm_up()
    guided = GuidedRun(config, method.setup, cue)
    service = Service(_lights_only(config), source, guided, lambda event: None)
    control = service.control
    control.calibrating = True
    service.run(until=lambda: guided.done or control.latch not in (None, LOCKED))
    if control.latch not in (None, LOCKED):
        raise EdgebciError(f"The device is stopped: {control.status.reason}. Run it, and arm it.")
    if not guided.done:
        raise EdgebciError("The calibration was cancelled. Nothing was saved.")
    return guided.recording()


def _lights_only(config: Config) -> Config:
    outputs = {
        name: table for name, table in config.outputs.items() if name == config.lights.output
    }
    safety = config.safety.model_copy(update={"start": "disarmed"})
    return config.model_copy(update={"outputs": outputs, "actions": [], "safety": safety})


def _simulated_wearer(config: Config) -> tuple["Wearer", tuple[str, ...]]:
    from edgebci.emulators.wearer import Wearer

    log.warning("the wearer is simulated: this is not EEG")
    channels = tuple((config.board and config.board.electrodes) or numbered(8))
    return Wearer(250.0, len(channels)), channels
