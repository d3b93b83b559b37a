import numpy as np
import pytest
import torch

import brainzoo
from brainzoo import BrainzooError, Notice
from brainzoo.training.journal import Journal
from tests.support.planted import planted, planted_arrays

QUICK = {"align": {"epochs": 3}, "tune": {"epochs": 3}, "scratch": {"training": {"epochs": 3}}}


@pytest.fixture(scope="module")
def aligner():
    people = [planted(subject=name, seed=seed) for seed, name in enumerate("ab")]
    return brainzoo.create_model("ridge_aligner", backbone="eegnet", epochs=10).fit(people)


def newcomer(changes=None, **options):
    return planted(changes, **{"subject": "new", "person": 3, "seed": 5} | options)


def test_the_pretrained_decoder_is_left_alone(aligner):
    before = aligner.predict_proba(newcomer())
    tuned = aligner.finetune(newcomer(), **QUICK)
    np.testing.assert_array_equal(aligner.predict_proba(newcomer()), before)
    assert (aligner.trained_on, tuned.trained_on) == (("a", "b"), ("a", "b", "new"))


def test_the_map_is_fitted_alone_and_then_with_the_network(aligner):
    journal = Journal()
    map_only = aligner.finetune(newcomer(), epochs=0).model
    both = aligner.finetune(newcomer(), journal=journal, **QUICK).model
    assert list(journal.curves) == ["align", "tune"]
    torch.testing.assert_close(map_only.backbone.state_dict(), aligner.model.backbone.state_dict(), atol=1e-6, rtol=0)
    assert not torch.allclose(map_only.mean_map(), aligner.model.mean_map(), atol=0.05)
    assert not torch.allclose(both.backbone.head.weight, aligner.model.backbone.head.weight, atol=1e-4)


def test_new_labels_get_a_new_head_on_the_old_features(decoder):
    renamed = newcomer({"y": np.char.upper(newcomer().labels)}, person=0)
    tuned = decoder.finetune(renamed, epochs=0)
    torch.testing.assert_close(tuned.model.dense.state_dict(), decoder.model.dense.state_dict(), atol=0, rtol=0)
    assert tuned.labels == ("LEFT", "REST", "RIGHT")
    assert tuned.evaluate(renamed).accuracy > 0.95


def test_labels_that_look_the_same_can_be_declared_new(decoder):
    outcome = brainzoo.calibrate(decoder, newcomer(), 60, labels="new", **QUICK)
    assert outcome.zero_shot is None
    with pytest.raises(BrainzooError, match="up are not among the checkpoint's"):
        decoder.finetune(newcomer({"y": ["up", "left"] * 60}), labels="same")


def test_fewer_numbered_classes_are_new_labels_but_fewer_named_ones_are_not(decoder):
    numbers = np.unique(planted().labels, return_inverse=True)[1]
    numbered = brainzoo.create_model("cnn1d", epochs=1).fit(planted({"y": numbers}))
    with pytest.warns(Notice, match="--labels same"):
        assert numbered.finetune(newcomer({"y": [0, 1] * 60}), **QUICK).labels == ("0", "1")
    assert decoder.finetune(newcomer({"y": ["left", "right"] * 60}), **QUICK).labels == decoder.labels


def test_a_finetuned_decoder_uses_the_new_map_for_data_without_a_subject(aligner):
    tuned = aligner.finetune(newcomer(), **QUICK)
    expected = tuned.predict_proba(newcomer(seed=6))
    for subject in (None, "a"):
        np.testing.assert_allclose(tuned.predict_proba(newcomer(seed=6, subject=subject)), expected, atol=1e-6)


@pytest.mark.parametrize("names", [["C0", "C1", "C2", "C3"], ["C0", "x", "C2", "y"]])
def test_the_order_of_the_calibration_channels_changes_nothing(aligner, names):
    arrays = planted_arrays(person=3, subject="new") | {"channels": names}
    flipped = arrays | {"X": arrays["X"][:, ::-1], "channels": names[::-1]}
    first, second = (aligner.finetune(data, **QUICK).predict_proba(arrays) for data in (arrays, flipped))
    np.testing.assert_array_equal(first, second)


@pytest.mark.slow
def test_a_plain_network_gets_an_aligner_only_where_channels_are_missing(decoder):
    assert decoder.finetune(newcomer(n_channels=5), **QUICK).config.model["name"] == "cnn1d"
    with pytest.warns(Notice, match="no zero-shot score"):
        outcome = brainzoo.calibrate(decoder, newcomer(n_channels=3), 60)
    assert outcome.decoder.config.model["backbone"] == decoder.config.model
    assert outcome.zero_shot is None
    assert min(outcome.finetuned.accuracy, outcome.scratch.accuracy) > 0.9


