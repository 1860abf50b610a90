"""The model file: a JSON header and plain arrays in one .npz. It never holds code."""

import io
import json
import math
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from edgebci.errors import InputError
from edgebci.storage import write_atomically

FORMAT_VERSION = 1
MAX_BYTES = 256 << 20


class Header(BaseModel):
    """What a model was fitted for. `settings` are those that its arrays depend on."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    format_version: int = FORMAT_VERSION
    paradigm: str
    method: str
    rate_hz: float = Field(gt=0)
    channels: tuple[str, ...] = Field(min_length=1)
    classes: tuple[str, ...]
    frequencies: tuple[float, ...]
    settings: dict[str, float | str] = {}
    accuracy: dict[str, float] = {}
    usable: bool = True


@dataclass(frozen=True)
class Model:
    """A header and the arrays that its method needs. `name` is for messages."""

    header: Header
    arrays: dict[str, NDArray[np.float64]]
    name: str = "the model"

    def array(self, key: str, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Give a copy of one array, which must have this shape."""
        if key not in self.arrays or self.arrays[key].shape != shape:
            raise self.damaged(f'it lacks an array "{key}" of shape {shape}')
        return np.array(self.arrays[key], order="C")

    def damaged(self, why: str) -> InputError:
        return _damaged(self.name, why)


def save_model(model: Model, path: Path) -> None:
    """Write a model so that an interruption leaves the previous file whole."""
    header = np.frombuffer(model.header.model_dump_json().encode(), np.uint8)
    content = io.BytesIO()
    np.savez(content, header=header, allow_pickle=False, **model.arrays)
    write_atomically(path, content.getvalue())


def load_model(path: Path) -> Model:
    """Read a model file, whatever state it is in."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES >> 20} MB")
            arrays = {Path(name).stem: _unpack(archive.read(name)) for name in archive.namelist()}
        fields = json.loads(arrays.pop("header").tobytes())
        if fields["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {fields['format_version']}, and this edgebci reads "
                f"up to {FORMAT_VERSION}. Upgrade edgebci."
            )
        if not all(array.dtype == float and np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds something other than finite numbers")
        return Model(Header.model_validate(fields), arrays, str(path))
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(
            f"{path}: {error.strerror}. Check the path, or make a model with `edgebci calibrate`."
        ) from error
    except InputError:
        raise
    except Exception as error:  # zip, zlib, numpy and JSON each fail in ways of their own
        raise _damaged(str(path), str(error).partition("\n")[0]) from error


def _unpack(content: bytes) -> NDArray[np.float64]:
    """Read a .npy without believing its header: np.load would allocate whatever that claims."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "fu":
        raise ValueError("it holds something other than numbers")
    values = np.frombuffer(content, dtype, math.prod(shape), file.tell())
    return values.reshape(shape, order="F" if fortran else "C")


def _damaged(name: str, why: str) -> InputError:
    return InputError(
        f"{name} is damaged or is not an edgebci model ({why}). Restore it, or calibrate again."
    )
