"""Decoders that write text, on simulated trials with a known answer."""

import json

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

import brainzoo
from brainzoo.metrics.text import CONDITIONS, METRICS
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.registry import architectures
from brainzoo.models.layers.ridge_path import fit_ridge
from brainzoo.sources.simulation.keywords import topics_of
from brainzoo.training.job import Job
from brainzoo.training.journal import Journal
from brainzoo.training.loop import _make_batches
from tests.support.commands import as_json, invoke, refusal, train_in_two_processes
from tests.support.language import spoken, spoken_arrays

WRITERS = [name for name, each in architectures().items() if each.task == "text"]
QUICK = {"epochs": 1, "warmup": {"epochs": 2}}


def save(path, changes=None, **options):
    np.savez(path, **spoken_arrays(**options)[0] | (changes or {}))
    return path


def test_every_condition_and_metric_is_reported_and_only_the_brain_helps(writer, wordnet, tmp_path, minilm):
    saved, test = writer.save_pretrained(tmp_path / "saved"), save(tmp_path / "test.npz", seed=9)
    scores = as_json("evaluate", saved, test, "--bertscore", minilm)
    conditions = scores["conditions"]
    assert (list(conditions), scores["unavailable"], scores["n"], scores["chance"]) == (list(CONDITIONS), {}, 96, 0.5)
    assert scores["win_rate"] > 0.85
    for test in scores["tests"]:
        better, worse = conditions[test["condition"]], conditions.get(test["control"], scores["permuted_only"])
        assert abs(better[test["metric"]] - worse[test["metric"]]) == pytest.approx(abs(test["gain"]))
    against_permuted = [each for each in scores["tests"] if each["control"] == "permuted_context"]
    assert [each["metric"] for each in against_permuted if each["gain"] > 0] == list(METRICS)
    assert {"bleu1", "bertscore", "loss"} <= {each["metric"] for each in against_permuted if each["p_corrected"] < 0.05}
    truth = spoken_arrays(seed=9)[1]
    right = {name: np.mean(topics_of(each[name] for each in scores["generations"]) == truth) for name in CONDITIONS}
    assert min(right.pop("brain_only"), right.pop("brain_context")) > 0.8 > 0.35 > max(right.values())


def test_a_metric_without_its_resource_is_null_and_explained(writer, tmp_path):
    saved, test = writer.save_pretrained(tmp_path / "saved"), save(tmp_path / "test.npz", seed=9, n_trials=8)
    scores = as_json("evaluate", saved, test, "--beams", 2)
    assert {means["bertscore"] for means in scores["conditions"].values()} == {None}
    assert any("There is no BERTScore. It needs a model" in each for each in scores["warnings"])
    assert "permuted brain + context" in invoke("evaluate", saved, test).stdout
    assert "for BERTScore" in refusal("evaluate", saved, test, "--bertscore", tmp_path)


@pytest.mark.slow
def test_shuffled_sentences_give_no_wins(tiny_lm):
    arrays = spoken_arrays(n_trials=500)[0]
    arrays["X"] = np.random.default_rng(0).permutation(arrays["X"])
    training, test = brainzoo.load_dataset(arrays).grouped_by_text().calibration_split(100)
    scores = brainzoo.create_model("brain_llm", lm=tiny_lm, epochs=3).fit(training).evaluate(test)
    assert scores.win_rate == pytest.approx(0.5, abs=0.06)


@pytest.mark.slow
def test_what_only_strata_tell_is_no_win(writer):
    arrays, topics = spoken_arrays(seed=9, n_trials=200)
    means = {topic: arrays["X"][topics == topic].mean(axis=0) for topic in topics}
    arrays["X"] = np.array([means[topic] for topic in topics]) + np.random.default_rng(0).normal(0, 0.3, (200, 16, 8))
    assert writer.evaluate(arrays).win_rate > 0.8
    assert writer.evaluate(arrays | {"stratum": topics}).win_rate == pytest.approx(0.5, abs=0.08)


def test_generation_never_sees_the_text(writer):
    arrays = spoken_arrays(seed=9, n_trials=12)[0]
    written = writer.predict(arrays).tolist()
    assert writer.predict(arrays | {"text": arrays["text"][::-1]}).tolist() == written
    assert [each["brain_context"] for each in writer.evaluate(arrays).generations] == written
    del arrays["context"]
    alone = writer.predict(arrays).tolist()
    assert writer.predict({key: each for key, each in arrays.items() if key != "text"}).tolist() == alone != written
    assert writer.predict(spoken(seed=9, n_trials=12), context=False).tolist() == alone


