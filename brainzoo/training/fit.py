"""Training a decoder from scratch: split, fit the recipe, search, train."""

from dataclasses import dataclass

import numpy as np
import torch

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import natural_order
from brainzoo.data.channels import match_channels
from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import validation_rows
from brainzoo.metrics.classification import score
from brainzoo.metrics.temperature import fit_temperature
from brainzoo.models.backends import Backend, EstimatorBackend, build_backend
from brainzoo.models.batch import Batch
from brainzoo.models.registry import architecture_of
from brainzoo.models.shape import Shape
from brainzoo.preprocess.cutting import Timing
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.presets import settle_recipe
from brainzoo.preprocess.recipe import FittedRecipe, Recipe
from brainzoo.training.config import RunConfig
from brainzoo.training.fitted import Exposure, Fitted, SearchPoint, require_labels, shape_of, to_batch
from brainzoo.training.journal import Curve, Journal
from brainzoo.training.loop import best_record, train_network


@dataclass(frozen=True)
class Prepared:
    """A recipe fitted to some training trials, and those trials as a model takes them."""

    recipe: FittedRecipe
    shape: Shape
    batch: Batch

    @classmethod
    def of(
        cls, trials: Dataset, recipe: Recipe, timing: Timing, montages: Montages, labels: tuple[str, ...]
    ) -> "Prepared":
        fitted, finished = recipe.fit(trials, timing, montages)
        return cls(fitted, shape_of(finished, montages, len(labels)), to_batch(finished, montages, labels))


@dataclass(frozen=True)
class _Candidate:
    config: RunConfig
    backend: Backend
    curve: Curve


def fit(
    config: RunConfig, data: Dataset, journal: Journal, stage: str = "train", like: FittedRecipe | None = None
) -> Fitted:
    """like: take the window and channels that this recipe takes, but nothing that it learnt."""
    require_labels(data, "Training")
    config = config.with_changes({"recipe": settle_recipe(config.recipe, data)})
    recipe = Recipe(config.recipe)
    trials, timing = recipe.cut(data, like.timing if like else None)
    if like:
        trials = like.montages.select(trials)
    labels = classes_to_learn(trials)
    montages = Montages.of(trials)
    _require_one_montage(config, montages)

    def prepare(rows: Dataset) -> Prepared:
        return Prepared.of(rows, recipe, timing, Montages.of(rows, like=montages.channels), labels)

    held = _hold_out(config, trials)
    prepared = prepare(trials[~held])
    refitted, validation_scores, temperature = False, None, 1.0
    searched: list[SearchPoint] = []
    if held.any():
        held_out = prepared.recipe.finish(trials[held])
        validation = to_batch(held_out, prepared.recipe.montages, labels)
        best, searched = _search(config, prepared, validation, journal, stage)
        probabilities = best.backend.probabilities(validation)
        validation_scores = score(held_out.labels, np.array(labels)[probabilities.argmax(axis=1)], held_out.groups)
        temperature = fit_temperature(probabilities, validation.target.numpy())
        # An estimator has no early stopping, so nothing is lost by giving it the validation trials back.
        refitted = best.config.training.refit or isinstance(best.backend, EstimatorBackend)
        if refitted:
            prepared = prepare(trials)
            until_best = best.curve[: int(best_record(best.curve)["epoch"])] if best.curve else []
            rates = [record["learning_rate"] for record in until_best]
            best = _train(best.config, prepared, None, journal, f"{stage} refit", rates)
    else:
        best = _train(config, prepared, None, journal, stage)

    exposure = Exposure(
        kind="train",
        origin=data.origin,
        subjects=trials.subjects,
        n_trials=len(trials),
        validation=validation_scores,
        refitted=refitted,
        search=tuple(searched),
    )
    seen = np.unique(data.fingerprints())
    return Fitted(best.config, prepared.recipe, labels, prepared.shape, best.backend, (exposure,), seen, temperature)


def classes_to_learn(trials: Dataset) -> tuple[str, ...]:
    labels = natural_order(trials.labels)
    if len(labels) < 2:
        raise BrainzooError(f"A classifier needs trials of two classes or more, but all are '{labels[0]}'.")
    if lone := [label for label in labels if np.count_nonzero(trials.labels == label) == 1]:
        notify(f"These classes have only one training trial: {listing(lone)}.")
    return labels


def _require_one_montage(config: RunConfig, montages: Montages) -> None:
    architecture = architecture_of(config.model)
    if montages.own_channels and not architecture.aligns_subjects:
        subject, channels = next(iter(montages.own_channels.items()))
        raise BrainzooError(
            f"'{architecture.name}' needs the same channels from every subject, but those of '{subject}' differ: "
            f"{match_channels(montages.channels, channels)}. Use the model ridge_aligner, which maps each "
            "subject's channels to shared ones."
        )


def _hold_out(config: RunConfig, trials: Dataset) -> np.ndarray:
    architecture = architecture_of(config.model)
    fraction = config.training.validation_fraction if architecture.neural or config.search else 0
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
    backend = build_backend(config.model, prepared.shape, config.seed)
    if isinstance(backend, EstimatorBackend):
        backend.fit(prepared.batch)
        return _Candidate(config, backend, [])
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
