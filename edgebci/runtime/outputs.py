"""All of a device's outputs, as the loop sees them."""

import logging
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any

from edgebci.config import Config
from edgebci.control.machine import Control
from edgebci.control.switches import Switch
from edgebci.outputs.base import Driver, light_channel
from edgebci.outputs.choose import PWM, Wired, label, output_names, wire
from edgebci.runtime.timing import Histogram
from edgebci.runtime.worker import Worker

log = logging.getLogger(__name__)
_SETTLE_S, _CLOSE_S = 4.0, 3.0


class _Nowhere(Driver):
    """Takes an output's place when only the loop is being timed."""

    def open(self) -> None:
        pass

    def write(self, channels: Sequence[int], on: frozenset[int]) -> None:
        pass


class Outputs:
    """Passes levels to the workers, and their failures to the control machine."""

    def __init__(self, config: Config, delivery: Histogram, *, dry: bool = False) -> None:
        wired = {
            name: Wired(_Nowhere(), []) if dry else wire(config, name)
            for name in output_names(config)
        }
        self._workers = {name: Worker(*each, delivery) for name, each in wired.items()}
        self._moving = {name for name in config.outputs if config.moves(name)}
        flasher = config.lights.output or PWM
        self._lights = {c.name: Switch(flasher, light_channel(n)) for n, c in enumerate(config.lit)}

    def __enter__(self) -> "Outputs":
        for worker in self._workers.values():
            worker.start()
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers.values():
            worker.close()
        deadline = time.monotonic() + _CLOSE_S
        for name, worker in self._workers.items():
            worker.join(max(deadline - time.monotonic(), 0.0))
            if worker.problem:
                log.warning("%s could not be made safe: %s", label(name), worker.problem)

    def wait_until_settled(self, cancelled: Callable[[], bool]) -> None:
        """Give each output a moment to become safe and ready, or to be found down."""
        deadline = time.monotonic() + _SETTLE_S
        while time.monotonic() < deadline and not cancelled():
            if all(worker.connected or worker.problem for worker in self._workers.values()):
                return
            time.sleep(0.002)

    def report(self, control: Control, now: float) -> None:
        """Tell the control machine which outputs have failed or come back."""
        for name, worker in self._workers.items():
            source = label(name)
            while worker.failures:
                reason = f"{source} failed: {worker.failures.popleft()}"
                control.trouble(source, reason, now)
                if name in self._moving:
                    control.fail(reason, now)
            if worker.connected:
                control.clear(source)
            else:
                control.trouble(source, f"{source}: {worker.problem or 'not connected yet'}", now)

    def order(
        self, levels: frozenset[Switch], restated: set[Switch], lit: Collection[str], now: float
    ) -> None:
        levels |= {light for name, light in self._lights.items() if name in lit}
        for name, worker in self._workers.items():
            on = frozenset(switch.channel for switch in levels if switch.output == name)
            worker.order(on, now, [switch.channel for switch in restated if switch.output == name])
        restated.clear()

    def describe(self, levels: frozenset[Switch]) -> dict[str, dict[str, Any]]:
        """Say of each output whether it is reachable, and which of its channels are on."""
        return {
            name: {
                "connected": worker.connected,
                "problem": worker.problem,
                "on": sorted(switch.channel for switch in levels if switch.output == name),
            }
            for name, worker in self._workers.items()
            if name != PWM
        }
