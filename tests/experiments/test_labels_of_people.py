"""Scores where each person has one class. Signals are simulated."""

import csv
import json

import mne
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import brainzoo
from brainzoo.metrics.classification import accuracy_interval
from brainzoo.metrics.people import score_people
from tests.support.commands import as_json, invoke, refusal


def people(effect=2.0, n_people=12, windows=10, seed=0, first=0):
    """Every person has a level of their own, and every second one the effect too."""
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(n_people), windows)
    signal = rng.standard_normal((len(who), 3, 16)) + 0.5 * rng.standard_normal((n_people, 3, 1))[who]
    signal += effect * (who % 2)[:, None, None]
    return {"X": signal, "y": np.array(["control", "patient"])[who % 2], "subject": first + who, "sfreq": 8}


def saved(path, arrays):
    np.savez(path, **arrays)
    return path


def test_a_person_counts_once_however_many_trials_they_have():
    who, true = np.array(list("aaaaaabbc")), np.array(list("xxxxxxyyy"))
    of_y = np.array([0.1, 0.1, 0.1, 0.1, 0.6, 0.6, 0.9, 0.4, 0.2])
    scores = score_people(true, np.column_stack([1 - of_y, of_y]), ["x", "y"], who)
    assert scores.accuracy == pytest.approx((4 / 6 + 1 / 2 + 0) / 3)
    assert (scores.chance, scores.per_person.accuracy) == pytest.approx((2 / 3, 2 / 3))
    assert (scores.per_person.n, scores.per_person.balanced_accuracy) == (3, 0.75)
    assert scores.auc == pytest.approx(roc_auc_score(true == "y", of_y))
    assert scores.per_person.auc == 0.5
    assert scores.per_person.interval == accuracy_interval(np.array([1, 1, 0]), np.arange(3))


