import numpy as np
import pytest

import brainzoo
from brainzoo.common.errors import BrainzooError
from brainzoo.hub.folder import TRIALS_FILE, read_files
from tests.support.commands import as_json, refusal
from tests.support.days import day, gain, save_day

ALL, LATER = day(0, n_trials=70, effect=0.6), day(1, effect=0.6)


def make(model, data):
    if "." in model:
        return brainzoo.load_pretrained(model).finetune(data)
    return brainzoo.create_model(model, recipe=["robust_scale"]).fit(data)


@pytest.mark.parametrize("model", ["tangent_space", pytest.param("few_trial.general_eeg_2", marks=pytest.mark.slow)])
def test_sixty_and_then_ten_trials_are_seventy(model, tmp_path):
    first = make(model, ALL[:60])
    grown = brainzoo.load_pretrained(first.save_pretrained(tmp_path, with_trials=True)).add_trials(ALL[60:])
    scores, at_once, before = (
        np.diff(np.log(each.predict_proba(LATER)))[:, 0] for each in (grown, make(model, ALL), first)
    )
    assert np.corrcoef(scores, at_once)[0, 1] > 0.9999 > np.corrcoef(before, at_once)[0, 1]
    assert (grown.fitted.history[-1].n_trials, grown.fitted.count_seen(ALL)) == (70, 70)
    assert grown.config.recipe == first.config.recipe


def test_trials_of_another_day_are_restored_before_they_are_added():
    first = make("tangent_space", ALL)
    with pytest.warns(brainzoo.Notice, match="gain has changed in C3"):
        grown = first.add_trials(day(2, n_trials=30, effect=0.6, change=gain("C3", 4)))
    sizes = grown.fitted.kept().trials.stack().std(axis=-1)
    np.testing.assert_allclose(sizes[70:].mean(axis=0), sizes[:70].mean(axis=0), rtol=0.1)


def test_trials_are_saved_only_when_asked_for_and_never_belong_to_another_checkpoint(tmp_path):
    first, other = make("tangent_space", ALL[:40]), make("tangent_space", ALL[30:])
    with pytest.raises(BrainzooError, match="does not have the trials"):
        brainzoo.load_pretrained(first.save_pretrained(tmp_path)).add_trials(LATER)
    stored = (first.save_pretrained(tmp_path, with_trials=True) / TRIALS_FILE).read_bytes()
    assert TRIALS_FILE not in read_files(tmp_path)  # which is what `push` sends
    assert (brainzoo.load_pretrained(tmp_path).save_pretrained(tmp_path) / TRIALS_FILE).read_bytes() == stored
    assert not (other.save_pretrained(tmp_path, with_trials=False) / TRIALS_FILE).exists()
    for content, cause in {stored: "another checkpoint", stored[:-9]: "Cannot read"}.items():
        (tmp_path / TRIALS_FILE).write_bytes(content)
        with pytest.raises(BrainzooError, match=cause):
            brainzoo.load_pretrained(tmp_path).add_trials(LATER)


def test_a_trial_is_never_added_twice():
    first = make("tangent_space", ALL[:40])
    with pytest.raises(BrainzooError, match="all of these trials already"):
        first.add_trials(ALL[:40])
    assert first.add_trials(ALL[30:50]).fitted.history[-1].n_trials == 50


@pytest.mark.slow
def test_the_command_adds_the_first_trials_and_scores_the_rest(tmp_path):
    first, later, out = save_day(tmp_path / "1.npz", 0), save_day(tmp_path / "2.npz", 1), tmp_path / "decoder"
    as_json("finetune", "auto", first, "--trials", 40, "--out", out)
    added = as_json("finetune", out, later, "--add", "--trials", 10, "--out", out, "--overwrite")
    assert (added["n_added"], added["n_train"], added["n_test"]) == (10, 50, 50)
    assert min(added["accuracy"].values()) > 0.9
    assert as_json("finetune", out, later, "--add")["n_train"] == 100
    assert "keeps its settings" in refusal("finetune", "auto", later, "--add")
