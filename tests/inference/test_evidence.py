"""Columns of events, and evidence that adds up over repeats."""

import mne
import numpy as np
import pandas as pd
import pytest

import brainzoo
from brainzoo.inference.evidence import Repeats, summed_answers, tallies
from brainzoo.inference.repeat_scores import score_repeats
from tests.support.commands import as_json, invoke, refusal

GRID = {"1": "A B", "2": "C D", "3": "A C", "4": "B D"}
SPELT = "DABCCADBBACD"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A simulated speller of rows and columns, with five repeats a letter, and a decoder of its first six letters."""
    root, random = tmp_path_factory.mktemp("speller"), np.random.default_rng(0)
    codes = np.concatenate([random.permutation(list(GRID)) for _ in range(5 * len(SPELT))])
    letters = np.repeat(np.arange(len(SPELT)), 20)
    onsets = 1 + 0.5 * np.arange(len(codes)) + 2 * letters
    is_target = np.array([SPELT[letter] in GRID[code] for code, letter in zip(codes, letters, strict=True)])
    signal = random.standard_normal((3, 15000))
    for onset in onsets[is_target]:
        signal[1, round(100 * onset) + 20 :][:20] += 0.8 * np.hanning(20)
    mne.io.RawArray(1e-5 * signal, mne.create_info(["Fz", "Pz", "Oz"], 100, "eeg"), verbose="error").save(
        root / "s_raw.fif"
    )
    columns = {"onset": onsets, "trial_type": np.where(is_target, "target", "nontarget"), "Code": codes}
    columns |= {"lit": [GRID[code] for code in codes], "group": letters, "probability": "half"}
    pd.DataFrame(columns).to_csv(root / "events.tsv", sep="\t", index=False)
    (root / "grid.csv").write_text("code,symbols\n" + "".join(f"{code},{lit}\n" for code, lit in GRID.items()))
    data = brainzoo.load_dataset(root / "s_raw.fif", epoch=(0, 0.5))
    brainzoo.create_model("xdawn").fit(data[:120]).save_pretrained(root / "mine")
    return root


def by_hand(probabilities, labels, **columns):
    trials = brainzoo.load_dataset(np.random.default_rng(0).random((len(labels), 1, 8)), labels, sfreq=4)
    return trials.with_columns(**columns), np.array(probabilities)


def test_the_other_columns_of_the_events_come_through(folder):
    rows, events = (
        as_json("predict", folder / "mine", folder / "s_raw.fif"),
        pd.read_csv(folder / "events.tsv", sep="\t"),
    )
    assert [(row["Code"], row["lit"]) for row in rows] == list(
        zip(events["Code"].astype(str), events["lit"], strict=True)
    )
    assert (rows[0]["event.probability"], type(rows[0]["probability"])) == ("half", float)


def test_they_survive_joining_and_leave_a_stored_runs_identity_alone(folder):
    data = brainzoo.load_dataset(folder / "s_raw.fif")
    plain = brainzoo.Dataset(**vars(data) | {"table": {k: v for k, v in data.table.items() if "." not in k}})
    assert plain.identity() == data.identity()
    assert brainzoo.Dataset.concatenate([plain[:1], data[:1]]).table["event.Code"].tolist() == [
        "",
        data.table["event.Code"][0],
    ]


def test_the_metadata_of_epochs_comes_through():
    metadata = pd.DataFrame({"word": ["yes", "no"], "rt": [0.5, np.nan], "pair": [[1, 2], None]})
    epochs = mne.EpochsArray(
        np.ones((2, 1, 9)).cumsum(2), mne.create_info(1, 100, "eeg"), metadata=metadata, verbose="error"
    )
    table = brainzoo.load_dataset(epochs).table
    assert [table[f"event.{name}"].tolist() for name in metadata] == [["yes", "no"], ["0.5", ""], ["[1, 2]", ""]]


@pytest.mark.parametrize("how", [("--choose", "lit"), ("--choose", "code", "--symbols", "grid.csv")])
def test_rows_and_columns_become_letters(folder, how, monkeypatch):
    monkeypatch.chdir(folder)
    rows = as_json("predict", "mine", "s_raw.fif", *how)
    assert ("".join(row["label"] for row in rows), rows[7]["group"], rows[7]["n_trials"]) == (SPELT, "7", 20)


def test_the_shared_speller_spells_its_last_six_letters(shared):
    data = brainzoo.load_dataset(shared.parent / "inputs" / "speller" / "speller_raw.fif", epoch=(0, 0.6))
    first, later = data.calibration_split(144)
    assert brainzoo.choose_decoder(first).decoder.predict(later, choose="stimulus").tolist() == list("DAACAC")


def test_accuracy_is_given_against_the_repeats_with_the_bits_in_a_minute(folder):
    command = ["evaluate", folder / "mine", folder / "s_raw.fif", "--choose", "lit", "--sure", 0.99]
    scores = as_json(*command, "--unseen")
    assert (scores["n"], scores["chance"], scores["flaws"]) == (6, 0.25, [])
    assert [(each["repeats"], each["seconds"]) for each in scores["curve"]] == [(n, 2 * n + 2) for n in range(1, 6)]
    assert (scores["curve"][-1]["accuracy"], scores["curve"][-1]["bits_per_minute"]) == (1, pytest.approx(2 * 60 / 12))
    assert scores["when_sure"]["seconds"] < 12
    assert "120 of the 240 test trials" in " ".join(invoke(*command).stdout.split())


def test_imaginings_multiply_their_odds_and_stop_when_sure():
    odds = [[0.4, 0.6], [0.8, 0.2], [0.9, 0.1], [0.5, 0.5], [0.3, 0.7], [0.3, 0.7], [0.3, 0.7], [0.3, 0.7]]
    trials, probabilities = by_hand(odds, ["no"] * 4 + ["yes"] * 4, group=[1] * 4 + [2] * 4)
    repeats = Repeats(sure=0.95)
    found = tallies(trials, probabilities, ("no", "yes"), repeats)
    answers = [
        (each["label"], each["probability"], each["n_trials"]) for each in summed_answers(trials, found, repeats)
    ]
    assert answers == [("no", pytest.approx(24 / 25), 3), ("yes", pytest.approx(7**4 / (7**4 + 3**4)), 4)]
    scores = score_repeats(trials, found, repeats, trial_seconds=2)
    assert [each.accuracy for each in scores.curve] == [0.5, 1, 1, 1]
    assert (scores.when_sure.repeats, scores.when_sure.seconds, scores.curve[0].bits_per_minute) == (3.5, 7, 0)


def test_one_name_in_two_runs_is_two_answers():
    trials, probabilities = by_hand([[0.9, 0.1], [0.2, 0.8]], ["no", "yes"], group="first", run=["a", "b"])
    assert [each.answer(1) for each in tallies(trials, probabilities, ("no", "yes"), Repeats())] == ["no", "yes"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["predict", "--choose", "lti"], "Did you mean 'lit'?"),
        (["predict", "--per", "persn"], "Did you mean 'person'?"),
        (["predict", "--choose", "probability"], "nothing to choose among"),
        (["predict", "--choose", "lit", "--target", "rare"], "Unknown class 'rare'"),
        (["predict", "--choose", "lit", "--per", "person"], "not per person"),
        (["predict", "--sure", 1], "sure"),
        (["predict", "--target", "target"], "--choose"),
        (["evaluate", "--per", "group"], "The trials differ in label"),
        (["evaluate", "--choose", "code"], "do not single out one symbol"),
    ],
)
def test_mistakes_are_refused(folder, options, cause):
    assert cause in refusal(options[0], folder / "mine", folder / "s_raw.fif", *options[1:])
