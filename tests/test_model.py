import json
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edgebci.errors import InputError
from edgebci.model import load_model, save_model
from tests.support.signals import MDM, model_for


@pytest.fixture
def saved(tmp_path):
    save_model(model_for(MDM), tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **{**arrays, **changes})


def test_round_trip(saved):
    model = load_model(saved)
    assert model.header == model_for(MDM).header
    assert np.array_equal(model.arrays["means"], model_for(MDM).arrays["means"])


def test_a_failed_write_leaves_the_old_model_and_no_litter(saved, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        save_model(model_for(MDM + "harmonics = 2\n"), saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_pickle_is_never_loaded(saved):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(saved.parent / "sprung"),)

    rewrite(saved, means=np.array([Trap()]))
    with pytest.raises(InputError, match="damaged"):
        load_model(saved)
    assert not (saved.parent / "sprung").exists()


def test_a_newer_format_asks_for_an_upgrade(saved):
    rewrite(saved, header=np.frombuffer(json.dumps({"format_version": 99}).encode(), np.uint8))
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        load_model(saved)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(0, 0.999), st.integers(1, 255), st.booleans())
def test_damage_is_an_error_or_harmless(saved, position, flip, cut):
    content = bytearray(saved.read_bytes())
    at = int(position * len(content))
    content[at] ^= flip
    damaged = saved.with_name("damaged.npz")
    damaged.write_bytes(content[:at] if cut else content)
    try:
        model = load_model(damaged)
    except InputError:
        return
    assert model.header == model_for(MDM).header
    assert all(np.array_equal(a, model_for(MDM).arrays[k]) for k, a in model.arrays.items())
