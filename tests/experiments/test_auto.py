"""`finetune auto`, the baseline beside a named checkpoint, calibrated probabilities, and the report."""

import re

import numpy as np
import pytest

import brainzoo
from brainzoo import BrainzooError, Notice
from brainzoo.analysis.patterns import patterns_of
from brainzoo.data.recording import Recording
from brainzoo.experiments.new_person.candidates import baselines, from_checkpoint
from brainzoo.experiments.new_person.choice import choose
from brainzoo.hub import checkpoint
from brainzoo.models.base.estimator_backend import EstimatorBackend
from tests.support.commands import as_json, invoke, refusal
from tests.support.paradigms import paradigm, paradigm_arrays
from tests.support.planted import planted

GENERAL = "few_trial.general_eeg_2"


def save(path, arrays):
    np.savez(path, **arrays)
    return path


def test_auto_says_what_it_chose_and_saves_an_ordinary_checkpoint_with_a_report(tmp_path, hub):
    arrays, hostile = paradigm_arrays("flicker"), np.array(["<script>alert(1)</script>", "b", "c"])
    path = save(tmp_path / "mine.npz", arrays | {"y": hostile[arrays["y"]]})
    outcome = as_json("finetune", "auto", path, "--trials", 40, "--out", tmp_path / "out")
    choice = outcome["choice"]
    assert (choice["name"], outcome["n_test"], hub.requests) == (GENERAL, 100, [])
    assert [each["pretrained"] for each in choice["candidates"]] == [True, *[False] * 5]
    assert outcome["baseline"]["model"].startswith("filter_bank")
    assert outcome["accuracy"]["finetuned"] > 0.9

    decoder, test = brainzoo.load_pretrained(tmp_path / "out"), brainzoo.load_dataset(path)[40:]
    assert np.mean(decoder.predict(test) == test.labels) == outcome["accuracy"]["finetuned"]
    assert "suits any EEG" in choice["reason"] == decoder.fitted.history[-1].choice
    page = (tmp_path / "out" / "finetune_report.html").read_text()
    assert ("<script>" in page, "Simulated data" in page, page.count("<img")) == (False, True, 3)
    assert re.findall(r"<td>fine-tuned<td>(\d+)<", page) == ["8", "20", "40"]
    assert re.search(r"frequency, power<td class=\"text\">(9.33|12|11.3|14) Hz", page)
    assert '<td class="text">Oz, ' in page


def test_the_test_trials_never_change_the_choice():
    arrays = paradigm_arrays("power", n_trials=60)
    spoilt = arrays | {"X": arrays["X"].copy(), "y": arrays["y"].copy()}
    spoilt["X"][30:], spoilt["y"][30:] = 100 * spoilt["X"][30:] + 1, 1 - spoilt["y"][30:]
    first, second = (brainzoo.calibrate("auto", each, 30) for each in (arrays, spoilt))
    assert (first.choice.table(), first.baseline_model) == (second.choice.table(), second.baseline_model)
    np.testing.assert_array_equal(first.decoder.predict_proba(arrays), second.decoder.predict_proba(arrays))
    alone = brainzoo.choose_decoder(brainzoo.load_dataset(arrays)[:30]).decoder
    np.testing.assert_array_equal(alone.predict_proba(arrays), first.decoder.predict_proba(arrays))


def test_on_shuffled_labels_it_stays_at_chance_and_is_unsure():
    arrays = paradigm_arrays("power", n_trials=660, seconds=1)
    data = brainzoo.load_dataset(arrays | {"y": np.random.default_rng(0).permutation(arrays["y"])})
    outcome = brainzoo.calibrate("auto", data, 60)
    assert outcome.finetuned.accuracy == pytest.approx(0.5, abs=0.062)  # three standard errors for 600 trials
    assert outcome.decoder.predict_proba(data[60:]).max(axis=1).mean() < 0.65


