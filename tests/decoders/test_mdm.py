import numpy as np
import pytest

from edgebci.config.signal import Mdm
from edgebci.decoders.choose import build_decoder
from edgebci.decoders.mdm import Adaptation, Vote
from edgebci.decoders.means import TetheredMeans
from edgebci.decoders.stream import Stream
from edgebci.errors import InputError
from edgebci.model import Model
from edgebci.sources.boards import numbered
from edgebci.training.calibrate import calibrate
from tests.support.signals import MDM, commands, config_of, cued_recording, model_for, stream_for


def cast(frames, **settings):
    vote = Vote(Mdm(**settings))
    return [vote.cast(frame) for frame in frames]


def test_vote_needs_five_frames_and_four_wins():
    approaching = [[5.0, 4 - n / 10] for n in range(5)]
    assert cast(approaching) == [None] * 4 + [1]
    assert cast([[1.0, 9.0], *approaching[:4]])[-1] == 1
    assert cast([[1.0, 9.0], [1.0, 9.0], *approaching[:3]])[-1] is None


def test_curve_refuses_a_class_that_is_being_left():
    leaving = [[5.0, 3 + n / 10] for n in range(5)]
    assert cast(leaving)[-1] is None
    assert cast(leaving, curve=False)[-1] == 1


def scalar_means(reach=9.0):
    means = TetheredMeans(Model(None, {"means": np.ones((3, 1, 1))}), (3, 1, 1), np.full(3, reach))
    return means, Adaptation(means, np.ones(3), 8.0)


def visit(adaptation, label, *log_values):
    for value in log_values:
        adaptation.observe(label, np.exp([[value]]), abs(value))


def test_adaptation_steps_once_toward_the_best_frame_on_leaving():
    means, adaptation = scalar_means()
    visit(adaptation, 1, 0.9, 0.5, 0.7)
    assert means.matrices[1] == 1
    visit(adaptation, 2, 0.1)
    assert np.log(means.matrices[1, 0, 0]) == pytest.approx(0.5 * 0.5 / 8.5)


def test_a_frame_of_one_class_never_pulls_another():
    means, adaptation = scalar_means()
    adaptation._spreads = np.array([1.0, 0.1, 1.0])
    visit(adaptation, 1, 0.2)  # too far for its own class, yet nearer than what follows
    visit(adaptation, 2, -0.5)
    visit(adaptation, 0, 2.0)
    assert means.matrices[1] == 1
    assert means.matrices[2] < 1


def test_drift_is_bounded():
    means, _ = scalar_means(reach=0.3)
    for _ in range(50):
        means.move(1, np.array([[1e3]]), 0.1)
    assert np.log(means.matrices[1, 0, 0]) == pytest.approx(0.3)


@pytest.mark.parametrize("adapt", ["true", "false"])
def test_adaptation_is_switchable(adapt):
    stream = stream_for(f"{MDM}adapt = {adapt}\n")
    list(stream.feed(cued_recording().samples()))
    means = stream.decoder.means
    assert np.array_equal(means.matrices, means.anchors.matrices) == (adapt == "false")


SPOILERS = {
    "3 is flat": lambda x: x[0, 2],
    "3 is railed": lambda x: 178_000 + x[:, 2] - x[0, 2],
    "3 duplicates another channel": lambda x: x[:, 0],
    "3 has missing samples": lambda x: np.nan,
    "3 jumped": lambda x: x[:, 2] + 5_000 * (np.arange(len(x)) % 40 == 9),
}


@pytest.mark.parametrize("trouble", SPOILERS)
def test_a_bad_channel_gives_no_decision_and_no_lasting_damage(trouble):
    clean = cued_recording().samples()
    spoilt = clean.copy()
    spoilt[4000:6000, 2] = SPOILERS[trouble](clean[4000:6000])
    decisions = list(stream_for(MDM, rail=168_750).feed(spoilt))
    during = [d for d in decisions if 16 < d.t < 24]
    assert all(d.trouble and not (d.scores or d.held or d.command) for d in during)
    assert trouble in {d.trouble for d in during}
    assert all(d.scores is None for d in decisions if 24 < d.t < 26.3)
    expected = list(stream_for(MDM).feed(clean))
    assert decisions[-1].scores == pytest.approx(expected[-1].scores, abs=1e-9)


@pytest.mark.parametrize(("rate", "n_channels", "harmonics"), [(125.0, 16, 3), (512.0, 1, 2)])
def test_other_rates_montages_and_harmonics(rate, n_channels, harmonics):
    config = config_of(f"{MDM}harmonics = {harmonics}\n")
    recording = cued_recording(rate, n_channels, gain=6.0)
    model, report = calibrate(config, [recording])
    assert report.verdict == "good"
    stream = Stream(build_decoder(config, rate, recording.channels, model))
    assert {name for _, name in commands(stream.feed(recording.samples()))} == {
        "up",
        "down",
        "grip",
    }


def test_a_mismatch_names_each_difference():
    config = config_of(f'{MDM}harmonics = 2\n[[class]]\nname = "x"\nfrequency = 30\n')
    with pytest.raises(InputError) as caught:
        build_decoder(config, 256.0, numbered(4), model_for(MDM))
    for difference in (
        "sample rate 250 Hz in the model, 256 Hz here",
        "channels 1 2 3 4 5 6 7 8 in the model, 1 2 3 4 here",
        "frequencies 13 17 21 Hz in the model, 13 17 21 30 Hz here",
        "harmonics 1.0 in the model, 2 here",
    ):
        assert difference in str(caught.value)


def test_channels_are_matched_by_name_not_by_position():
    decoder = build_decoder(config_of(MDM), 250.0, numbered(8)[::-1], model_for(MDM))
    assert decoder.setup.channels == numbered(8)
