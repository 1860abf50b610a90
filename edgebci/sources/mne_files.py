"""Recordings in the formats that MNE reads."""

from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from edgebci.errors import InputError, import_extra
from edgebci.names import marker_key
from edgebci.sources.recording import Marker, Recording, Samples

_BLOCK = 1 << 15


def read_with_mne(path: Path) -> Recording:
    """Open a recording. Markers come from its annotations and from an events file beside it."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path of the recording.")
    mne = import_extra("mne", "files", f"Reading {path.name}")
    try:
        raw = mne.io.read_raw(path, verbose="error")
        markers = sorted({*_annotations(raw), *_events_beside(mne, path, raw)})
    except Exception as error:  # MNE's readers raise whatever their parsing trips over
        raise _unreadable(path, error) from error
    picks = [n for n, kind in enumerate(raw.get_channel_types()) if kind == "eeg"]
    if not picks:
        raise InputError(
            f"{path} marks no channel as EEG. Set the channel types and save it again."
        )

    def read() -> Iterator[Samples]:
        for start in range(0, raw.n_times, _BLOCK):
            try:
                volts = raw.get_data(picks, start, start + _BLOCK, verbose="error")
            except Exception as error:
                raise _unreadable(path, error) from error
            yield volts.T * 1e6

    channels = tuple(raw.ch_names[n] for n in picks)
    return Recording(str(path), float(raw.info["sfreq"]), channels, markers, read)


def _annotations(raw: Any) -> list[Marker]:
    onsets = np.round((raw.annotations.onset - raw.first_time) * raw.info["sfreq"])
    pairs = zip(onsets, raw.annotations.description, strict=True)
    return [Marker(int(onset), marker_key(label)) for onset, label in pairs]


def _events_beside(mne: ModuleType, path: Path, raw: Any) -> list[Marker]:
    stem = path.name.removesuffix(".gz").rpartition(".")[0]
    beside = path.with_name(stem.removesuffix("_raw").removesuffix("-raw") + "-eve.fif")
    if not beside.is_file():
        return []
    events = mne.read_events(beside, verbose="error")
    return [Marker(int(at - raw.first_samp), marker_key(code)) for at, _, code in events]


def _unreadable(path: Path, error: Exception) -> InputError:
    why = str(error).partition("\n")[0] or type(error).__name__
    return InputError(f"{path} cannot be read ({why}). Check that it is a whole EEG recording.")