def test_a_checkpoint_that_clearly_loses_is_passed_over_and_told_on():
    """A linear template cannot see a rhythm that has no fixed phase."""
    blind = brainzoo.create_model("matched_filter", epochs=2).fit(paradigm("evoked", subject="other"))
    data = paradigm("power", seed=1)
    choice = choose([from_checkpoint("blind", blind.fitted, "auto", {"epochs": 2}), *baselines(data, {})], data[:60])
    assert "clearly better than blind" in choice.reason
    assert choice.decoder.evaluate(data[60:]).accuracy > 0.85
    with pytest.warns(Notice, match="usual method .* scores clearly higher"):
        outcome = brainzoo.calibrate(blind, data, 60, epochs=2)
    assert outcome.baseline.accuracy > 0.85 > 0.7 > outcome.finetuned.accuracy


def test_two_rare_trials_are_too_few_to_pass_the_encoder_over():
    data = paradigm("evoked", labels=np.isin(np.arange(20), [4, 13]).astype(int), effect=0.3)
    assert "too few to compare" in brainzoo.choose_decoder(data).reason


def test_where_nothing_decodes_no_candidate_is_called_clearly_better(shared):
    data = brainzoo.load_dataset(f"feis:{shared / 'feis'}", subjects=1)
    assert brainzoo.choose_decoder(data[:100]).name == GENERAL


@pytest.mark.slow
def test_it_takes_the_checkpoint_of_the_task_unless_that_has_seen_the_person():
    data = brainzoo.load_dataset("thielen2021")
    new = brainzoo.calibrate("auto", data.subject(5), 100)
    assert (new.choice.name, new.finetuned.n_seen) == ("ridge_aligner.thielen2021", 0)
    assert new.finetuned.accuracy > 0.92 > new.baseline.accuracy

    known = brainzoo.choose_decoder(data.subject(1)[:100:5])
    left_out = [row["name"] for row in known.table() if "trained on this person" in (row["left_out"] or "")]
    assert (left_out, known.name) == (
        ["ridge_aligner.thielen2021", GENERAL, "few_trial.general_eeg"],
        "few_trial.simulated_eeg",
    )


