"""The generic model: other people's class means, each kept apart so that any can be left out."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from edgebci.config import Config
from edgebci.decoders.base import Setup
from edgebci.errors import InputError
from edgebci.model import Model
from edgebci.sources.recording import Recording
from edgebci.training.likelihood import LikelihoodMethod
from edgebci.training.trials import collect_trials


def fingerprint(recording: Recording) -> float:
    """Identify a recording whatever its file's name, format or unit, without keeping any of it."""
    start = next(recording.read())[:1024]
    rises = np.diff(start, axis=0) > 0
    return float(int.from_bytes(hashlib.sha256(rises.tobytes()).digest()[:6]))


def fit_generic(config: Config, people: Mapping[str, Sequence[Recording]]) -> Model:
    """Fit one set of means for each person."""
    first = next(iter(people.values()))[0]
    setup = Setup.of(config, first.rate_hz, first.channels)
    method = LikelihoodMethod(config, setup, None)
    means, sources = [], []
    for number, (person, recordings) in enumerate(people.items()):
        trials = [
            t for each in recordings for t in collect_trials(config, method, each) if t.frames
        ]
        if missing := set(range(1, len(setup.classes))) - {trial.label for trial in trials}:
            raise InputError(
                f'{person} has no trial of "{setup.classes[min(missing)]}". '
                f"Check that class's `marker` in {config.path}."
            )
        means.append(method.observe(trials))
        sources += [(fingerprint(recording), number) for recording in recordings]
    arrays = {
        "people": np.array(means),
        "lines": np.array([(line.harmonic, line.hz) for line in method.lines]),
        "sources": np.array(sources),
    }
    return Model(setup.header("generic", {}), arrays)


def without(generic: Model, recordings: Sequence[Recording]) -> Model:
    """Leave out whoever made any of these recordings."""
    prints, owners = generic.arrays["sources"].T
    known = owners[np.isin(prints, [fingerprint(recording) for recording in recordings])]
    people = np.delete(generic.arrays["people"], known.astype(int), axis=0)
    return replace(generic, arrays={"people": people, "lines": generic.arrays["lines"]})
