"""The tables that say what is switched, and when that is allowed."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag
from pydantic import model_validator as validator

from edgebci.config.table import Folded, Table, Text, fold


class Pin(Table):
    """A GPIO line that the device drives."""

    pin: int = Field(ge=0, le=1023)
    active_low: bool = False
    chip: Text | None = None


class BaseOutput(Table):
    """What every [output.NAME] may say."""

    motion: bool | None = None
    on_fault: Annotated[Literal["off", "keep"], Folded] = "off"


class GpioOutput(BaseOutput, Pin):
    """[output.NAME] with kind = "gpio"."""

    kind: Annotated[Literal["gpio"], Folded]


class SerialOutput(BaseOutput):
    """[output.NAME] with kind = "serial"."""

    kind: Annotated[Literal["serial"], Folded]
    protocol: Annotated[Literal["lcus", "text"], Folded]
    port: Text
    baud: int | None = Field(None, ge=300, le=4_000_000)
    reset_s: float | None = Field(None, ge=0, le=30)
    line_ending: Literal["\n", "\r\n", "\r", ""] = "\n"


def _kind(table: Any) -> str | None:
    if not isinstance(table, dict):
        return getattr(table, "kind", None)
    return next((str(fold(value)) for key, value in table.items() if fold(key) == "kind"), None)


Output = Annotated[
    Annotated[GpioOutput, Tag("gpio")] | Annotated[SerialOutput, Tag("serial")],
    Discriminator(
        _kind,
        custom_error_type="kind",
        custom_error_message='needs kind = "gpio" or "serial"',
    ),
]


class Action(Table):
    """[[action]]: what a class does to an output."""

    class_name: Text = Field(alias="class")
    output: Text
    mode: Annotated[Literal["hold", "pulse", "toggle", "on", "off"], Folded] = "pulse"
    seconds: float | None = Field(None, ge=0.05, le=86_400)
    channel: int | None = Field(None, ge=1, le=255)
    on_text: Text | None = None
    off_text: Text | None = None

    @property
    def is_lease(self) -> bool:
        """Whether what it switches on goes off again by itself."""
        return self.mode in ("hold", "pulse")

    @property
    def duration_s(self) -> float:
        """The length of a pulse, or the longest that a hold may last."""
        return self.seconds or (10.0 if self.mode == "hold" else 1.0)

    @validator(mode="after")
    def _only_leases_have_a_length(self) -> Self:
        if self.seconds is not None and not self.is_lease:
            raise ValueError(
                f'mode "{self.mode}" does not end by itself. Remove `seconds`, or use "pulse".'
            )
        return self


class Safety(Table):
    """[safety]."""

    start: Annotated[Literal["armed", "disarmed"], Folded] = "disarmed"
    pause_s: float = Field(0.5, ge=0.1, le=60)
