"""Scores on held-out groups or people, as a model card shows them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.names import natural_order
from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import assign_folds
from brainzoo.decoder import Decoder
from brainzoo.metrics.classification import score
from brainzoo.metrics.forecast import score_forecasts
from brainzoo.metrics.ranking import RankScores
from brainzoo.metrics.text import PERMUTED_ONLY, TITLES, TextScores
from brainzoo.models.registry import CLASS_TASKS, task_of
from brainzoo.preprocess.presets import AUTO
from brainzoo.scoring.forecasts import score_forecaster
from brainzoo.scoring.sentences import picks
from brainzoo.training.config import RunConfig
from brainzoo.training.fit import fit
from brainzoo.training.fitted import Fitted, Result
from brainzoo.training.journal import Journal
from brainzoo.training.rows import is_about_sentences, trial_names

_EXAMPLES = 10
_SHOWN = ("brain_context", "permuted_context", "brain_only", PERMUTED_ONLY)


def score_held_out(decoder: Decoder, test: Dataset, quote_texts: bool, bertscore: str | None = None) -> Result:
    """The examples are the first trial of each of the first groups, so nobody picks them."""
    scores = decoder.evaluate(test, bertscore=bertscore)
    names, examples = trial_names(test), []
    if isinstance(scores, TextScores):
        columns = {key: key for key in ("trial", "context", "text")[: 3 if quote_texts else 1]}
        columns |= {key: TITLES[key] for key in _SHOWN}
        firsts = set(names[np.unique(test.groups, return_index=True)[1]])
        examples = [
            {title: each[key] for key, title in columns.items()}
            for each in scores.generations
            if each["trial"] in firsts
        ]
        scores = scores.model_copy(update={"generations": ()})
    elif isinstance(scores, RankScores):
        shown = test.table["text"] if quote_texts else names
        firsts = set(shown[np.unique(test.groups, return_index=True)[1]])
        examples = [each for each in picks(decoder.fitted, test, shown) if each["sentence"] in firsts]
    return Result(
        split=f"{len(np.unique(test.groups))} whole groups were held out of training, and chose no setting.",
        scores={"held out": scores},
        held_out=natural_order(set(test.table["group"]) - {""}),
        examples=tuple(examples[:_EXAMPLES]),
    )


def configs_for_folds(config: RunConfig, data: Dataset, baseline: str | None) -> dict[str, RunConfig]:
    """By the name of their row. It refuses what `cross_validate` cannot do, and is quick."""
    if len(data.subjects) < 2:
        raise BrainzooError("Folds of people need two subjects or more.")
    if is_about_sentences(config.model, data):
        raise BrainzooError("For sentences, use `benchmark`, which also keeps shared sentences out of training.")
    if baseline is None:
        return {config.model["name"]: config}
    if not {task_of(config.model), task_of(baseline)} <= set(CLASS_TASKS):
        raise BrainzooError("A 'baseline' is a classifier beside a classifier. Forecasters have their own.")
    other = RunConfig.resolve({"model": baseline, "recipe": AUTO, "seed": config.seed})
    return {config.model["name"]: config, f"{baseline} (baseline)": other}


def cross_validate(config: RunConfig, data: Dataset, n_folds: int, baseline: str | None, journal: Journal) -> Result:
    """Each fold of people is scored after training on the others. The folds are those of the benchmark."""
    configs, folds = (
        configs_for_folds(config, data, baseline),
        assign_folds(data.table["subject"], None, n_folds, config.seed),
    )
    scores = {}
    for name, each in configs.items():
        parts = (
            (fit(each, data[folds != fold], journal, f"{name} fold {fold + 1}"), data[folds == fold])
            for fold in np.unique(folds)
        )
        scores[name] = (_pooled_errors if task_of(each.model) == "forecast" else _pooled_accuracy)(parts)
    split = (
        f"Each of {len(np.unique(folds))} folds of the {len(data.subjects)} people was scored after training on the "
        "others. These weights were then trained on everybody. Intervals allow for differences between people."
    )
    return Result(split=split, scores=scores)


def _pooled_accuracy(parts: Iterable[tuple[Fitted, Dataset]]) -> Any:
    columns = []
    for fitted, test in parts:
        rows, probabilities = fitted.probabilities(test)
        columns.append(
            [test.labels[rows], np.array(fitted.labels)[probabilities.argmax(axis=1)], test.identities[rows]]
        )
    return score(*np.concatenate(columns, axis=1))


def _pooled_errors(parts: Iterable[tuple[Fitted, Dataset]]) -> Any:
    folds = [score_forecaster(fitted, test) for fitted, test in parts]
    subjects = {name: errors for fold in folds for name, errors in fold.subjects.items()}
    return score_forecasts(subjects, [], sum(fold.n for fold in folds), folds[0].horizon_seconds)


def without_sentences(fitted: Fitted, training: Dataset) -> Fitted:
    """Where sentences serve as labels, the first trial that has each lends it its name."""
    names = dict(zip(training.table["text"][::-1].tolist(), trial_names(training)[::-1].tolist(), strict=True))
    return replace(fitted, labels=tuple(names.get(label, label) for label in fitted.labels))
