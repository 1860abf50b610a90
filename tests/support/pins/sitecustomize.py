"""Gives the real program a GPIO chip made of files, in the folder that FAKE_PINS names.

Levels on the wire are appended to `log`. An input is tied to ground unless `open-PIN` exists.
"""

import contextlib
import os
import time
from pathlib import Path
from types import SimpleNamespace

import gpiod
from gpiod.line import Bias, Direction, Value

from edgebci.outputs import gpio

FOLDER = gpio.DEVICES = Path(os.environ["FAKE_PINS"])


class Request:
    def __init__(self, path, config, consumer):
        assert Path(path).read_text() == "pinctrl-rp1"
        ((self.pin, self.settings),) = config.items()
        if self.settings.direction == Direction.OUTPUT:
            self.set_value(self.pin, self.settings.output_value)

    def set_value(self, pin, value):
        with (FOLDER / "log").open("a") as log:
            high = (value == Value.ACTIVE) != self.settings.active_low
            print(time.monotonic(), pin, int(high), file=log)

    def get_value(self, pin):
        floating = (FOLDER / f"open-{pin}").exists()
        return Value.ACTIVE if floating and self.settings.bias == Bias.PULL_UP else Value.INACTIVE

    def wait_edge_events(self, timeout):
        return (FOLDER / f"edge-{self.pin}").exists()

    def read_edge_events(self):
        (FOLDER / f"edge-{self.pin}").unlink()
        return ["rising"]

    def release(self):
        pass


def chip(path):
    info = SimpleNamespace(label=Path(path).read_text())
    return contextlib.nullcontext(SimpleNamespace(get_info=lambda: info))


gpiod.Chip, gpiod.request_lines = chip, Request
