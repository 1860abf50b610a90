"""The whole config, and the rules that span its tables."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from pydantic import Field, PrivateAttr, ValidationInfo
from pydantic import model_validator as validator

from edgebci.config.outputs import Action, GpioOutput, Output, Safety, SerialOutput
from edgebci.config.signal import Board, Calibration, Class, Decoder
from edgebci.config.table import Table, Text, fold, refuse_repeats
from edgebci.errors import suggest
from edgebci.frequencies import Collision, collisions

MAX_CLASSES = 64


class Config(Table):
    """One config file. Its actions hold classes' and outputs' own spellings, and a channel."""

    board: Board | None = None
    decoder: Decoder = Field(default_factory=Decoder)
    calibration: Calibration = Field(default_factory=Calibration)
    classes: list[Class] = Field(alias="class", min_length=1, max_length=MAX_CLASSES)
    outputs: dict[Text, Output] = Field({}, alias="output")
    actions: list[Action] = Field([], alias="action")
    safety: Safety = Field(default_factory=Safety)
    _path: Path = PrivateAttr()

    @property
    def path(self) -> Path:
        return self._path

    @property
    def stimuli(self) -> list[Class]:
        """The classes that can fire, by rising frequency."""
        lit = [entry for entry in self.classes if not entry.is_rest]
        return sorted(lit, key=lambda entry: entry.frequency or 0.0)

    def warnings(self) -> list[str]:
        """List what is allowed but unwise."""
        return [collision.message for collision in self._collisions()]

    def actions_on(self, output: str) -> list[Action]:
        return [action for action in self.actions if action.output == output]

    def moves(self, output: str) -> bool:
        """Whether an output is known to move something, so that its failure must latch."""
        if (declared := self.outputs[output].motion) is not None:
            return declared
        return any(action.mode == "hold" for action in self.actions_on(output))

    @validator(mode="after")
    def _tables_agree(self, info: ValidationInfo) -> Self:
        self._path = (info.context or {}).get("path", Path("edgebci.toml"))
        if not self.stimuli:
            raise ValueError("no class can fire. Add a [[class]] with a `frequency`.")
        refuse_repeats("class name", (entry.name for entry in self.classes))
        refuse_repeats("frequency", (entry.frequency for entry in self.stimuli))
        if fatal := [collision.message for collision in self._collisions() if collision.fatal]:
            raise ValueError(fatal[0])
        refuse_repeats("marker", (label for entry in self.classes for label in entry.markers))
        refuse_repeats("output name", self.outputs)
        refuse_repeats("port", self._ports(), lambda port: Path(port).resolve())
        refuse_repeats("pin", self._pins())
        self.actions[:] = [self._resolve(n, action) for n, action in enumerate(self.actions, 1)]
        self._number_channels()
        for name in self.outputs:
            self._check_output(name)
        return self

    def _collisions(self) -> Iterator[Collision]:
        lights = {entry.name: entry.frequency or 0.0 for entry in self.stimuli}
        return collisions(lights, self.decoder.mains)

    def _ports(self) -> list[str]:
        ports = [out.port for out in self.outputs.values() if isinstance(out, SerialOutput)]
        return [*ports, self.board.port] if self.board and self.board.port else ports

    def _pins(self) -> list[str]:
        pins = [out for out in self.outputs.values() if isinstance(out, GpioOutput)]
        return [f"{pin.chip or 'GPIO'} {pin.pin}" for pin in pins]

    def _resolve(self, number: int, action: Action) -> Action:
        def spelling(what: str, given: str, known: list[str]) -> str:
            for name in known:
                if fold(name) == fold(given):
                    return name
            raise ValueError(f'[[action]] {number}: no {what} "{given}". {suggest(given, known)}')

        names = [entry.name for entry in self.stimuli]
        update = {
            "class_name": spelling("class that can fire is named", action.class_name, names),
            "output": spelling("output is named", action.output, list(self.outputs)),
        }
        return action.model_copy(update=update)

    def _number_channels(self) -> None:
        """Two motions must never share a channel just because neither named one."""
        for index, action in enumerate(self.actions):
            if action.channel is None:
                output, channel = self.outputs[action.output], 1
                if action.is_lease and getattr(output, "protocol", None) == "text":
                    siblings = self.actions_on(action.output)
                    taken = {other.channel or int(not other.is_lease) for other in siblings}
                    channel = next(n for n in itertools.count(1) if n not in taken)
                self.actions[index] = action.model_copy(update={"channel": channel})

    def _check_output(self, name: str) -> None:
        output, where = self.outputs[name], f"[output.{name}]"
        if self.moves(name) and output.on_fault == "keep":
            raise ValueError(f"{where} drives motion, which a fault must end. Remove `on_fault`.")
        for action in self.actions_on(name):
            if self.moves(name) and action.mode in ("toggle", "on"):
                raise ValueError(
                    f'{where} drives motion, which must end by itself. Change mode "{action.mode}" '
                    'to "hold" or "pulse", or set motion = false if it moves nothing.'
                )
            if isinstance(output, GpioOutput) and action.channel != 1:
                raise ValueError(f"{where} is a single pin. Remove `channel` from its actions.")
            if (action.on_text or action.off_text) and getattr(output, "protocol", "") != "text":
                raise ValueError(f'{where}: `on_text` and `off_text` need protocol = "text".')
