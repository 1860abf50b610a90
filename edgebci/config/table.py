"""What every table of the config has in common."""

import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo
from pydantic import model_validator as validator

from edgebci.errors import suggest


def fold(value: Any) -> Any:
    """Ignore letter case and stray spaces in a word."""
    return value.strip().casefold() if isinstance(value, str) else value


def refuse_repeats(what: str, values: Iterable[Any], key: Callable[[Any], Any] = fold) -> None:
    """Raise ValueError if two of the values are the same."""
    seen = set()
    for value in values:
        if key(value) in seen:
            raise ValueError(f'the {what} "{value}" is used twice. Each must be different.')
        seen.add(key(value))


def _one_line(text: str) -> str:
    text = unicodedata.normalize("NFC", text.strip())
    if not text or any(unicodedata.category(char) in {"Cc", "Zl", "Zp"} for char in text):
        raise ValueError(f"{text!r} is empty or holds a control character. Write one line of text.")
    return text


def _beside_config(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str):
        raise ValueError(f"{value!r} is not a path. Write one in quotes.")
    folder: Path = (info.context or {}).get("folder", Path())
    try:
        return folder / Path(_one_line(value)).expanduser()
    except RuntimeError:
        raise ValueError(f"{value!r} names no user's home. Write ~/ or a full path.") from None


Folded = BeforeValidator(fold)
Text = Annotated[str, AfterValidator(_one_line)]
FilePath = Annotated[Path, BeforeValidator(_beside_config)]


class Table(BaseModel):
    """Strict and read-only: a key that nobody reads is an error, so that typos cannot hide."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @validator(mode="before")
    @classmethod
    def _known_keys_only(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table:
            if fold(key) not in known:
                raise ValueError(f'unknown key "{key}". {suggest(key, known)}')
        refuse_repeats("key", table)
        return {fold(key): value for key, value in table.items()}
