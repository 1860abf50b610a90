"""Reads a config file, and turns whatever is wrong with it into one plain message."""

import logging
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edgebci.config.schema import Config
from edgebci.config.table import fold
from edgebci.errors import InputError, suggest
from edgebci.text import encoding_of

log = logging.getLogger(__name__)

MAX_BYTES = 1 << 20
_LISTS_OF_TABLES = ("class", "action")


def load_config(path: Path | str, ignoring: Collection[str] = (), *, warn: bool = True) -> Config:
    """Read and check a config file, less the tables named. Paths are taken relative to it."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Check the path, or write a config with `edgebci init`."
        ) from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over 1 MB, so it is not a config. Give the TOML file first.")
    try:
        text = content.decode(encoding_of(content))
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from error
    config = parse_config(text, path, ignoring)
    for warning in config.warnings() if warn else ():
        log.warning("%s: %s", path, warning)
    return config


def parse_config(text: str, path: Path, ignoring: Collection[str] = ()) -> Config:
    """Check the text of a config as if it stood at `path`."""
    try:
        tables = tomllib.loads(re.sub(r"\r+\n?", "\n", text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, "
            "numbers a decimal point, and each key a line of its own."
        ) from error
    tables = {key: table for key, table in tables.items() if fold(key) not in ignoring}
    try:
        return Config.model_validate(
            tables, context={"path": path, "folder": path.parent, "ignoring": ignoring}
        )
    except ValidationError as error:
        first = error.errors()[0]
        where = _locate(first["loc"])
        raise InputError(f"{path}: {where}{': ' if where else ''}{_explain(first)}") from None


def _locate(steps: tuple[int | str, ...]) -> str:
    if not steps:
        return ""
    table, *rest = steps
    if table in _LISTS_OF_TABLES:
        head = f"[[{table}]]" + (f" {int(rest.pop(0)) + 1}" if rest else "")
    elif table == "output" and rest:
        head, rest = f"[output.{rest[0]}]", rest[2:]  # the step after the name is the kind
    else:
        head = f"[{table}]"
    keys = ".".join(step for step in rest if isinstance(step, str))
    return f"{head} {keys}".strip()


def _explain(error: Any) -> str:
    kind, given, message = error["type"], error["input"], error["msg"]
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind == "missing":
        return "this is missing. Add it; `edgebci init` writes an example."
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return f"{given!r} is not known. {suggest(str(given), choices)}"
    if kind == "list_type" and isinstance(given, dict):
        return "write this heading with double brackets, once for each entry."
    if kind in ("model_type", "dict_type"):
        return "this must be one table, under a heading in single brackets."
    if kind == "kind":
        return f"{message}."
    if "password" in map(fold, error["loc"]):  # never echo it
        return "write it in quotes."
    return f"{given!r:.80} was given, but {message.replace('Input', 'it', 1)}."
