"""Serial devices that are told a level and then keep it."""

from collections.abc import Sequence

from edgebci.config.outputs import Action, SerialOutput
from edgebci.outputs.port import PortDriver


class LcusDriver(PortDriver):
    """LCUS relay boards: A0, channel, level, and the sum of the three. They never answer."""

    def write(self, channels: Sequence[int], on: frozenset[int]) -> None:
        for channel in channels:
            body = bytes([0xA0, channel, channel in on])
            self._send(body + bytes([sum(body) % 256]))


class TextDriver(PortDriver):
    """One line of text for each change: "up ON", "up OFF", or the action's own words."""

    baud = 115_200
    reset_s = 2.0

    def __init__(self, table: SerialOutput, actions: Sequence[Action]) -> None:
        super().__init__(table)
        self._lines: dict[tuple[int | None, bool], str] = {}
        for action in sorted(actions, key=lambda action: action.mode == "off"):
            self._lines.setdefault((action.channel, True), f"{action.class_name} ON")
            self._lines.setdefault((action.channel, False), f"{action.class_name} OFF")
        for action in actions:
            for level, text in ((True, action.on_text), (False, action.off_text)):
                if text:
                    self._lines[action.channel, level] = text

    def write(self, channels: Sequence[int], on: frozenset[int]) -> None:
        for channel in channels:
            self._send((self._lines[channel, channel in on] + self._table.line_ending).encode())
