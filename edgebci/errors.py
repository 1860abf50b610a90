"""The errors that reach a person as one message, with no traceback."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class EdgebciError(Exception):
    """A failure that the message explains in full. Exit status 1."""

    exit_status = 1


class InputError(EdgebciError):
    """A mistake in what the user gave: the message says where, what, and what to do."""

    exit_status = 2


class DeviceError(EdgebciError):
    """A board or an output cannot be reached just now. Trying again may work."""


def suggest(given: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or failing that list them."""
    choices = {word.casefold(): word for word in known}
    if nearest := difflib.get_close_matches(given.casefold(), choices, n=1):
        return f'Did you mean "{choices[nearest[0]]}"?'
    return f"Choose from: {', '.join(choices.values())}." if choices else "There are none."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise EdgebciError(
            f"{purpose} needs {module}, which is not installed. "
            f'In the edgebci checkout, run: pip install ".[{extra}]"'
        ) from error
