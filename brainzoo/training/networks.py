"""Fitting a network: a validation set by group, the search, and training."""

from dataclasses import dataclass

import numpy as np
import torch

from brainzoo.common.errors import notify
from brainzoo.common.names import natural_order
from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import validation_rows
from brainzoo.models.backends import Backend, NeuralBackend, build_network, seeded
from brainzoo.models.batch import Batch
from brainzoo.models.registry import architecture_of
from brainzoo.training.config import RunConfig
from brainzoo.training.fitted import (
    SearchPoint,
    check_scale,
    to_batch,
)
from brainzoo.training.journal import Curve, Journal
from brainzoo.training.loop import best_record, train_network
from brainzoo.training.prepared import Outcome, Prepared, Preparer


@dataclass(frozen=True)
class _Candidate:
    config: RunConfig
    backend: Backend
    curve: Curve


def fit_network(config: RunConfig, trials: Dataset, prepare: Preparer, journal: Journal, stage: str) -> Outcome:
    held = _hold_out(config, trials)
    prepared = prepare(trials[~held])
    check_scale(prepared.trials)
    if not held.any():
        return Outcome(config, prepared, _train(config, prepared, None, journal, stage).backend, None, [], False)

    held_out = prepared.recipe.finish(trials[held])
    batch = to_batch(held_out, prepared.recipe.montages, natural_order(trials.labels))
    best, searched = _search(config, prepared, batch, journal, stage)
    validation = held_out, best.backend.probabilities(batch)
    if best.config.training.refit:
        prepared = prepare(trials)
        rates = [record["learning_rate"] for record in best.curve[: int(best_record(best.curve)["epoch"])]]
        best = _train(best.config, prepared, None, journal, f"{stage} refit", rates)
    return Outcome(best.config, prepared, best.backend, validation, searched, best.config.training.refit)


def _hold_out(config: RunConfig, trials: Dataset) -> np.ndarray:
    architecture = architecture_of(config.model)
    fraction = config.training.validation_fraction
    # An aligner has no map for a subject who is held out whole.
    strata = [trials.labels, trials.identities] if architecture.aligns_subjects else [trials.labels]
    held = validation_rows(trials.groups, strata, fraction, config.seed)
    if fraction and not held.any():
        notify(
            "No group of trials can be held out for validation without taking most of a class or subject "
            "from training, so training does not stop early."
        )
    if config.search and not held.any():
        notify("The search was skipped, because it needs validation trials.")
    return held


def _search(
    config: RunConfig, prepared: Prepared, validation: Batch, journal: Journal, stage: str
) -> tuple[_Candidate, list[SearchPoint]]:
    best = None
    searched: list[SearchPoint] = []
    for number, (values, settings) in enumerate(config.candidates(), start=1):
        candidate = _train(settings, prepared, validation, journal, f"{stage} {number}" if values else stage)
        likelihoods = candidate.backend.probabilities(validation)[np.arange(len(validation)), validation.target]
        loss = -np.log(likelihoods.clip(min=1e-12)).mean()
        if all(loss < point.validation_loss for point in searched):
            best = candidate
        searched.append(SearchPoint(values=values, validation_loss=loss))
    assert best is not None
    return best, searched if config.search else []


def _train(
    config: RunConfig,
    prepared: Prepared,
    validation: Batch | None,
    journal: Journal,
    stage: str,
    learning_rates: list[float] | None = None,
) -> _Candidate:
    with seeded(config.seed):
        backend = NeuralBackend(build_network(config.model, prepared.shape))
    with torch.no_grad():
        backend.network.prepare(prepared.batch)
    curve = train_network(
        backend.network,
        prepared.batch,
        validation,
        config.training,
        seed=config.seed,
        stage=stage,
        journal=journal,
        learning_rates=learning_rates,
    )
    return _Candidate(config, backend, curve)