@pytest.mark.slow
def test_the_plain_transformer_learns_the_topic_too(tiny_lm):
    job = Job.read("brain_llm.plain", {"lm": tiny_lm, "epochs": 8})
    decoder, (test, topics) = brainzoo.Decoder(job.run_config()).fit(spoken(n_trials=200)), spoken_arrays(seed=9)
    assert np.mean(topics_of(decoder.predict(test, context=False)) == topics) > 0.7


def test_the_warm_up_leads_to_the_mean_token_embedding(tiny_lm):
    texts = ["dog", "cat cat rain", "the moon and the comet"] * 8
    data = spoken(
        {"X": np.eye(16)[[0, 1, 2] * 8, :, None].repeat(8, axis=2), "text": texts, "context": ""}, n_trials=24
    )
    settings = {"lm": tiny_lm, "warmup.epochs": 150, "epochs": 1, "learning_rate": 1e-9, "validation_fraction": 0}
    decoder = brainzoo.Decoder(Job.read("brain_llm.plain", settings | {"dropout": 0}).run_config()).fit(data)
    prompter = decoder.model.prompter()
    means = np.array([prompter.embeddings.weight[list(prompter.tokens(text))].mean(dim=0) for text in texts[:3]])
    assert np.abs(decoder.encode(data[:3]).reshape(3, 8, -1) - means[:, None]).max() < 0.2 * means.std()


def test_training_stops_on_the_gap_and_takes_a_contrastive_term(tiny_lm):
    journal = Journal()
    decoder = brainzoo.create_model("brain_llm", lm=tiny_lm, epochs=4, contrastive=1).fit(spoken(), journal=journal)
    curve, validation = journal.curves["train"], decoder.fitted.history[0].validation
    assert list(journal.curves) == ["train warm-up", "train"]
    assert curve[-1]["contrast"] < curve[0]["contrast"]
    assert all(record["validation_criterion"] * record["validation_gap"] < 0 for record in curve)
    assert validation.win_rate > 0.7


def test_the_ridge_path_is_scikit_learns_and_leaves_out_whole_groups():
    rng = np.random.default_rng(0)
    features, groups, prior = rng.standard_normal((60, 9)), np.arange(60) // 3, rng.standard_normal((9, 4))
    targets = features @ prior + rng.standard_normal((60, 4))
    trials = Batch(*[torch.zeros(60)] * 3, group=groups)
    for start in (None, prior):
        fit = fit_ridge(trials, features, targets, start)
        np.testing.assert_array_equal(fit.prior, 0 * prior if start is None else prior)
        for rows, weights in ((groups >= 0, fit.weights), (fit.fold_of_row != 2, fit.fold_weights[2])):
            oracle = Ridge(fit.penalty).fit(features[rows], (targets - features @ fit.prior)[rows])
            np.testing.assert_allclose(weights, oracle.coef_.T + fit.prior, atol=1e-5)
        assert (fit.fold_of_row.reshape(20, 3) == fit.fold_of_row[::3, None]).all()


def test_batches_are_of_like_length_and_hold_every_row_once():
    lengths = torch.arange(40) % 5
    batches = _make_batches(torch.randperm(40), 8, lengths)
    assert sorted(torch.cat(batches).tolist()) == list(range(40))
    assert [len(lengths[batch].unique()) for batch in batches] == [1] * 5


@pytest.mark.parametrize("name", WRITERS)
def test_the_seed_and_the_training_rows_alone_decide_the_weights(name, tiny_lm):
    def vectors(seed, spoil=False):
        arrays = spoken_arrays(n_trials=40, person=2, subject="new")[0]
        arrays["X"][20:] *= 100 if spoil else 1
        arrays["text"][20:] = arrays["text"][20:][:: -1 if spoil else 1]
        pretrained = brainzoo.create_model(name, lm=tiny_lm, seed=seed, **QUICK).fit(spoken(n_trials=24))
        return brainzoo.calibrate(pretrained, arrays, 20, epochs=1).decoder.encode(spoken(n_trials=4, seed=3))

    first = vectors(7)
    np.testing.assert_array_equal(first, vectors(7, spoil=True))
    assert not np.array_equal(first, vectors(8))


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("n_trials", [3, 9])
def test_trains_on_very_few_trials_and_channel_order_changes_nothing(name, n_trials, tiny_lm):
    decoder = brainzoo.create_model(name, lm=tiny_lm, **QUICK).fit(spoken(n_trials=n_trials))
    arrays = spoken_arrays(seed=1, n_trials=4)[0]
    reordered = arrays | {"X": arrays["X"][:, ::-1], "channels": [each.lower() for each in arrays["channels"][::-1]]}
    np.testing.assert_array_equal(decoder.encode(reordered), decoder.encode(arrays))
    assert np.isfinite(decoder.encode(arrays)).all()


