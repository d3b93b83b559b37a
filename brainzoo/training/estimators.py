"""Fitting a scikit-learn estimator, with its search in folds of the training trials."""

from functools import partial

import numpy as np

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.data.dataset import Dataset
from brainzoo.data.folds import Folds, scoring_folds
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.estimator_backend import EstimatorBackend, build_estimator
from brainzoo.models.base.shape import Shape
from brainzoo.training.config import RunConfig
from brainzoo.training.held_out import HeldOut, hold_out
from brainzoo.training.history import SearchPoint
from brainzoo.training.journal import Journal
from brainzoo.training.prepared import Outcome, Prepared, Preparer


def fit_estimator(
    config: RunConfig, trials: Dataset, prepare: Preparer, journal: Journal, stage: str, postpones: bool = False
) -> Outcome:
    prepared = prepare(trials)
    if not config.search:
        return Outcome(config, prepared, _fit(config, prepared.shape, prepared.batch, postpones), None, [], False)
    folds = scoring_folds(prepared.batch.timeline, config.training.search_folds, config.seed)
    config, searched, probabilities = _search(config, prepared.shape, prepared.batch, folds)
    backend, is_tested = _fit(config, prepared.shape, prepared.batch), folds.of_row >= 0
    validation = None if probabilities is None else (prepared.trials[is_tested], probabilities[is_tested])
    return Outcome(config, prepared, backend, validation, searched, validation is not None, split=folds.kind)


def estimator_held_out(config: RunConfig, prepared: Prepared, n_folds: int) -> HeldOut | None:
    return hold_out(partial(_fit, config, prepared.shape), prepared.batch, n_folds)


def _fit(config: RunConfig, shape: Shape, trials: Batch, postpones: bool = False) -> EstimatorBackend:
    backend = build_estimator(config.model, shape, config.seed)
    backend.postponed = trials
    if not postpones:
        backend.finish()
    return backend


def _search(
    config: RunConfig, shape: Shape, trials: Batch, folds: Folds
) -> tuple[RunConfig, list[SearchPoint], np.ndarray | None]:
    """The candidate with the fewest errors, every candidate's share of them, and the best one's probabilities."""
    targets, tests = np.asarray(trials.target), folds.tests()
    weights = (folds.of_row >= 0) * (1 if trials.weight is None else np.asarray(trials.weight))
    if any(len(np.unique(targets[~test])) < 2 for test in tests):
        notify("The search was skipped, because the trials cannot be split by group.")
        return config, [], None

    splits = [(trials[~test], trials[test]) for test in tests]
    best, best_probabilities, failure = config, None, None
    searched: list[SearchPoint] = []
    for values, candidate in config.candidates():
        probabilities = np.zeros((len(targets), shape.n_outputs))
        try:
            for test, (training, validation) in zip(tests, splits, strict=True):
                probabilities[test] = _fit(candidate, shape, training).probabilities(validation)
        except BrainzooError as error:  # one point may ask for more trials than a fold has
            failure = error
            continue
        errors = np.average(probabilities.argmax(axis=1) != targets, weights=weights)
        if all(errors < point.validation_loss for point in searched):
            best, best_probabilities = candidate, probabilities
        searched.append(SearchPoint(values=values, validation_loss=errors))
    if failure:
        notify(f"Some points of the search could not be fitted, and were skipped. {failure}")
    return best, searched, best_probabilities
