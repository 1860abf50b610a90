import numpy as np
import pytest

from edgebci.control.machine import LOCKED, Status
from edgebci.runtime.adaptation import AdaptedState
from edgebci.runtime.memory import LatchFile
from tests.support.signals import MDM, cued_recording, stream_for


@pytest.mark.parametrize(
    "latch", [None, LOCKED, Status("fault", 'é "x"'), Status("stopped", "why")]
)
def test_a_latch_reads_back(tmp_path, latch):
    file = LatchFile(tmp_path / "new")
    assert file.read() is None
    file.write(Status("stopped", '"' * 900))
    assert file.path.stat().st_size == 512
    file.write(latch)
    assert file.read() == latch


@pytest.mark.parametrize(
    "content", [b"", b"\0" * 512, b"[]", b'{"format_version": 1, "state": "armed", "reason": ""}']
)
def test_an_unreadable_latch_is_a_stop(tmp_path, content):
    (tmp_path / "latch.json").write_bytes(content)
    assert LatchFile(tmp_path).read().state == "stopped"


def learn(text, folder):
    stream = stream_for(text)
    state = AdaptedState(stream.decoder.means, folder)
    with state.scribe:
        list(stream.feed(cued_recording().samples()))
        state.keep()
    return stream.decoder.means


@pytest.mark.parametrize("text", ["", MDM + "adapt = true\n"], ids=["likelihood", "mdm"])
def test_adapted_means_resume_exactly(tmp_path, text):
    learnt, fresh = learn(text, tmp_path), stream_for(text).decoder.means
    assert not np.allclose(fresh.matrices, learnt.matrices)
    AdaptedState(fresh, tmp_path)
    assert np.array_equal(fresh.matrices, learnt.matrices)


def test_state_from_another_model_is_set_aside_not_used(tmp_path):
    learn("[decoder]\nharmonics = 2\n", tmp_path)
    before = (tmp_path / "adapted.npz").read_bytes()
    assert learn("", tmp_path).counts.max() == 4
    assert (tmp_path / "adapted-before.npz").read_bytes() == before
