"""What to publish, and where, for each kind of smart switch."""

import hashlib
import json
import re
import socket
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edgebci.config.outputs import Action, MqttOutput


class Topics(NamedTuple):
    """An output's command topic and payloads, and the names under which it is known."""

    command: str
    on: str
    off: str
    node: str
    output: str

    @property
    def status(self) -> str:
        return f"edgebci/{self.node}/{self.output}/status"


def digest(text: str) -> str:
    """Give a short name that differs when the text does."""
    return hashlib.sha256(text.encode()).hexdigest()[:7]


def slug(name: str) -> str:
    """Make any name safe as one level of a topic, keeping different names different."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:48]
    return plain if plain == name else f"{plain}-{digest(name)}"


def topics_of(name: str, table: MqttOutput, actions: Sequence[Action]) -> Topics:
    """Apply the preset, if there is one. Levels are always stated: a toggle could be doubled."""
    node, device, relay = slug(table.node or socket.gethostname()), table.device, table.relay or 1
    command = (table.topic or f"edgebci/{node}/{slug(name)}/set", table.on, table.off)
    if table.preset == "tasmota":
        command = (f"cmnd/{device}/POWER{table.relay or ''}", "ON", "OFF")
    elif table.preset == "shelly1":
        command = (f"shellies/{device}/relay/{relay - 1}/command", "on", "off")
    elif table.preset == "zigbee2mqtt":
        key = f"state_l{table.relay}" if table.relay else "state"
        command = (f"zigbee2mqtt/{device}/set", json.dumps({key: "ON"}), json.dumps({key: "OFF"}))
    elif table.preset == "shelly":
        starts = [action for action in actions if action.mode != "off"]
        timer = {}
        if starts and all(action.is_lease for action in starts):  # the switch can time out too
            timer = {"toggle_after": max(action.duration_s for action in starts) + 1}
        call = {"id": 1, "src": f"edgebci-{node}", "method": "Switch.Set"}
        on = json.dumps({**call, "params": {"id": relay - 1, "on": True, **timer}})
        off = json.dumps({**call, "params": {"id": relay - 1, "on": False}})
        command = (f"{device}/rpc", on, off)
    return Topics(*command, node, slug(name))


def discovery(name: str, topics: Topics) -> Iterator[tuple[str, str]]:
    """Yield the topic and payload that announce each of the output's triggers to Home Assistant."""
    for level, payload in (("on", topics.on), ("off", topics.off)):
        trigger = {
            "automation_type": "trigger",
            "topic": topics.command,
            "payload": payload,
            "type": f"turn_{level}",
            "subtype": name,
            "device": {"identifiers": [f"edgebci-{topics.node}"], "name": f"edgebci {topics.node}"},
        }
        where = f"homeassistant/device_automation/edgebci-{topics.node}/{topics.output}-{level}"
        yield f"{where}/config", json.dumps(trigger)