def test_none_of_a_few_repeated_sentences_is_lost_to_validation(tiny_lm):
    with pytest.warns(brainzoo.Notice, match="too few different sentences"):
        decoder = brainzoo.create_model("brain_llm", lm=tiny_lm, **QUICK).fit(
            spoken({"text": ["dog", "cat", "rain", "moon"] * 6}, n_trials=24)
        )
    assert decoder.model.targets.n_sentences == 4


@pytest.mark.slow
def test_a_new_person_with_another_cap_gets_an_aligner(writer, tmp_path):
    arrays = spoken_arrays(n_trials=200, person=3, seed=4, n_channels=20, subject="new")[0]
    outcome = brainzoo.calibrate(writer, arrays | {"channels": [f"other {at}" for at in range(20)]}, 100)
    assert (outcome.zero_shot, outcome.decoder.config.model["name"]) == (None, "ridge_aligner")
    assert outcome.finetuned.win_rate > 0.8
    loaded = brainzoo.load_pretrained(outcome.decoder.save_pretrained(tmp_path))
    assert (loaded.task, json.loads((tmp_path / "config.json").read_text())["task"]) == ("text", "text")


@pytest.mark.slow
def test_simulated_fnirs_of_several_people_from_raw_files_to_a_new_person(tiny_lm, tmp_path):
    data, shared = tmp_path / "data", tmp_path / "shared"
    sizes = ["--subjects", 4, "--runs", 2, "--trials", 80, "--pairs", 16]
    as_json("simulate", "--out", data, "--paradigm", "keywords", *sizes)
    people = ["--subject", 1, "--subject", 2, "--subject", 3]
    model = ["--model", "ridge_aligner", "--set", "backbone=brain_llm", "--lm", tiny_lm]
    as_json("train", *model, "--data", data, *people, "--out", shared)
    outcome = as_json("finetune", shared, data, "--subject", 4, "--trials", 100, "--out", tmp_path / "mine")
    rates = outcome["accuracy"]
    assert (outcome["measure"], outcome["chance"]) == ("win rate", 0.5)
    assert rates["finetuned"] > max(rates["scratch"], rates["zero_shot"])

    mine, person = brainzoo.load_pretrained(tmp_path / "mine"), brainzoo.load_dataset(data).subject(4)[100:]
    generations = mine.evaluate(person).generations
    right = {name: np.mean(topics_of(each[name] for each in generations) == person.labels) for name in CONDITIONS}
    assert right["brain_only"] > 0.7 > 0.35 > right["noise_context"]
    assert "Trained on simulated data" in (tmp_path / "mine" / "README.md").read_text()


@pytest.mark.slow
def test_held_out_groups_give_the_card_its_scores_and_users_text_stays_text(tiny_lm, tmp_path):
    arrays = spoken_arrays(n_trials=60)[0]
    texts = [f"{text} | <script> {at // 2}" for at, text in enumerate(arrays["text"][::2].repeat(2))]
    data = save(tmp_path / "data.npz", {"text": texts, "group": [f"p{at % 30}" for at in range(60)]}, n_trials=60)
    options = [
        "--model",
        "brain_llm",
        "--lm",
        tiny_lm,
        "--data",
        data,
        "--set",
        "epochs=1",
        "--set",
        "holdout.fraction=0.25",
    ]
    outcome = as_json("train", *options, "--out", tmp_path / "quoted")
    again = as_json("evaluate", tmp_path / "quoted", data, "--unseen")
    assert (again["n"], again["n_seen"], again["win_rate"]) == (16, 0, outcome["holdout"]["win_rate"])
    assert not [each for each in again["warnings"] if "sentences were trained on" in each]
    assert "44 of these 60 sentences were trained on." in as_json("evaluate", tmp_path / "quoted", data)["warnings"]
    card = (tmp_path / "quoted" / "README.md").read_text()
    assert r"\| &lt;script&gt;" in card
    assert "Held out: p" in card

    as_json("train", *options, "--set", "quote_texts=false", "--out", tmp_path / "unquoted")
    assert not any(
        "script&gt" in each or "<script>" in each
        for each in ((tmp_path / "unquoted" / name).read_text() for name in ("README.md", "config.json"))
    )


