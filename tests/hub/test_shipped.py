"""The shipped checkpoints, and the main job on real EEG, from a checkout and from installed copies."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import brainzoo
from brainzoo.experiments.new_person.calibration import compare
from brainzoo.hub.catalogue import shipped
from brainzoo.inference.sentence_scores import score_sentences
from brainzoo.training.job import Job
from tests.support.commands import ROOT, as_json, invoke, run
from tests.support.installed import install
from tests.support.language import SMOLLM2

NAME = "ridge_aligner.thielen2021"
MAIN_JOB = ["finetune", NAME, "thielen2021", "--subject", "5", "--trials", "100"]


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_checkpoint_is_small_loads_offline_and_has_its_config(name, hub):
    assert brainzoo.load_pretrained(name).config == Job.read(name, {}).run_config()
    assert sum(path.stat().st_size for path in shipped()[name].iterdir()) < 10e6
    assert hub.requests == []


def test_person_5_is_new_to_the_checkpoint():
    decoder, data = brainzoo.load_pretrained(NAME), brainzoo.load_dataset("thielen2021")
    assert decoder.trained_on == tuple(f"thielen2021/{person}" for person in "1234")
    assert (decoder.evaluate(data.subject(5)).n_seen, decoder.evaluate(data.subject(4)).n_seen) == (0, 500)


@pytest.mark.slow
def test_the_main_job_gives_the_scores_on_the_card(tmp_path):
    outcome = as_json(*MAIN_JOB, "--out", tmp_path)
    on_card = brainzoo.load_pretrained(NAME).fitted.results[0].scores
    accuracy = outcome["accuracy"]
    assert (outcome["n_train"], outcome["n_test"], outcome["chance"]) == (100, 400, 0.05)
    assert ["may be too sure" in each for each in outcome["warnings"]] == [True]  # each code is one block of five
    assert list(accuracy.values()) == pytest.approx([each.accuracy for each in on_card.values()], abs=0.011)
    assert accuracy["finetuned"] > max(0.86, accuracy["zero_shot"], accuracy["scratch"])

    _, rest = brainzoo.load_dataset("thielen2021").subject("5").calibration_split(trials=100)
    assert np.mean(brainzoo.load_pretrained(tmp_path).predict(rest) == rest.labels) == accuracy["finetuned"]
    low, high = outcome["interval"]["finetuned"]
    assert f"{accuracy['finetuned']:.3f} {low:.3f} to {high:.3f} 0.050" in " ".join(invoke(*MAIN_JOB).stdout.split())


def test_the_main_job_is_at_chance_on_shuffled_labels():
    person = brainzoo.load_dataset("thielen2021").subject(5)
    labels = np.random.default_rng(0).permutation(person.labels)
    shuffled = brainzoo.load_dataset(person.stack(), labels, sfreq=240, channels=person.channels)
    outcome = brainzoo.calibrate(brainzoo.load_pretrained(NAME), shuffled, 100, baseline=False)
    assert max(scores.accuracy for scores in outcome.scores.values()) < 0.09


@pytest.mark.slow
def test_its_config_rebuilds_the_checkpoint(tmp_path):
    as_json("train", ROOT / "configs" / f"{NAME}.yaml", "--out", tmp_path)
    person = brainzoo.load_dataset("thielen2021").subject(5)
    rebuilt, original = (brainzoo.load_pretrained(each).predict_proba(person) for each in (tmp_path, NAME))
    assert np.abs(rebuilt - original).max() < 0.05


@pytest.mark.slow
def test_the_main_job_runs_when_installed_from_a_git_url(tmp_path):
    variables = install(tmp_path, "git") | {"HF_HUB_OFFLINE": "1"}
    assert json.loads(run("brainzoo", *MAIN_JOB, "--json", cwd=tmp_path, env=variables))["accuracy"]["finetuned"] > 0.86


@pytest.mark.slow
def test_the_pereira_checkpoints_decode_the_passages_they_list(shared, minilm):
    data = brainzoo.load_dataset(f"pereira2018:{shared / 'pereira2018'}")
    writer = brainzoo.load_pretrained("brain_llm.pereira2018", lm=SMOLLM2)
    ranker = brainzoo.load_pretrained("ridge_embedding.pereira2018", encoder=minilm)
    for decoder in (writer, ranker):
        result, test = decoder.fitted.results[0], decoder.unseen(data)
        assert (set(test.table["group"]), len(test)) == (set(result.held_out), 127)
    assert ranker.evaluate(test).accuracy == pytest.approx(result.scores["held out"].accuracy)
    assert score_sentences(writer.fitted, test[:32]).accuracy > 0.6  # all 127 would take a minute
    assert writer.predict(test[0]).tolist() == [writer.fitted.results[0].examples[0]["brain only"]]
    for name in ("brain_llm.pereira2018", "ridge_embedding.pereira2018"):
        written = "".join((shipped()[name] / file).read_text() for file in ("README.md", "config.json"))
        assert "It is not imagined speech" in written
        assert not any(text in written for text in data.table["text"])


@pytest.mark.slow
def test_the_searching_checkpoint_writes_what_its_card_shows(shared):
    decoder = brainzoo.load_pretrained("brain_search.pereira2018", lm=SMOLLM2)
    test = decoder.unseen(f"pereira2018:{shared / 'pereira2018'}")
    assert (
        decoder.fitted.results[0].held_out
        == brainzoo.load_pretrained("brain_llm.pereira2018").fitted.results[0].held_out
    )
    assert decoder.predict(test[0]).tolist() == [decoder.fitted.results[0].examples[0]["brain only"]]
    assert not any(
        text in (shipped()["brain_search.pereira2018"] / "config.json").read_text() for text in test.table["text"]
    )


def test_the_tufts_checkpoints_take_a_folder_of_somebody_elses_files(shared, tmp_path):
    """The files are those of a person they know, under another name, with fewer digits in one case."""
    folder = tmp_path / "others"
    folder.mkdir()
    shutil.copy(shared / "tufts_fnirs2mw" / "sub_14.csv", folder / "sub_999.csv")
    source = f"tufts_fnirs2mw:{folder}"
    classified = as_json("evaluate", "cnn1d.tufts_fnirs2mw", source)
    assert (classified["n"], classified["n_seen"], classified["chance"]) == (152, 152, 0.5)
    for name in ("lstm_forecaster", "pair_encoder"):
        errors = as_json("evaluate", f"{name}.tufts_fnirs2mw", source)
        assert errors["mae"] < errors["baselines"]["linear"] < errors["baselines"]["last_value"]
    pd.read_csv(folder / "sub_999.csv").round(4).to_csv(tmp_path / "sub_999.csv", index=False)
    shutil.rmtree(folder)
    errors = as_json("evaluate", "lstm_forecaster.tufts_fnirs2mw", f"tufts_fnirs2mw:{tmp_path}")
    assert errors["mae"] < 0.6 * errors["baselines"]["last_value"]


def test_the_pair_encoder_takes_raw_files_of_other_caps(shared):
    decoder, path = (
        brainzoo.load_pretrained("pair_encoder.tufts_fnirs2mw"),
        shared / "lights_in_the_brain" / "pretrain_1.snirf",
    )
    assert decoder.encode(path, per_pair=True).shape == (40, 116, 64)
    scores = decoder.evaluate(path)
    assert scores.mae < scores.baselines["last_value"]
    for name in ("nirx/nirx_15_2_recording_w_short", "snirf/kernel_hb.snirf", "snirf/aurora_two_conditions.snirf"):
        features = decoder.encode(shared / "formats" / name)
        assert (features.shape[1], np.isfinite(features).all(), features.any()) == (128, True, True)


@pytest.mark.slow
def test_a_new_person_is_aligned_better_with_the_others_patterns(shared, minilm):
    data = brainzoo.load_dataset(f"sherlock:{shared / 'sherlock'}", subjects=[f"s{each}" for each in range(1, 9)])
    is_late, is_new = np.isin(data.table["group"], ["block 5", "block 6"]), data.table["subject"] == "s1"
    config = Job.read("ridge_aligner.sherlock", {"encoder": minilm}).run_config()
    pretrained = brainzoo.Decoder(config).fit(
        data[~is_new & np.isin(data.table["group"], [f"block {each}" for each in range(1, 5)])]
    )
    outcome = compare(pretrained, data[is_new][:100], data[is_new & is_late])
    assert outcome.finetuned.accuracy > max(outcome.zero_shot.accuracy, outcome.scratch.accuracy)
