"""Training a decoder from scratch: split, fit the recipe, search, train."""

from dataclasses import replace

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import natural_order
from brainzoo.data.channels import match_channels
from brainzoo.data.dataset import Dataset
from brainzoo.data.folds import NO_SOUND_SPLIT
from brainzoo.data.targets import with_task_decided
from brainzoo.metrics.balance import shift
from brainzoo.metrics.classification import Scores
from brainzoo.models.base.registry import architecture_of, text_width_of
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.presets import settle_recipe
from brainzoo.preprocess.recipe import FittedRecipe, Recipe
from brainzoo.training.config import RunConfig
from brainzoo.training.estimators import estimator_held_out, fit_estimator
from brainzoo.training.fitted import Fitted
from brainzoo.training.held_out import HeldOut, left_by
from brainzoo.training.history import Exposure
from brainzoo.training.journal import Journal
from brainzoo.training.prepared import Prepared
from brainzoo.training.rows import is_about_sentences, rows_for, traces_of
from brainzoo.training.scoring import score_trials


def fit(
    config: RunConfig,
    data: Dataset,
    journal: Journal,
    stage: str = "train",
    like: FittedRecipe | None = None,
    calibrates: bool = False,
    postpones: bool = False,
) -> Fitted:
    """like: take the window and channels that this recipe takes, but nothing that it learnt.

    calibrates: fit a scikit-learn model anew in folds, to calibrate its probabilities.
    postpones: where those folds worked, leave its fit to all trials until it is used. Most of `auto`'s never are.
    """
    architecture = architecture_of(config.model)
    if architecture.task == "forecast":
        from brainzoo.training.pretraining.forecasting import fit_forecaster

        return fit_forecaster(config, data, journal, stage, like)
    if data.origin.targets or config.does == "regress":
        from brainzoo.training.regression.fit import fit_regressor

        return fit_regressor(config, with_task_decided(data, "regress"), journal, stage, like)
    by_sentence = is_about_sentences(config.model, data)
    data = rows_for(config.model, data, "Training")
    text_width = text_width_of(config.model) if (data.table["text"] != "").any() else 0
    config = config.with_changes({"recipe": settle_recipe(config.recipe, data)})
    recipe = Recipe(config.recipe)
    trials, timing = recipe.cut(data, like.timing if like else None)
    trials = trials.without_spoilt()
    if like:
        trials = like.montages.select(trials)
    trials = trials.grouped_by_text() if by_sentence else trials
    labels = classes_to_learn(trials, by_sentence)
    montages = Montages.of(trials)
    require_one_montage(config, montages)
    is_balanced = not by_sentence and config.training.balances(trials.labels)

    def prepare(rows: Dataset) -> Prepared:
        own = Montages.of(rows, like=montages.channels)
        return Prepared.of(rows, recipe, timing, own, labels, text_width, architecture.neural).balanced(is_balanced)

    if architecture.neural:
        from brainzoo.training.networks import fit_network  # here, since it imports torch

        outcome = fit_network(config, trials, prepare, journal, stage, by_sentence)
    else:
        outcome = fit_estimator(config, trials, prepare, journal, stage, postpones and not by_sentence)
    validation_scores: Scores | None = outcome.wins
    offsets: tuple[float, ...] = ()
    temperature = 1.0
    if outcome.validation:
        rows, probabilities = outcome.validation
        targets = np.array([labels.index(label) for label in rows.labels])
        offsets, temperature = HeldOut(targets, probabilities).calibration(is_balanced)
        validation_scores = score_trials(rows, shift(probabilities, offsets), labels)
        if outcome.split == "none":
            validation_scores = validation_scores.with_flaws([NO_SOUND_SPLIT])

    details = {"refitted": outcome.refitted, "search": outcome.searched, "split": outcome.validation and outcome.split}
    exposure = Exposure.of("train", trials, validation=validation_scores, **details)
    prepared, seen = outcome.prepared, traces_of(config.model, data)
    fitted = Fitted(
        outcome.config, prepared.recipe, labels, prepared.shape, outcome.backend, (exposure,), seen, temperature
    )
    fitted = replace(fitted, offsets=offsets)
    if by_sentence or (outcome.validation and (architecture.neural or not calibrates)):
        return fitted
    if held_out := left_by(outcome.backend, prepared.batch):
        return fitted.with_held_out(held_out)
    n_folds = config.n_folds(calibrates, is_balanced)
    if n_folds and not architecture.neural and (held_out := estimator_held_out(outcome.config, prepared, n_folds)):
        return fitted.calibrated_by(held_out, is_balanced)
    fitted.backend.finish()
    return fitted


def classes_to_learn(trials: Dataset, by_sentence: bool = False) -> tuple[str, ...]:
    labels = natural_order(trials.labels)
    if by_sentence:
        if len(set(trials.table["text"])) < 2:
            raise BrainzooError("Training needs trials of two sentences or more, but all have the same.")
        return labels
    if len(labels) < 2:
        raise BrainzooError(f"A classifier needs trials of two classes or more, but all are '{labels[0]}'.")
    lone = [label for label in labels if np.count_nonzero(trials.labels == label) == 1]
    if lone and (trials.labels != trials.table["text"]).any():
        notify(f"These classes have only one training trial: {listing(lone)}.")
    return labels


def require_one_montage(config: RunConfig, montages: Montages) -> None:
    architecture = architecture_of(config.model)
    if montages.own_channels and not architecture.aligns_subjects:
        subject, channels = next(iter(montages.own_channels.items()))
        raise BrainzooError(
            f"'{architecture.name}' needs the same channels from every subject, but those of '{subject}' differ: "
            f"{match_channels(montages.channels, channels)}. Use the model ridge_aligner, which maps each "
            "subject's channels to shared ones."
        )
