"""The checks of a design, for one decoder's training and test trials."""

from dataclasses import replace
from typing import Any

import numpy as np

from brainzoo.common.errors import notify, without_notices
from brainzoo.data import flaws
from brainzoo.data.dataset import Dataset
from brainzoo.data.flaws import Design
from brainzoo.inference.seen_notices import notify_of_known_sentences, notify_of_lone_classes, notify_of_overlap
from brainzoo.inference.sentence_scores import has_new_sentences
from brainzoo.inference.tasks import Options, use_of
from brainzoo.metrics.classification import Scores
from brainzoo.metrics.regression import RegressionScores
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.preprocess.cutting import reusing_cuts
from brainzoo.training.adding import finished
from brainzoo.training.config import RunConfig
from brainzoo.training.finetune import fit_from
from brainzoo.training.fitted import Fitted
from brainzoo.training.journal import Journal
from brainzoo.training.rows import is_about_sentences


@reusing_cuts()
def fit_checked(start: Fitted | None, config: RunConfig, data: Dataset, journal: Journal) -> Fitted:
    """As `fit_from`, with the flaws of the design in the history and on the validation score."""
    fitted = fit_from(start, config, data, journal)
    fitted = finished(fitted, data, start, config.with_changes({"recipe": fitted.config.recipe}))
    if not _has_classes(fitted, data):
        return fitted
    grouped, validation = data.grouped_for(fitted.recipe.timing.seconds), fitted.history[-1].validation
    found = flaws.check_training(grouped, validates=validation is not None).flaws
    found = found or (validation.flaws if validation else ())
    with without_notices():
        found += flaws.copies_within(fitted.recipe.recipe.cut(data, fitted.recipe.timing if start else None)[0])
    fitted = replace(fitted, seen=np.union1d(fitted.seen, flaws.block_traces(grouped)))
    return fitted.with_last(flaws=told(found), validation=validation and validation.with_flaws(found))


def score_checked(
    fitted: Fitted,
    data: Dataset,
    training: Dataset | None,
    encoder: str | None,
    bertscore: str | None,
    generation: Options,
) -> Any:
    """The task's scores with their flaws. Those are known best where the `training` rows are at hand."""
    if training is not None and fitted.task != "forecast":
        found, data = check_calibration(fitted, training, data)
    else:
        design = _check_test(fitted, data)
        found, data = design.flaws, design.regrouped(data)
    scores = use_of(fitted).score(data, encoder, bertscore, generation)
    if has_new_sentences(fitted, data):
        notify_of_known_sentences(fitted, data)
    notify_of_overlap(fitted, data, scores.n_seen)
    if fitted.knows_any_cap and isinstance(fitted.backend, NeuralBackend):
        notify_of_lone_classes(data)
    found += flaws.duplicates(scores.n_seen, scores.n) if training is None else ()
    if isinstance(scores, RegressionScores):
        told(scores.flaws)
    return scores.with_flaws(found) if isinstance(scores, Scores | RegressionScores) else scores


def flaws_of_test(fitted: Fitted, data: Dataset) -> tuple[str, ...]:
    return _check_test(fitted, data).flaws + flaws.duplicates(fitted.count_seen(data), len(data))


def _check_test(fitted: Fitted, data: Dataset) -> Design:
    if _has_classes(fitted, data):
        design = flaws.check_test(data.grouped_for(fitted.recipe.timing.seconds), fitted.seen)
    elif fitted.task == "regress":
        design = Design((), data.groups)
    else:
        return Design((), data.groups)
    known = [each for each in data.subjects if data.origin.identify(each) in fitted.trained_on]
    if known and data.has_labels_of_people and not design.flaws:
        design = replace(design, flaws=(flaws.people_on_both_sides(known),))
    told(design.flaws)
    return design


def check_calibration(fitted: Fitted, calibration: Dataset, test: Dataset) -> tuple[tuple[str, ...], Dataset]:
    """The flaws of testing on `test` after learning from `calibration`, and `test` in the groups to score it in."""
    with without_notices():  # cut as fine-tuning and scoring cut them, so that no file is cleaned twice
        trials, split = _as_split(fitted.recipe.cut(calibration), fitted.recipe.cut(test.numbered()))
    found = told(flaws.copies_across(trials, [split])) or flaws.duplicates(fitted.count_seen(test), len(test))
    if not _has_classes(fitted, calibration):
        return found, test
    data, split = _as_split(calibration, test)
    design = flaws.check_splits(data.grouped_for(fitted.recipe.timing.seconds), [split])
    return (*told(design.flaws), *found), design.regrouped(test, split[1])


def told(found: tuple[str, ...]) -> tuple[str, ...]:
    for flaw in found:
        notify(flaw)
    return found


def _has_classes(fitted: Fitted, data: Dataset) -> bool:
    return fitted.task not in ("forecast", "regress") and not is_about_sentences(fitted.config.model, data)


def _as_split(train: Dataset, test: Dataset) -> tuple[Dataset, tuple[np.ndarray, np.ndarray]]:
    both = Dataset.concatenate([replace(each, window=None) for each in (train, test)])
    return both, (np.arange(len(train)), np.arange(len(train), len(both)))
