"""What every registered architecture with classes must do. A new one is tested by existing."""

import json
import typing
from functools import partial

import numpy as np
import pytest
import safetensors.numpy

import brainzoo
from brainzoo.models.base.registry import CLASS_TASKS, architectures, resolve_model
from tests.support import planted as simulated
from tests.support.planted import CLASSES

planted = partial(simulated.planted, spatial=True)
planted_arrays = partial(simulated.planted_arrays, spatial=True)

NAMES = [name for name, each in architectures().items() if each.task in CLASS_TASKS]
SLOW_TO_LEARN = ("eegsym", "fnirs_t", "channel_net")


@pytest.fixture(params=NAMES)
def name(request):
    return request.param


def create(name, **settings):
    """With the first two values of any search, which is enough to run it."""
    search = {key: values[:2] for key, values in brainzoo.create_model(name).config.search.items()}
    return brainzoo.create_model(name, search=search, **settings)


def other_arguments(name):
    """A valid value other than the default for each argument, worked out from its type."""

    def other(value, annotation):
        if typing.get_origin(annotation) is typing.Literal:
            return next(choice for choice in typing.get_args(annotation) if choice != value)
        if isinstance(value, bool):
            return not value
        if isinstance(value, str):
            return None
        if value is None:
            return 0.5 if "float" in str(annotation) else 2
        if isinstance(value, list):
            return [other(each, None) for each in value]
        if isinstance(value, dict) and "window" in value:
            return {"name": "lstm_forecaster", "units": 4}
        if isinstance(value, dict):
            return {"name": "eegnet", "dropout": 0.1}
        return value + 1 if isinstance(value, int) else value / 2 or 0.1

    fields = architectures()[name].arguments.model_fields
    defaults = resolve_model(name)
    return {key: other(defaults.get(key, field.default), field.annotation) for key, field in fields.items()}


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[pytest.mark.slow] * (each in SLOW_TO_LEARN)) for each in NAMES]
)
def test_learns_a_planted_signal(name):
    decoder = create(name, epochs=30).fit(planted())
    assert decoder.evaluate(planted(seed=1)).accuracy > 0.9


@pytest.mark.slow
def test_stays_at_chance_on_shuffled_labels(name):
    data = planted_arrays(n_trials=720)
    data["y"] = np.random.default_rng(0).permutation(data["y"])
    training, test = brainzoo.load_dataset(data).calibration_split(120)
    scores = create(name, epochs=30).fit(training).evaluate(test)
    assert scores.accuracy == pytest.approx(1 / 3, abs=0.06)  # three standard errors for 600 trials


def test_predicts_the_same_after_saving_with_other_arguments(name, tmp_path):
    arguments = other_arguments(name)
    decoder = brainzoo.create_model({"name": name, **arguments}, epochs=3).fit(planted())
    loaded = brainzoo.load_pretrained(decoder.save_pretrained(tmp_path))
    fresh = planted(seed=1)

    np.testing.assert_array_equal(loaded.predict_proba(fresh), decoder.predict_proba(fresh))
    np.testing.assert_array_equal(loaded.encode(fresh), decoder.encode(fresh))
    assert loaded.predict_proba(fresh).std(axis=0).min() > 0
    stored = json.loads((tmp_path / "config.json").read_text())["arguments"]
    assert stored.keys() == arguments.keys()
    assert all(stored[key] != resolve_model(name).get(key) for key in arguments)


@pytest.mark.slow
def test_the_seed_decides_the_result(name):
    first, again, other = (
        create(name, epochs=2, seed=seed).fit(planted()).predict_proba(planted(seed=1)) for seed in (7, 7, 8)
    )
    np.testing.assert_array_equal(first, again)
    if architectures()[name].neural:
        assert not np.array_equal(first, other)


def test_channel_order_and_letter_case_change_nothing(name):
    decoder = create(name, epochs=2).fit(planted())
    arrays, order = planted_arrays(seed=1), [2, 0, 3, 1]
    reordered = arrays | {"X": arrays["X"][:, order], "channels": [f"c{at}" for at in order]}
    np.testing.assert_array_equal(decoder.predict_proba(reordered), decoder.predict_proba(arrays))


