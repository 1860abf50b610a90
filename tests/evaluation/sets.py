"""The real EEG that has no markers of ours, made ready for the self-paced score."""

from dataclasses import replace

import numpy as np

from edgebci.config.load import parse_config
from edgebci.evaluation.self_paced import Person
from edgebci.sources.files import read_recording, recordings_in
from edgebci.sources.recording import Marker, Recording
from tests.support.data import ROOT, dataset
from tests.support.signals import config_of

OCCIPITAL = '["Oz", "O1", "O2", "PO3", "POz", "PO7", "PO8", "PO4"]'
DAISY = '["O1", "O2", "CP1", "CP2", "CP5", "CP6", "C3", "C4"]'
NO_FLICKER = {"mi-physionet": OCCIPITAL, "mi-daisy/sub-A": DAISY, "mi-daisy/sub-B": DAISY}


def score_no_flicker(name, settings=""):
    config = config_of(f"[decoder]\nchannels = {NO_FLICKER[name]}\n{settings}")
    paths = [path for path in recordings_in(dataset(name)) if path.stem != "S001R01"]
    unmarked = [replace(read_recording(path), markers=[]) for path in paths]
    return Person(config, unmarked).uncalibrated(config)


def score_gtec(settings=""):
    """Channels 2 to 9 are EEG, and 10 is high during a trial. The lights come in a fixed order."""
    lights = ["15", "12", "10", "9"]
    classes = "".join(f'[[class]]\nname = "{hz}"\nfrequency = {hz}\n' for hz in lights)
    config, recordings = parse_config(f"[decoder]\n{settings}{classes}", ROOT), []
    for path in recordings_in(dataset("ssvep-gtec")):
        file = read_recording(path)
        samples = file.samples()
        starts = np.flatnonzero(np.diff(samples[:, 9] > samples[:, 9].max() / 2))[::2] + 1
        cues = [Marker(start, lights[n % 4]) for n, start in enumerate(starts.tolist())]
        recordings.append(
            Recording.in_memory(file.name, 256.0, file.channels[1:9], samples[:, 1:9], cues)
        )
    return Person(config, recordings).uncalibrated(config)
