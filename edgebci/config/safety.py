"""The tables that say when the device may act or flicker, and how it keeps its deadlines."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from edgebci.config.table import FilePath, Folded, Table, Text

PinNumber = Annotated[int, Field(ge=0, le=1023)]


class Safety(Table):
    """[safety]."""

    start: Annotated[Literal["armed", "disarmed"], Folded] = "disarmed"
    pause_s: float = Field(0.5, ge=0.1, le=60)
    lock_sequence: list[Text] = Field([], min_length=2, max_length=10)
    lock_within_s: float = Field(25.0, ge=2, le=300)
    stop_pin: PinNumber | None = None
    button_pin: PinNumber | None = None
    heartbeat_pin: PinNumber | None = None
    status_pin: PinNumber | None = None
    buzzer_pin: PinNumber | None = None
    chip: Text | None = None
    state_dir: FilePath | None = None

    @property
    def signal_pins(self) -> dict[str, int]:
        """The pins that the device drives to show its state, by role."""
        pins = {"heartbeat": self.heartbeat_pin, "status": self.status_pin}
        pins["buzzer"] = self.buzzer_pin
        return {role: pin for role, pin in pins.items() if pin is not None}


class Lights(Table):
    """[lights]: for lights that this device flashes. With no `output`, the kernel's PWM does it."""

    accept_seizure_risk: bool = False
    output: Text | None = None
    duty: float = Field(0.5, ge=0.05, le=0.95)
    sysfs: FilePath = Path("/sys/class/pwm")


class Realtime(Table):
    """[realtime]: favours for the loop's thread. Each falls back with a warning."""

    priority: int | None = Field(None, ge=1, le=99)
    core: int | None = Field(None, ge=0, le=4095)
    lock_memory: bool = False
