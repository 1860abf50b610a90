"""All of a device's outputs, as the loop sees them."""

import logging
import time

from edgebci.config import Config
from edgebci.control.machine import Control
from edgebci.control.switches import Switch
from edgebci.outputs.choose import build_driver, channels_of
from edgebci.runtime.worker import Worker

log = logging.getLogger(__name__)
_CLOSE_S = 3.0


class Outputs:
    """Passes levels to the workers, and their failures to the control machine."""

    def __init__(self, config: Config) -> None:
        self._moves = {name: config.moves(name) for name in config.outputs}
        self.workers = {
            name: Worker(build_driver(config, name), channels_of(config, name), _kept(config, name))
            for name in config.outputs
        }

    @property
    def settled(self) -> bool:
        """Whether each output is either safe and ready, or known to be down."""
        return all(worker.connected or worker.problem for worker in self.workers.values())

    def __enter__(self) -> "Outputs":
        for worker in self.workers.values():
            worker.start()
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.workers.values():
            worker.close()
        deadline = time.monotonic() + _CLOSE_S
        for name, worker in self.workers.items():
            worker.join(max(deadline - time.monotonic(), 0.0))
            if worker.problem:
                log.warning('output "%s" could not be made safe: %s', name, worker.problem)

    def report(self, control: Control, now: float) -> None:
        """Tell the control machine which outputs have failed or come back."""
        for name, worker in self.workers.items():
            source = f'output "{name}"'
            while worker.failures:
                reason = f"{source} failed: {worker.failures.popleft()}"
                control.trouble(source, reason, now)
                if self._moves[name]:
                    control.fail(reason, now)
            if worker.connected:
                control.clear(source)
            else:
                control.trouble(source, f"{source}: {worker.problem or 'not connected yet'}", now)

    def order(self, levels: frozenset[Switch], restated: set[Switch], now: float) -> None:
        for name, worker in self.workers.items():
            on = frozenset(switch.channel for switch in levels if switch.output == name)
            worker.order(on, now, [switch.channel for switch in restated if switch.output == name])
        restated.clear()


def _kept(config: Config, name: str) -> set[int]:
    if config.outputs[name].on_fault != "keep":
        return set()
    leased = {action.channel for action in config.actions_on(name) if action.is_lease}
    return {channel for channel in channels_of(config, name) if channel not in leased}
