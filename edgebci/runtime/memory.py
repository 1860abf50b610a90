"""What outlasts a restart: the latch, and the adapted class means."""

import json
import logging
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from edgebci.control.machine import LOCKED, Status
from edgebci.storage import write_atomically

log = logging.getLogger(__name__)
Value = TypeVar("Value")

ADAPTED = "adapted.npz"
LATCH_VERSION = 1
_SECTOR = 512
_RETRY_S, _CLOSE_S = 5.0, 2.0


class Scribe(Generic[Value]):
    """Saves the newest value from a thread, at most once every `rest_s`, until it succeeds."""

    def __init__(self, what: str, save: Callable[[Value], None], rest_s: float = 0.0) -> None:
        self._what, self._save, self._rest_s = what, save, rest_s
        self._newest: list[Value] = []
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> "Scribe[Value]":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(_CLOSE_S)

    def note(self, value: Value) -> None:
        self._newest = [value]
        self._wake.set()

    def _run(self) -> None:
        saved, failing, last_round = self._newest[:0], False, False
        while not last_round:
            self._wake.wait(_RETRY_S if failing else None)
            self._wake.clear()
            last_round, newest = self._closing.is_set(), self._newest
            if not newest or newest is saved:
                continue
            try:
                self._save(newest[0])
                saved, failing = newest, False
            except OSError as error:
                if not failing:
                    log.warning("%s cannot be saved: %s", self._what, error.strerror)
                failing = True
            self._closing.wait(self._rest_s)


class LatchFile:
    """One sector, made at start and then overwritten in place, which works on a full disk."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "latch.json"

    def read(self) -> Status | None:
        """Give what was latched. A file that cannot be read may have held a stop, so it is one."""
        try:
            record = json.loads(self.path.read_bytes())
            if record["format_version"] <= LATCH_VERSION and record["state"] is None:
                return None
            status = Status(record["state"], str(record["reason"]))
            if status == LOCKED or status.state in ("stopped", "fault"):
                return status
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError):
            pass
        return Status("stopped", f"{self.path} cannot be read, and may have held a stop")

    def write(self, latch: Status | None) -> None:
        state, reason = latch or (None, None)
        reason = reason and reason.encode()[: _SECTOR // 3 + 40].decode(errors="ignore")
        record = {"format_version": LATCH_VERSION, "state": state, "reason": reason}
        content = json.dumps(record, ensure_ascii=False).encode().ljust(_SECTOR - 1) + b"\n"
        if not self.path.exists():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self.path, content)
            return
        with self.path.open("r+b", buffering=0) as file:
            file.write(content)
            file.truncate()
            os.fsync(file.fileno())