@pytest.mark.slow
def test_no_test_trial_overlaps_calibration_in_the_window_of_the_chosen_checkpoint():
    """Events last 1 s and follow each other in fives of one label, but the checkpoint takes 2.1 s."""
    channels = brainzoo.load_pretrained("ridge_aligner.thielen2021").channels
    noise, onsets = 1e-5 * np.random.default_rng(0).standard_normal((8, 240 * 125)), np.arange(120.0)
    recording = Recording(noise, channels, 240, onsets=onsets, durations=np.ones(120))
    outcome = brainzoo.calibrate("auto", brainzoo.Dataset.from_recording(recording, label=onsets // 5 % 20), 102)
    assert (outcome.choice.name, outcome.rows[1].onsets[0]) == ("ridge_aligner.thielen2021", 105)


@pytest.mark.parametrize(("theirs", "ours"), [(0.5, None), (None, -0.1)])
def test_the_usual_method_takes_the_checkpoints_window_where_a_start_is_unknown(theirs, ours):
    def trials(start, **options):
        arrays = paradigm_arrays("evoked", n_trials=60, **options) | {"tmin": start}
        return brainzoo.load_dataset({key: each for key, each in arrays.items() if each is not None})

    pretrained = brainzoo.create_model("matched_filter", epochs=1).fit(trials(theirs, subject="other"))
    assert brainzoo.calibrate(pretrained, trials(ours, seed=1), 40, epochs=1).baseline.accuracy > 0.8


@pytest.mark.slow
def test_the_flicker_checkpoint_is_taken_only_where_its_classes_show():
    """Simulated flicker on its cap: first at its frequencies under other names, and then at others."""
    cap = tuple(each.name for each in brainzoo.load_pretrained("few_trial.ssvep_exo").channels)
    for flickers, expected in {(21, 13, 17): "few_trial.ssvep_exo", (8.5, 10, 15): GENERAL}.items():
        data = paradigm("flicker", channels=cap, flickers=flickers, sfreq=128, seconds=3, n_trials=30, effect=1.5)
        assert brainzoo.choose_decoder(data).name == expected


def test_without_a_checkpoint_for_the_data_it_takes_the_best_usual_method():
    features = {"X": planted(effect=4).stack()[..., 6:7], "channels": ["u", "v", "w", "x"]}  # a value per channel
    outcome = brainzoo.calibrate("auto", planted(features, sfreq=1), 48)
    assert outcome.choice.reason.startswith("No shipped checkpoint suits")
    assert outcome.finetuned == outcome.scratch
    assert outcome.finetuned.accuracy > 0.6


def test_it_takes_the_fnirs_encoder_for_another_cap(speaker):
    outcome = brainzoo.calibrate("auto", speaker, 48)
    assert outcome.choice.reason.startswith("haemo.general_fnirs_2 suits any fNIRS")
    assert outcome.finetuned.accuracy > 0.9


def test_with_no_trial_to_test_on_there_is_still_a_decoder_and_a_report(tmp_path):
    shown = invoke(
        "finetune",
        "auto",
        save(tmp_path / "few.npz", paradigm_arrays("evoked", n_trials=12)),
        "--trials",
        12,
        "--out",
        tmp_path / "out",
    )
    assert f"Chose {GENERAL}" in shown.stdout
    assert "each predicted by a fit that did not have it" in (tmp_path / "out" / "finetune_report.html").read_text()


@pytest.mark.parametrize("flat", [3, 50], ids=["calibration", "test"])
@pytest.mark.slow
def test_a_flat_trial_does_not_cost_the_decoder(flat, tmp_path):
    arrays = paradigm_arrays("power", n_trials=80)
    arrays["X"][flat] = 0
    outcome = as_json(
        "finetune", "auto", save(tmp_path / "flat.npz", arrays), "--trials", 40, "--out", tmp_path / "out"
    )
    assert outcome["accuracy"]["finetuned"] > 0.85


def test_mistakes_are_refused_with_their_remedy(tmp_path):
    path = save(tmp_path / "two.npz", paradigm_arrays("evoked", n_trials=20, subject=["a", "b"] * 10))
    assert "Choose one with --subject" in refusal("finetune", "auto", path)
    assert "name a checkpoint" in refusal("finetune", "auto", path, "--set", "epochs=3")
    assert "fewer than the 100" in refusal("finetune", "auto", path, "--subject", "a")
    with pytest.raises(BrainzooError, match="two classes or more"):
        brainzoo.choose_decoder(paradigm("evoked", labels=np.zeros(10, int)))
    with pytest.raises(BrainzooError, match="use choose_decoder"):
        brainzoo.load_pretrained("auto")


def test_a_folder_named_auto_is_still_a_checkpoint(decoder, tmp_path, monkeypatch):
    from tests.support.planted import planted

    monkeypatch.chdir(tmp_path)
    decoder.save_pretrained("auto")
    assert (
        brainzoo.calibrate("auto", planted(seed=1), 60, epochs=1, baseline=False).decoder.config.model["name"]
        == "cnn1d"
    )


@pytest.mark.parametrize("name", [GENERAL, "matched_filter", "lda"])
def test_probabilities_are_as_sure_as_the_new_person_warrants(name):
    """The checkpoints of one task learn from a person whose classes never overlap."""
    easy = paradigm("evoked", effect=3, subject="easy", seconds=0.75)
    pretrained = brainzoo.load_pretrained(name) if "." in name else brainzoo.create_model(name, epochs=10).fit(easy)
    calibration, test = paradigm("evoked", effect=0.35, seed=4, n_trials=700, seconds=0.75).calibration_split(200)

    def overconfidence(**settings):
        tuned = pretrained.finetune(calibration, **settings)
        return tuned.predict_proba(test).max(axis=1).mean() - tuned.evaluate(test).accuracy

    assert -0.14 < overconfidence() < 0.05  # folds learn from fewer trials, so they err on the side of caution
    assert name == GENERAL or overconfidence(folds=0) > 0.1


def test_the_patterns_show_when_and_where_the_response_is():
    data = paradigm("evoked")
    patterns = patterns_of(brainzoo.create_model("xdawn").fit(data[:60]).fitted, data[60:])
    in_time = patterns["curves"][0]
    assert in_time["at"][np.argmax(in_time["share"])] == pytest.approx(0.4, abs=0.05)
    assert max(in_time["share"]) > 2 * in_time["shuffled"]
    assert max(patterns["channels"], key=lambda each: each["share"])["name"] == "Pz"


@pytest.mark.parametrize(
    ("source", "epoch", "trials", "measure", "least"),
    [
        ("p300_speller/subject1_raw.fif", (0, 0.8), 100, "auc", 0.85),
        ("imagery_13ch/subject1.npz", (0.5, 3.5), 100, "accuracy", 0.6),
    ],
)
@pytest.mark.slow
def test_real_people_of_sets_that_no_checkpoint_has_seen(shared, source, epoch, trials, measure, least):
    outcome = brainzoo.calibrate("auto", brainzoo.load_dataset(shared / source, epoch=epoch), trials)
    assert outcome.finetuned[measure] > least
    assert outcome.finetuned.n_seen == 0


def test_auto_loads_one_encoder_and_fits_one_usual_method_to_all_trials(monkeypatch):
    loaded, sizes, load, fit = [], [], checkpoint.from_folder, EstimatorBackend.fit
    monkeypatch.setattr(checkpoint, "from_folder", lambda folder: loaded.append(folder.name) or load(folder))
    monkeypatch.setattr(EstimatorBackend, "fit", lambda self, trials: sizes.append(len(trials)) or fit(self, trials))
    data = paradigm("flicker", n_trials=60)
    outcome = brainzoo.calibrate("auto", data, 30)
    assert (loaded, sizes.count(30)) == ([GENERAL], 1)
    loser = next(each for each in outcome.choice.candidates if each.name == "xdawn")
    expected = brainzoo.create_model("xdawn").fit(data[:30]).predict(data[30:])
    np.testing.assert_array_equal(loser.fitted.classify(data[30:])[1], expected)


def test_trials_that_only_the_checkpoint_saw_mark_only_its_rows():
    data = planted(n_trials=60)
    outcome = brainzoo.calibrate(brainzoo.create_model("matched_filter", epochs=2).fit(data[30:]), data, 30)
    assert "30 of the 30 test trials" in outcome.zero_shot.flaws[0]
    assert outcome.finetuned.flaws == outcome.zero_shot.flaws
    assert (outcome.scratch.flaws, outcome.baseline.flaws) == ((), ())
    refitted = brainzoo.calibrate(brainzoo.create_model("lda").fit(data[30:]), data, 30, baseline=False)
    assert (refitted.zero_shot.flaws, refitted.finetuned.flaws) == (outcome.flaws, ())
    copied = brainzoo.calibrate(
        brainzoo.create_model("lda").fit(data), [data[:30], data[:30].with_columns(run="2")], 30
    )
    assert "30 of the 30 test trials" in copied.scratch.flaws[0]


def test_identical_rows_are_shown_once(tmp_path):
    scans = {"X": planted(effect=0.3).stack()[..., 5:6], "y": planted().labels, "sfreq": 1, "channel_type": "fmri"}
    command = ["finetune", "auto", save(tmp_path / "scans.npz", scans), "--trials", 60]
    accuracy = as_json(*command)["accuracy"]
    shown = invoke(*command, "--out", tmp_path / "out").stdout
    assert accuracy["scratch"] == accuracy["finetuned"]
    assert len(re.findall(r"\d\.\d{3} to \d\.\d{3}", shown)) == 1
    assert all(name in shown for name in ("fine-tuned,", "from scratch,", "usual method"))
    for name in ("README.md", "finetune_report.html"):
        assert "fine-tuned, from scratch, " in (tmp_path / "out" / name).read_text()


@pytest.mark.parametrize("start", ["auto", "filter_bank_csp"])
def test_no_warning_of_a_library_reaches_the_user(start, tmp_path, recwarn):
    arrays = paradigm_arrays("flicker", n_trials=40)
    arrays["X"][:, 1:3], arrays["y"] = arrays["X"][:, :1], np.r_[0:12, np.arange(28) % 4]
    if start != "auto":
        start = brainzoo.create_model(start).fit(arrays).save_pretrained(tmp_path / "start")
    path = save(tmp_path / "few.npz", arrays | {"X": 2 * arrays["X"][::-1]})
    assert as_json("finetune", start, path, "--trials", 20, "--out", tmp_path / "out")["n_test"] == 20
    assert [str(each.message) for each in recwarn if each.category is not Notice] == []