def test_the_benchmark_scores_people(tmp_path):
    data = saved(tmp_path / "a.npz", people())
    shown = invoke("benchmark", "--data", data, "--models", "lda", "--jobs", 1, "--out", tmp_path / "out").stdout
    assert "one answer for each of 12 people" in shown
    assert "unequal" not in shown
    (row,) = json.loads((tmp_path / "out" / "results.json").read_text())["results"]
    assert (row["protocol"], row["held_out"], row["flaws"]) == ("cross_subject", "whole people", [])
    for scores in (row, row["per_person"]):
        assert (scores["accuracy"], scores["chance"], scores["auc"]) == pytest.approx((1, 0.5, 1), abs=0.02)
        assert scores["p_value"] < 0.01
        assert 0.55 < scores["interval"][0] < 0.7  # twelve people, and not 120 trials
    answers = list(csv.DictReader((tmp_path / "out" / "subjects.csv").open()))
    assert [(each["label"], each["answer"]) for each in answers] == [("control",) * 2, ("patient",) * 2] * 6
    assert "One answer per person" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("refits", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_labels_are_permuted_between_people(refits):
    def p_value(arrays):
        settings = {"jobs": 1, "tsne": False, "permutations": 39, "refit_permutations": refits, "folds": 4}
        return brainzoo.benchmark(arrays, ["lda"], **settings)["results"][0]["p_value"]

    assert p_value(people(effect=4, n_people=16, windows=3)) <= 0.05
    assert p_value(people(effect=4, n_people=4, windows=30)) > 0.1  # four people can never show it


@pytest.mark.parametrize("model", ["few_trial", "haemo", "matched_filter", "knn"])
def test_training_holds_out_whole_people(model):
    decoder = brainzoo.create_model(model).fit(people())
    assert decoder.fitted.history[-1].split == "people"
    scores = decoder.evaluate(people(seed=1, first=100))
    assert (scores.per_person.n, scores.chance, scores.flaws) == (12, 0.5, ())
    assert scores.per_person.accuracy > 0.8


@pytest.mark.parametrize(
    ("command", "remedy"),
    [
        ("benchmark --data DATA --models lda --protocol within_subject", "--protocol cross_subject"),
        ("benchmark --data DATA --models lda --protocol cross_session", "--protocol cross_subject"),
        ("benchmark --data DATA --models lda --protocol new_subject --trials 4", "--protocol cross_subject"),
        ("benchmark --data DATA --models lda --shuffled", "--protocol cross_subject"),
        ("finetune auto DATA --trials 4", "--protocol cross_subject"),
        ("train --model lda --data DATA --set holdout.subject=1", "holdout.folds"),
    ],
)
def test_one_person_on_both_sides_is_refused(command, remedy, tmp_path):
    data = saved(tmp_path / "a.npz", people() | {"session": np.arange(120) % 2})
    message = refusal(*[data if word == "DATA" else word for word in command.split()], "--out", tmp_path / "out")
    assert "These labels belong to people" in message
    assert remedy in message


@pytest.mark.parametrize("holdout", ["folds=3", "fraction=0.34"])
def test_a_cards_score_is_for_whole_people(holdout, tmp_path):
    data = saved(tmp_path / "a.npz", people())
    held = as_json("train", "--model", "lda", "--data", data, "--set", f"holdout.{holdout}", "--out", tmp_path / "m")
    assert held["holdout"]["per_person"]["n"] == (12 if "folds" in holdout else 4)
    assert (held["holdout"]["per_person"]["accuracy"], held["holdout"]["chance"], held["flaws"]) == (1, 0.5, [])
    assert "one answer for each person" in (tmp_path / "m" / "README.md").read_text()


def test_other_trials_of_the_training_people_are_no_test():
    data = brainzoo.load_dataset(people(effect=0) | {"run": np.arange(120) % 2})
    decoder = brainzoo.create_model("lda").fit(data[::2])
    assert "need only recognise them" in decoder.evaluate(data[1::2]).flaws[0]


def test_predict_gives_one_answer_for_each_recording_or_person(tmp_path):
    def write(folder, name, is_patient, seed):
        wave = 2e-5 * is_patient * np.sin(2 * np.pi * 10 * np.arange(1000) / 100)
        signal = np.random.default_rng(seed).normal(0, 1e-5, (2, 1000)) + wave
        (tmp_path / folder).mkdir(exist_ok=True, parents=True)
        raw = mne.io.RawArray(signal, mne.create_info(["C3", "C4"], 100, "eeg"))
        raw.save(tmp_path / folder / f"{name}_raw.fif")

    for number in range(6):
        write(f"study/{['control', 'patient'][number % 2]}", f"n{number}", number % 2, number)
    for seed, (name, is_patient) in enumerate({"sub-a_1": 1, "sub-a_2": 1, "sub-b_1": 0}.items(), start=10):
        write("new", name, is_patient, seed)
    labels, model = ["--read", "file_names={label}/{subject}_raw"], tmp_path / "model"
    as_json("train", "--model", "lda", "--data", tmp_path / "study", *labels, "--epoch", 0, 2, "--out", model)

    answers = as_json("predict", model, tmp_path / "new", "--per", "recording")
    assert [(x["subject"], x["label"], x["n_trials"]) for x in answers] == [("a", "patient", 5)] * 2 + [
        ("b", "control", 5)
    ]
    decoder = brainzoo.load_pretrained(model)
    assert decoder.predict(tmp_path / "new", per="person").tolist() == ["patient", "control"]
    windows = decoder.predict_proba(brainzoo.load_dataset(tmp_path / "new", step=2, epoch=(0, 2)))
    assert answers[0]["probability"] == pytest.approx(windows[:5, 1].mean())
    assert as_json("evaluate", model, tmp_path / "study", *labels)["n"] == 30  # in the checkpoint's own window
    assert "recording" in refusal("predict", model, tmp_path / "new", "--per", "file")


def test_the_shared_study_of_patients_and_controls(shared):
    folder = shared.parent / "inputs" / "label_per_person"
    real, noise = (
        brainzoo.benchmark(folder / name, ["lda"], protocol="cross_subject", jobs=1)["results"][0]
        for name in ("windows.npz", "noise_only.npz")
    )
    assert (real["chance"], real["auc"], real["p_value"] < 0.01) == (0.5, 1, True)
    assert min(noise["p_value"], noise["per_person"]["p_value"]) > 0.05
    data = brainzoo.load_dataset(folder / "bids", labels="Group", step=2, epoch=(0, 2))
    assert dict(zip(data.table["subject"], data.labels, strict=True)) == {f"{n + 1:02}": "AC"[n % 2] for n in range(12)}
