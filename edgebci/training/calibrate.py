"""From labelled recordings to a model, with an honest estimate of how good it is."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import bdtrc

from edgebci.config import Config
from edgebci.decoders.base import Setup
from edgebci.decoders.patterns import shipped_generic
from edgebci.errors import InputError
from edgebci.model import Model
from edgebci.sources.recording import Recording
from edgebci.training.likelihood import LikelihoodMethod
from edgebci.training.mdm import MdmMethod
from edgebci.training.trials import Method, Trial, collect_trials

FEWEST_TRIALS = 3
_FOLDS = 4
_LUCK = 0.01  # a result that guessing reaches more often than this proves nothing
_GOOD_MEAN, _GOOD_WORST = 0.75, 0.5
_ADVICE = "Check the electrodes' contact and the lights' frequencies, then calibrate again."
_VERDICTS = {
    "good": "The result is good.",
    "weak": f"The result is weak: expect missed and wrong commands. {_ADVICE}",
    "unusable": f"The result is too poor to use: it is close to guessing. {_ADVICE}",
}


@dataclass(frozen=True)
class Report:
    """Cross-validated results: for each class, how many of its trials were recognised."""

    correct: dict[str, int]
    trials: dict[str, int]
    spoilt: int
    held_out: str

    @property
    def accuracy(self) -> dict[str, float]:
        return {name: self.correct[name] / count for name, count in self.trials.items()}

    @property
    def mean_accuracy(self) -> float:
        return float(np.mean(list(self.accuracy.values())))

    @property
    def verdict(self) -> Literal["good", "weak", "unusable"]:
        chance, n_trials = 1 / max(len(self.trials), 2), sum(self.trials.values())
        luck = bdtrc(round(self.mean_accuracy * n_trials) - 1, n_trials, chance)
        if luck > _LUCK or self.mean_accuracy < chance + (1 - chance) / 4:
            return "unusable"
        good = self.mean_accuracy >= _GOOD_MEAN and min(self.accuracy.values()) >= _GOOD_WORST
        return "good" if good else "weak"

    @property
    def verdict_in_words(self) -> str:
        return _VERDICTS[self.verdict]


def method_for(
    config: Config, rate_hz: float, channels: Sequence[str], generic: Model | None = None
) -> Method:
    """Choose how to fit what the config asks for."""
    setup = Setup.of(config, rate_hz, channels)
    if config.decoder.method == "mdm":
        return MdmMethod(config, setup)
    return LikelihoodMethod(config, setup, generic or shipped_generic())


def calibrate(
    config: Config, recordings: Sequence[Recording], generic: Model | None = None
) -> tuple[Model, Report]:
    """Fit a model on all the trials, and score the same procedure on trials that it did not see."""
    first = recordings[0]
    for other in recordings:
        if other.rate_hz != first.rate_hz:
            raise InputError(
                f"{other.name} is sampled at {other.rate_hz:g} Hz and {first.name} at "
                f"{first.rate_hz:g} Hz. Calibrate on recordings of one rate."
            )
    method = method_for(config, first.rate_hz, first.channels, generic)
    cued = [_cued_trials(config, method, recording) for recording in recordings]
    runs = [[trial for trial in run if trial.frames] for run in cued]
    trials = [trial for run in runs for trial in run]
    spoilt = sum(map(len, cued)) - len(trials)
    names = method.setup.classes
    labels = range(0 if len(config.classes) > len(config.stimuli) else 1, len(names))
    counts = Counter(trial.label for trial in trials)
    for label in labels:
        if counts[label] < FEWEST_TRIALS:
            raise InputError(
                f'Class "{names[label]}" has {counts[label]} usable trials and needs '
                f"{FEWEST_TRIALS}; {spoilt} trials in all had bad signal. Check its `marker` in "
                f"{config.path}. `edgebci replay` names a bad electrode; drop it from `channels`."
            )

    by_run = len(runs) > 1 and all({t.label for t in run} == set(labels) for run in runs)
    correct: Counter[int] = Counter()
    for fitted, tested in _split(runs if by_run else _stretches(trials)):
        guesses = method.classify(method.fit(fitted), tested)
        correct.update(
            t.label for t, guess in zip(tested, guesses, strict=True) if guess == t.label
        )
    report = Report(
        {names[label]: correct[label] for label in labels},
        {names[label]: counts[label] for label in labels},
        spoilt,
        "one recording" if by_run else "a quarter of the trials",
    )
    model = method.fit(trials)
    outcome = {"accuracy": report.accuracy, "usable": report.verdict != "unusable"}
    return replace(model, header=model.header.model_copy(update=outcome)), report


def _cued_trials(config: Config, method: Method, recording: Recording) -> list[Trial]:
    if not recording.cues(config):
        found = ", ".join(sorted({marker.label for marker in recording.markers})[:20]) or "none"
        raise InputError(
            f"{recording.name} has no marker that belongs to a class (its markers: {found}). "
            f"Set each class's `marker` in {config.path}. A FIF file's events may be in a "
            "-eve.fif file, which must lie beside it."
        )
    return collect_trials(config, method, recording)


def _stretches(trials: Sequence[Trial]) -> list[list[Trial]]:
    """Cut each class into runs of consecutive trials: neighbours are too alike for a test."""
    folds: list[list[Trial]] = [[] for _ in range(_FOLDS)]
    for label in {trial.label for trial in trials}:
        own = [trial for trial in trials if trial.label == label]
        for n, trial in enumerate(own):
            folds[n * _FOLDS // len(own)].append(trial)
    return [fold for fold in folds if fold]


def _split(folds: Sequence[list[Trial]]) -> Iterator[tuple[list[Trial], list[Trial]]]:
    for tested in folds:
        yield [trial for fold in folds if fold is not tested for trial in fold], tested
