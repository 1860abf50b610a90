"""Builds the driver that an output's table asks for."""

from edgebci.config import Config
from edgebci.config.outputs import GpioOutput
from edgebci.outputs.base import Driver
from edgebci.outputs.relays import LcusDriver, TextDriver


def build_driver(config: Config, name: str) -> Driver:
    """Build, but do not open, the driver of one output."""
    table = config.outputs[name]
    if isinstance(table, GpioOutput):
        from edgebci.outputs.gpio import GpioDriver  # gpiod exists only on Linux

        return GpioDriver(table)
    if table.protocol == "text":
        return TextDriver(table, config.actions_on(name))
    return LcusDriver(table)


def channels_of(config: Config, name: str) -> list[int]:
    """List the channels that the config's actions use on an output."""
    return sorted({action.channel or 1 for action in config.actions_on(name)})
