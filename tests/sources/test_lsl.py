"""Real liblsl, in a network namespace that has loopback and nothing else."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.data import tool, unavailable
from tests.support.rig import ARMED
from tests.support.signals import CLASSES


def test_eeg_and_markers_arrive_and_the_end_of_the_stream_is_a_fault(tmp_path, start):
    alone = [tool("unshare"), "--net", "--map-root-user"]
    if subprocess.run([*alone, "true"]).returncode:
        unavailable("this user may not make a network namespace")
    (tmp_path / "lsl_api.cfg").write_text(
        "[multicast]\nResolveScope = machine\n[ports]\nIPv6 = disable\n"
    )
    (tmp_path / "a.toml").write_text('[board]\nkind = "lsl"\nmarkers = "cues"\n' + ARMED + CLASSES)
    loopback = ["sh", "-c", f'{tool("ip")} link set lo up && exec "$@"', "sh"]
    sender = [sys.executable, Path(__file__).with_name("lsl_sender.py")]
    program = start("run", "a.toml", "--json", python=[*alone, *loopback, *sender, sys.executable])
    program.finish(timeout_s=90)
    (marker,), (command,) = program.events("marker"), program.events("command")
    assert (marker["label"], marker["t"]) == ("look", pytest.approx(5, abs=0.1))
    assert (command["class"], command["t"]) == ("down", pytest.approx(7, abs=0.5))
    assert not program.events("electrodes"), "the counter was taken for EEG"
    assert program.state == "fault"