def test_a_table_of_sentences_beside_a_users_recording(tiny_lm, tmp_path):
    arrays = spoken_arrays(n_trials=24)[0]
    signal = np.pad(np.concatenate(arrays["X"], axis=1), [(0, 0), (0, 8)]).T
    lines = [
        ",".join(["time", *arrays["channels"]]),
        *(",".join(map(str, [at / 4, *row])) for at, row in enumerate(signal)),
    ]
    (tmp_path / "run.csv").write_text("\n".join(lines))
    rows = "".join(f"{2 * at};2;{text}\r\n" for at, text in enumerate(arrays["text"]))
    (tmp_path / "run_events.csv").write_text(f"Onset;Duration;Sentence\r\n{rows}", "utf-16")
    data = brainzoo.load_dataset(tmp_path / "run.csv", sfreq=4)
    assert data.table["text"].tolist() == arrays["text"].tolist()
    assert len(brainzoo.create_model("brain_llm", lm=tiny_lm, **QUICK).fit(data).predict(data)) == 24


@pytest.mark.slow
def test_a_benchmark_puts_writers_and_embedders_on_one_measure(tiny_lm, tmp_path, minilm):
    data, out = save(tmp_path / "data.npz", n_trials=120), tmp_path / "out"
    options = ["--data", data, "--lm", tiny_lm, "--encoder", minilm, "--folds", 2, "--jobs", 1, "--out", out]
    assert "lda cannot be scored on new sentences" in refusal("benchmark", "--models", "brain_llm,lda", *options)
    results = as_json("benchmark", "--models", "brain_llm,ridge_embedding,linear_embedding", *options)["results"]
    assert [(each["chance"], each["accuracy"] > 0.75, each["p_value"] < 0.001) for each in results] == [
        (0.5, True, True)
    ] * 3
    assert "<th>Win rate" in (out / "report.html").read_text()


@pytest.mark.parametrize("protocol", ["cross_subject", "new_subject"])
def test_a_sentence_never_reaches_the_test_through_another_person(protocol):
    from brainzoo.experiments.benchmark.plan import make_plan
    from brainzoo.experiments.benchmark.protocols import units_of

    data = brainzoo.load_dataset([spoken(n_trials=30, subject=name, person=at) for at, name in enumerate("abc")])
    data, plan = data.grouped_by_text(), make_plan({"models": ["brain_llm"]}, {"protocol": protocol, "trials": 10})
    splits, texts = [split for unit in units_of(data, plan, 0, True) for split in unit], data.table["text"]
    for split in splits:
        learnt = [*split.train, *(split.calibration if protocol == "new_subject" else ())]
        assert not set(texts[learnt]) & set(texts[split.test])
    assert sum(len(split.test) for split in splits) == (90 if protocol == "cross_subject" else 60)


@pytest.mark.slow
def test_two_processes_train_one_writer(tiny_lm, tmp_path):
    options = [
        "--model",
        "brain_llm",
        "--lm",
        tiny_lm,
        "--data",
        save(tmp_path / "data.npz"),
        "--set",
        "lm_options.lora_rank=2",
    ]
    outcome = train_in_two_processes(
        *options, "--set", "warmup.epochs=2", "--set", "epochs=3", "--out", tmp_path / "out"
    )
    assert outcome["n_processes"] == 2
    assert brainzoo.load_pretrained(tmp_path / "out").evaluate(spoken(seed=9)).win_rate > 0.75


def test_mistakes_get_their_cause(writer, decoder, saved, tiny_lm, tmp_path):
    from tests.support.planted import planted

    test = spoken(n_trials=4, seed=9)
    mistakes = {
        "needs a sentence for every trial, but 120 of 120": lambda: brainzoo.create_model("brain_llm").fit(planted()),
        "two sentences or more": lambda: brainzoo.create_model("brain_llm", lm=tiny_lm).fit(
            test.with_columns(text="a")
        ),
        "needs a sentence for every trial": lambda: writer.evaluate(test.with_columns(text="")),
        "No trial has a rival": lambda: writer.evaluate(test.with_columns(stratum=range(4))),
        "it has no classes": lambda: writer.predict_proba(test),
        "beams": lambda: writer.predict(test, beams=0),
        "Only a model that writes text": lambda: decoder.predict(planted(), beams=2),
        "--lm does not apply": lambda: brainzoo.load_pretrained(saved, lm=tiny_lm),
        "CNN1D has no warm-up": lambda: brainzoo.create_model("cnn1d", warmup={"epochs": 1}).fit(planted()),
        "which brain_llm and ridge_embedding take": lambda: brainzoo.create_model("cnn1d").fit(test),
    }
    for cause, mistake in mistakes.items():
        with pytest.raises(brainzoo.BrainzooError, match=cause):
            mistake()