def test_the_controls_are_what_their_names_say(aligner):
    data = newcomer(effect=0.3)
    outcome = brainzoo.calibrate(aligner, data, 45, **QUICK)
    calibration, test = data.calibration_split(45)
    assert (outcome.n_train, outcome.n_test) == (45, 75)
    assert outcome.zero_shot == aligner.evaluate(test)
    assert outcome.finetuned == aligner.finetune(calibration, **QUICK).evaluate(test)
    plain = brainzoo.create_model(aligner.config.model, epochs=3, refit=True)
    assert outcome.scratch == plain.fit(calibration).evaluate(test)


def test_calibrating_on_a_known_subject_gets_a_notice(aligner):
    with pytest.warns(Notice, match="60 of the 60 test trials"), pytest.warns(Notice, match="trained on subject a"):
        brainzoo.calibrate(aligner, planted(), 60, **QUICK)


def test_trials_sorted_by_a_new_class_are_refused(decoder):
    with pytest.raises(BrainzooError, match="no example of z"):
        brainzoo.calibrate(decoder, newcomer({"y": np.repeat(["x", "y", "z"], 40)}), 60)


def test_settings_are_checked(decoder):
    with pytest.raises(BrainzooError, match="no update"):
        decoder.finetune(newcomer(), epochs=0)
    with pytest.raises(BrainzooError, match=r"Did you mean 'finetune.tune.epochs'"):
        decoder.finetune(newcomer(), epocs=1)


def test_the_finetuned_decoder_keeps_the_window_it_was_tuned_on(decoder):
    signal = planted_arrays(person=0, seed=5)["X"]
    late = newcomer({"X": np.concatenate([0 * signal[..., :8], signal], axis=-1)})
    tuned = decoder.finetune(late.epoch(0.25, 2.25), **QUICK)
    np.testing.assert_array_equal(tuned.predict_proba(late), tuned.predict_proba(newcomer({"X": signal})))


def test_another_subjects_labels_do_not_cost_this_one_the_head(decoder):
    both = brainzoo.load_dataset([newcomer(), planted({"y": "other"}, subject="b")])
    assert brainzoo.calibrate(decoder, both.subject("new"), 60, **QUICK).zero_shot is not None


def test_calibrating_on_one_class_keeps_the_pretrained_map():
    person = brainzoo.load_dataset("thielen2021").subject(5)
    outcome = brainzoo.calibrate("ridge_aligner.thielen2021", person, 5, baseline=False)
    assert outcome.finetuned.accuracy > outcome.zero_shot.accuracy - 0.15


def test_predicting_for_a_training_subjects_name_says_whose_map_is_used(aligner):
    with pytest.warns(Notice, match="subjects a are taken to be those of that name"):
        aligner.predict(newcomer(subject="a"))


def test_scalers_are_fitted_anew_unless_they_are_to_be_kept(decoder):
    louder = planted(seed=2, effect=5, subject="new")
    anew, kept = (decoder.finetune(louder, epochs=1, keep_scalers=each).fitted.recipe.learnt for each in (False, True))
    np.testing.assert_equal(dict(kept), dict(decoder.fitted.recipe.learnt))
    assert anew["0.pooled.scale"].max() > 2 * kept["0.pooled.scale"].max()


def test_a_decoder_and_its_controls_clean_each_file_once(speaker, monkeypatch):
    from brainzoo.preprocess import cutting

    cleaned, through = [], cutting.run_steps
    monkeypatch.setattr(cutting, "run_steps", lambda each, steps: cleaned.append(each.name) or through(each, steps))
    pretrained = brainzoo.create_model("matched_filter", recipe="live", epochs=1).fit(speaker[0])
    cleaned.clear()
    outcome = brainzoo.calibrate(pretrained, speaker[1:3], 16, epochs=1, baseline=False)
    assert cleaned == [path.name for path in speaker[1:3]]
    assert outcome.finetuned == outcome.decoder.evaluate(speaker[2])


@pytest.mark.slow
def test_weights_that_hurt_and_another_modality_get_a_notice(decoder):
    person = planted(seed=1).relabel({"left": "right", "right": "rest", "rest": "left"})
    with pytest.warns(Notice, match="the pretrained weights hurt"):
        brainzoo.calibrate(decoder, person, 60, epochs=1, learning_rate=1e-9)
    with pytest.warns(Notice, match="modality is eeg and the data's fnirs"):
        decoder.finetune(planted({"channels": ["a hbo", "a hbr"]}, n_channels=2), epochs=1)
