"""Cross-validation over people, for a model card."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from brainzoo.common.errors import BrainzooError, without_notices
from brainzoo.data.blocks import Blocks
from brainzoo.data.dataset import Dataset
from brainzoo.data.flaws import check_splits, copies_across
from brainzoo.data.folds import folds_of_people
from brainzoo.data.timeline import are_labels_of_people
from brainzoo.inference.design_checks import told
from brainzoo.inference.forecasts import score_forecaster
from brainzoo.metrics.classification import FOLD_DEPENDENCE, Scores, fold_scores
from brainzoo.metrics.forecast import score_forecasts
from brainzoo.metrics.people import score_people
from brainzoo.models.base.purpose import only_for_answers
from brainzoo.models.base.registry import CLASS_TASKS, task_of
from brainzoo.preprocess.presets import AUTO
from brainzoo.preprocess.recipe import Recipe
from brainzoo.training.config import RunConfig
from brainzoo.training.finetune import fit_from
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Result
from brainzoo.training.journal import Journal
from brainzoo.training.rows import is_about_sentences
from brainzoo.training.tuning.inputs import timing_for

# What a fold starts from, or a function that makes it without the fold's test trials.
Start = Fitted | Callable[[Dataset], Fitted] | None


def configs_for_folds(config: RunConfig, data: Dataset, baseline: str | None) -> dict[str, RunConfig]:
    """By the name of their row. It refuses what `cross_validate` cannot do, and is quick."""
    if len(data.subjects) < 2:
        raise BrainzooError("Folds of people need two subjects or more.")
    if is_about_sentences(config.model, data):
        raise BrainzooError("For sentences, use `benchmark`, which also keeps shared sentences out of training.")
    if data.origin.targets:
        raise BrainzooError("For a regressor, folds of people are scored by `benchmark --protocol cross_subject`.")
    if baseline is None:
        return {config.model["name"]: config}
    if not {task_of(config.model), task_of(baseline)} <= set(CLASS_TASKS):
        raise BrainzooError("A 'baseline' is a classifier beside a classifier. Forecasters have their own.")
    other = RunConfig.resolve({"model": baseline, "recipe": AUTO, "seed": config.seed})
    return {config.model["name"]: config, f"{baseline} (baseline)": other}


def cross_validate(
    config: RunConfig, data: Dataset, n_folds: int, baseline: str | None, journal: Journal, start: Start = None
) -> Result:
    """Each fold of people is scored after training on the others. The folds are those of the benchmark."""
    configs, folds = (
        configs_for_folds(config, data, baseline),
        folds_of_people(data.table["subject"], data.labels, n_folds, config.seed),
    )

    def fitted_and_test(name: str, fold: int) -> tuple[Fitted, Dataset]:
        own, test = start if configs[name] is config else None, data[folds == fold]
        own = own(test) if callable(own) else own
        with only_for_answers():
            return fit_from(own, configs[name], data[folds != fold], journal, f"{name} fold {fold + 1}"), test

    scores: dict[str, Any] = {}
    flaws = () if task_of(config.model) == "forecast" else told(_flaws_of(data, folds, start))
    for name, each in configs.items():
        parts = (fitted_and_test(name, fold) for fold in np.unique(folds))
        is_forecaster = task_of(each.model) == "forecast"
        scores[name] = _pooled_errors(parts) if is_forecaster else pooled_accuracy(parts).with_flaws(flaws)
    split = (
        f"Each of {len(np.unique(folds))} folds of the {len(data.subjects)} people was scored after training on the "
        "others. These weights were then trained on everybody. Intervals allow for differences between people."
    )
    return Result(split=split, scores=scores)


def _flaws_of(data: Dataset, folds: np.ndarray, start: Start) -> tuple[str, ...]:
    with without_notices():
        trials = Recipe([]).cut(data.numbered(), timing_for(start, data) if isinstance(start, Fitted) else None)[0]
    rows = trials.table["row"]
    splits = [(np.flatnonzero(folds[rows] != fold), np.flatnonzero(folds[rows] == fold)) for fold in np.unique(folds)]
    return *check_splits(data[rows], splits).flaws, *copies_across(trials, splits)


def pooled_accuracy(parts: Iterable[tuple[Fitted, Dataset]]) -> Scores:
    """Of each decoder on its test trials. The interval is over people, or over groups where there is one person."""
    columns, answers = [], []
    for fold, (fitted, test) in enumerate(parts):
        rows, probabilities = fitted.probabilities(test)
        groups = np.array([f"{fold} {group}" for group in Blocks.of(test).independent(test.groups)[rows]])
        columns.append([test.labels[rows], test.identities[rows], groups])
        answers.append(pd.DataFrame(probabilities, columns=fitted.labels))
    (true, people, groups), pooled = np.concatenate(columns, axis=1), pd.concat(answers).fillna(0)
    labels, probabilities = list(pooled.columns), pooled.to_numpy()
    if are_labels_of_people(people, true):
        return score_people(true, probabilities, labels, people, FOLD_DEPENDENCE)
    return fold_scores(true, np.array(labels)[probabilities.argmax(axis=1)], people if len(set(people)) > 1 else groups)


def _pooled_errors(parts: Iterable[tuple[Fitted, Dataset]]) -> Any:
    folds = [score_forecaster(fitted, test) for fitted, test in parts]
    subjects = {name: errors for fold in folds for name, errors in fold.subjects.items()}
    return score_forecasts(subjects, [], sum(fold.n for fold in folds), folds[0].horizon_seconds)
