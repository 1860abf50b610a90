"""Carries a decoder's adapted class means across restarts."""

import logging
from pathlib import Path

from edgebci.decoders.means import TetheredMeans
from edgebci.errors import InputError
from edgebci.model import Model, load_model, save_model
from edgebci.runtime.memory import ADAPTED, Scribe

log = logging.getLogger(__name__)
_SAVE_EVERY_S = 20.0  # an SD card wears out


class AdaptedState:
    """Resumes the saved means if they belong to this model, and saves each later change."""

    def __init__(self, means: TetheredMeans, folder: Path) -> None:
        self._means, self._path = means, folder / ADAPTED
        self.scribe = Scribe("the adapted state", self._save, _SAVE_EVERY_S)
        self._foreign = False
        if self._path.exists():
            self._resume()
        self._revision = means.revision

    def keep(self) -> None:
        """Call once a tick."""
        if self._means.revision != self._revision:
            self._revision = self._means.revision
            self.scribe.note(self._means.snapshot())

    def forget(self) -> None:
        self._means.forget()

    def _resume(self) -> None:
        try:
            snapshot = load_model(self._path)
            if self._means.started_like(snapshot):
                self._means.resume(snapshot)
                log.info("resuming what was learnt earlier; `edgebci forget` undoes it")
                return
            log.info("%s was learnt from another model, so it is not used", self._path)
        except InputError:
            log.warning("%s cannot be read, so adaptation starts afresh", self._path)
        self._foreign = True

    def _save(self, snapshot: Model) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if self._foreign and self._path.exists():
            self._path.replace(self._path.with_stem("adapted-before"))
        self._foreign = False
        save_model(snapshot, self._path)
