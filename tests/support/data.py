"""Where the real EEG and the outside tools are. None of them is part of the project."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("EDGEBCI_DATA") or ROOT.parent / "shared" / "data")


def unavailable(why):
    """Skip, except in CI, where nothing may go untested in silence."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(why)


def dataset(name):
    if not (DATA / name).exists():
        unavailable(f"no real EEG: set EDGEBCI_DATA to a folder that holds {name}")
    return DATA / name


def exoskeleton(person):
    return sorted((dataset("ssvep-exoskeleton") / person).glob("*_raw.fif"))


def tool(name):
    """Find a program that scripts/test installs."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    return path or unavailable(f"{name} is not installed: run scripts/test")