def test_missing_channels_are_refused_and_extra_ones_reported(name):
    decoder = create(name, epochs=1).fit(planted())
    arrays = planted_arrays(seed=1)
    with pytest.raises(brainzoo.BrainzooError, match=r"3 matched; 1 missing \(C3\); 1 unused \(Oz\).*finetune"):
        decoder.predict(arrays | {"channels": ["C0", "C1", "C2", "Oz"]})

    wider = arrays | {"X": arrays["X"][:, [1, 0, 1, 2, 3]], "channels": ["Oz", *arrays["channels"]]}
    with pytest.warns(brainzoo.Notice, match=r"4 matched; 0 missing \(none\); 1 unused \(Oz\)"):
        np.testing.assert_array_equal(decoder.predict_proba(wider), decoder.predict_proba(arrays))


def test_a_prediction_does_not_depend_on_the_other_trials(name):
    decoder, fresh = create(name, epochs=2).fit(planted()), planted(seed=1, subject="new")
    np.testing.assert_allclose(decoder.predict_proba(fresh[5]), decoder.predict_proba(fresh)[5:6], atol=1e-4)


@pytest.mark.parametrize("n_trials", [9, 33], ids=["fewer than a batch", "a last batch of one"])
@pytest.mark.slow
def test_trains_on_awkward_numbers_of_trials(name, n_trials):
    data = planted(n_trials=n_trials, effect=3)
    decoder = create(name, epochs=40, validation_fraction=0).fit(data)
    assert decoder.evaluate(data).accuracy >= (0.6 if n_trials > 12 or architectures()[name].neural else 1 / 3)


def test_a_class_with_one_trial_is_trained_on(name):
    labels = planted().labels.tolist()
    labels[10] = "rare"
    with pytest.warns(brainzoo.Notice, match="only one training trial: rare"):
        decoder = create(name, epochs=2).fit(planted({"y": labels}))
    assert set(decoder.labels) == {*CLASSES, "rare"}
    assert np.isfinite(decoder.predict_proba(planted())).all()


@pytest.mark.slow
def test_finetunes_to_other_channels_and_labels(name, tmp_path):
    pretrained = create(name, epochs=20).fit(planted())
    arrays = planted_arrays(n_trials=180, n_channels=6, seed=2, person=2, subject="new")
    arrays |= {"channels": list("uvwxyz"), "y": np.where(arrays["y"] == "left", "yes", "no")}
    calibration, test = brainzoo.load_dataset(arrays).calibration_split(60)
    tuned = brainzoo.load_pretrained(pretrained.finetune(calibration).save_pretrained(tmp_path))
    assert tuned.labels == ("no", "yes")
    assert tuned.evaluate(test).accuracy > 0.9


@pytest.mark.slow
def test_nothing_is_learnt_from_the_test_trials(name, tmp_path):
    pretrained = create(name, epochs=2).fit(planted())
    arrays = planted_arrays(seed=2, person=2, subject="new")
    spoilt = arrays | {"X": arrays["X"].copy(), "y": arrays["y"].copy()}
    spoilt["X"][60:] = 1000 * spoilt["X"][60:] + 5
    spoilt["y"][60:] = np.roll(spoilt["y"][60:], 1)

    def weights(data, folder):
        outcome = brainzoo.calibrate(pretrained, data, 60, baseline=False, align={"epochs": 2}, tune={"epochs": 2})
        tensors = safetensors.numpy.load_file(outcome.decoder.save_pretrained(tmp_path / folder) / "model.safetensors")
        tensors.pop("model.skops", None)  # a zip, with time stamps
        return tensors | {"predictions": outcome.decoder.predict_proba(planted(seed=3))}

    np.testing.assert_equal(weights(arrays, "clean"), weights(spoilt, "spoilt"))
