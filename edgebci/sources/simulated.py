"""`kind = "simulated"`: a simulated wearer in place of a board."""

import logging
from collections.abc import Iterator

from edgebci.config import Config
from edgebci.emulators.wearer import TYPICAL, Wearer
from edgebci.sources.boards import numbered
from edgebci.sources.paced import PacedSource
from edgebci.sources.recording import Samples

log = logging.getLogger(__name__)
_RATE_HZ, _REST_S, _GAZE_S = 250.0, 8.0, 5.0


class SimulatedSource(PacedSource):
    """Looks at each light in turn, until told where to look."""

    driver = "simulated"

    def __init__(self, config: Config) -> None:
        log.warning("the wearer is simulated: this is not EEG")
        channels = (config.board and config.board.electrodes) or numbered(8)
        self._lights = {entry.name: entry.frequency for entry in config.stimuli}
        self._wearer, self._obeying = Wearer(_RATE_HZ, len(channels), gain=TYPICAL), False
        super().__init__(_RATE_HZ, channels, self._signal())

    def look_at(self, class_name: str | None) -> None:
        self._obeying, self._wearer.gaze_hz = True, self._lights.get(class_name or "")

    def close(self) -> None:
        self._obeying = False

    def _signal(self) -> Iterator[Samples]:
        lights, turn_s = list(self._lights.values()), _REST_S + _GAZE_S
        for block in self._wearer.blocks():
            if not self._obeying:
                turn, within_s = divmod(self._wearer.n_samples / _RATE_HZ, turn_s)
                self._wearer.gaze_hz = (
                    lights[int(turn) % len(lights)] if within_s > _REST_S else None
                )
            yield block
