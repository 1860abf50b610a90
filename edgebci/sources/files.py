"""Finds recordings, and opens each with the reader that suits it."""

from collections.abc import Sequence
from pathlib import Path

from edgebci.errors import InputError
from edgebci.sources.mne_files import read_with_mne
from edgebci.sources.recording import Recording

# Best first: of one recording saved in several formats, only the first is taken.
_SUFFIXES = (".fif", ".bdf", ".edf", ".gdf", ".vhdr")


def read_recording(path: Path) -> Recording:
    """Open one recording."""
    return read_with_mne(path)


def recordings_in(folder: Path) -> list[Path]:
    """List a folder's recordings by name, each once."""
    found: dict[str, Path] = {}
    files = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    for suffix in _SUFFIXES:
        for path in files:
            if path.suffix.lower() == suffix and not path.stem.endswith(("-eve", "_eve")):
                found.setdefault(path.stem.removesuffix("_raw").removesuffix("-raw"), path)
    return sorted(found.values())


def find_people(paths: Sequence[Path]) -> dict[str, list[Path]]:
    """Group recordings by person. A person is a folder; give theirs, its parent, or its files."""
    folders: dict[Path, list[Path]] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        found = [path]
        if path.is_dir():
            inside = sorted(each for each in path.iterdir() if each.is_dir())
            found = [file for folder in (path, *inside) for file in recordings_in(folder)]
        if not found:
            raise InputError(
                f"{path} holds no recording ({', '.join(_SUFFIXES)}). "
                "Give a folder with one subfolder for each person."
            )
        for file in found:
            own = folders.setdefault(file.parent.resolve(), [])
            if not any(file.samefile(other) for other in own):
                own.append(file)
    distinct = len({folder.name for folder in folders}) == len(folders)
    return {folder.name if distinct else str(folder): files for folder, files in folders.items()}
