"""Each paper's experiment runs end to end on simulated data of its shape, with fewer seeds, folds and grid points."""

import numpy as np
import pytest
import scipy.io
import yaml

import brainzoo
from brainzoo.common.yaml_text import read_yaml
from brainzoo.preprocess.presets import PRESETS
from brainzoo.sources.named import karaone
from tests.experiments.test_benchmark import without_tsne  # noqa: F401
from tests.support.commands import ROOT, as_json
from tests.support.files import write_neuroscan
from tests.support.hub_models import MPNET, from_hub

pytestmark = pytest.mark.slow


def run(name, data, tmp_path, **changes):
    config = read_yaml(ROOT / "configs" / "benchmarks" / f"{name}.yaml") | {"seeds": [0], "folds": 2} | changes
    for at, model in enumerate(config["models"]):
        model = {"model": model} if isinstance(model, str) else model
        search = model.get("search") or brainzoo.create_model(model["model"]).config.search
        model["search"] = {key: values[:1] for key, values in search.items()}
        if model["model"] == "ridge_embedding":
            model["model"] = {"name": "ridge_embedding", "encoder": from_hub(MPNET)}
        config["models"][at] = model
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    outcome = as_json("benchmark", tmp_path / "config.yaml", "--data", data, "--jobs", 1, "--out", tmp_path / "out")
    return {(row["dataset"], row["model"], row["recipe"]): row for row in outcome["results"]}


@pytest.fixture(scope="module")
def fnirs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fnirs") / "sim"
    brainzoo.simulate(folder, runs=1, trials=36, effects={"task": 2})
    return folder


def test_mindgpt_sentences(fnirs, tmp_path):
    rows = run("mindgpt_sentences", fnirs, tmp_path, overrides={"training.epochs": 10})
    assert list(rows) == [
        ("sim", model, recipe) for recipe in ("raw", "od", "full") for model in ("cnn1d", "ridge_embedding")
    ]
    assert all((row["n"], row["classes"]) == (27, ["call", "restaurant", "venus"]) for row in rows.values())
    assert rows["sim", "ridge_embedding", "full"]["accuracy"] > 0.9


def test_mindgpt_speech_or_rest(fnirs, tmp_path):
    (row,) = run("mindgpt_speech_or_rest", fnirs, tmp_path, folds=4).values()
    assert (row["chance"], row["classes"]) == (0.75, ["rest", "speech"])
    assert row["auc"] > 0.9


def test_assisteeg(tmp_path):
    # KARA ONE's layout at 1 kHz, with shorter trials. Each prompt is a rhythm of its own.
    rng, home = np.random.default_rng(0), tmp_path / "kara" / "MM05"
    prompts, starts = rng.permutation(np.arange(132) % 11), 1000 + 1000 * np.arange(132)
    counts = 30 * rng.standard_normal((11, 134_000))
    for prompt, start in zip(prompts, starts, strict=True):
        counts[:, start : start + 500] += 100 * np.sin(2 * np.pi * (6 + 3 * prompt) * np.arange(500) / 1000)
    write_neuroscan(home / "a.cnt", counts, "FC6 FT8 T7 C5 C3 C4 CP5 CP3 CP1 P3 Oz".split(), 32, sfreq=1000)  # noqa: SIM905
    (home / "kinect_data").mkdir()
    (home / "kinect_data" / "labels.txt").write_text("\n".join(np.array(karaone.PHONEMES + karaone.WORDS)[prompts]))
    scipy.io.savemat(
        home / "epoch_inds.mat",
        {"clearing_inds": starts[:, None] + [-400, -200], "thinking_inds": starts[:, None] + [1, 501]},
    )

    rows = run("assisteeg", f"karaone:{tmp_path / 'kara'}", tmp_path)
    assert list(rows) == [(task, model, "assisteeg") for task in karaone.TASKS for model in ("knn", "mlp")]
    assert all(rows[task, "knn", "assisteeg"]["accuracy"] > 0.8 for task in karaone.TASKS)
    assert rows["phoneme_or_word", "mlp", "assisteeg"]["chance"] == pytest.approx(7 / 11)


def test_cue_leakage(tmp_path):
    brainzoo.simulate(tmp_path / "sim", modality="eeg", runs=1, trials=48, effects={"cue": 2, "task": 0})
    # The blink step is tested by itself; here it would be fitted 64 times.
    recipes = {"rybar": [step for step in PRESETS["rybar"] if step not in ("remove_blinks", "reject_trials")]}
    rows = run("cue_leakage", tmp_path / "sim", tmp_path, recipes=recipes, overrides={"training.search_folds": 2})
    assert len(rows) == 4 * 8
    assert all(row["accuracy"] < 0.45 for (period, _, _), row in rows.items() if period.startswith("task"))
    assert all(
        rows[period, model, "rybar"]["accuracy"] > 0.9
        for period in ("cue", "cue first 600 ms")
        for model in ("svm", "lda")
    )
