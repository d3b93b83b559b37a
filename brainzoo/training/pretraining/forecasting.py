"""Learning without labels: training a forecaster on whole recordings, and going on with a new person's."""

from dataclasses import replace

import numpy as np
import torch

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import validation_rows
from brainzoo.data.stretches import split_in_time, whole_recordings
from brainzoo.models.base.backends import NeuralBackend, build_network, seeded
from brainzoo.models.base.registry import architecture_of
from brainzoo.models.layers.windows import Windows
from brainzoo.preprocess.cutting import Timing, cut_whole
from brainzoo.preprocess.montages import ChannelMismatchError, Montages
from brainzoo.preprocess.presets import settle_recipe
from brainzoo.preprocess.recipe import FittedRecipe, Recipe
from brainzoo.preprocess.step import LearningStep
from brainzoo.training.batches import shape_of
from brainzoo.training.config import RunConfig
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import Exposure, SearchPoint
from brainzoo.training.journal import Journal
from brainzoo.training.loop import train_network
from brainzoo.training.networks import refit, search, train_candidate
from brainzoo.training.prepared import Prepared

_VALIDATION_WINDOWS = 4096
_FEWEST_PEOPLE = 5  # to hold some of them out, and not recordings
_ONE_CAP = (
    "This forecaster keeps to one cap: use pair_encoder, which takes any, or `finetune` with labelled trials, "
    "which fits an aligner."
)


def fit_forecaster(
    config: RunConfig, data: Dataset, journal: Journal, stage: str, like: FittedRecipe | None = None
) -> Fitted:
    whole = whole_recordings(data)
    config = config.with_changes({"recipe": settle_recipe(config.recipe, whole)})
    stretches, sfreq = cut_whole(whole, Recipe(config.recipe).recording_steps, like.timing.sfreq if like else None)
    montages = like.montages if like else None
    prepared, validation = _prepare_with_validation(config, stretches, sfreq, montages)
    searched: list[SearchPoint] = []
    if validation is None:
        best = train_candidate(config, prepared, None, journal, stage)
    else:
        best, searched = search(config, prepared, validation, journal, stage, by_loss=True)
    if refitted := validation is not None and best.config.training.refit:
        prepared = _prepare(config, stretches, sfreq, montages)
        best = refit(best, prepared, journal, stage)
    exposure = Exposure.of("train", whole, unlabelled=True, refitted=refitted, search=searched)
    seen = np.unique(whole.fingerprints())
    return Fitted(best.config, prepared.recipe, (), prepared.shape, best.backend, (exposure,), seen)


def adapt(pretrained: Fitted, data: Dataset, config: RunConfig, journal: Journal) -> Fitted:
    """A new forecaster that has gone on learning from `data`, whose labels, if any, are not looked at."""
    assert isinstance(pretrained.backend, NeuralBackend)
    whole, recipe = whole_recordings(data), pretrained.recipe
    stretches, sfreq = cut_whole(whole, recipe.recipe.recording_steps, recipe.timing.sfreq)
    prepared, validation = _prepare_with_validation(config, stretches, sfreq, recipe.montages)
    with seeded(config.seed), torch.no_grad():
        network = build_network(config.model, prepared.shape).eval()
        network.inherit(pretrained.backend.network, prepared.batch, True)
    train_network(
        network, prepared.batch, validation, config.finetune.tune, seed=config.seed, stage="adapt", journal=journal
    )
    exposure = Exposure.of("finetune", whole, unlabelled=True)
    seen = np.union1d(pretrained.seen, whole.fingerprints())
    return Fitted(
        config, prepared.recipe, (), prepared.shape, NeuralBackend(network), (*pretrained.history, exposure), seen
    )


def finished_stretches(recipe: FittedRecipe, whole: Dataset) -> Dataset:
    """Whole recordings as a fitted forecaster takes them."""
    stretches = cut_whole(whole, recipe.recipe.recording_steps, recipe.timing.sfreq)[0]
    try:
        return recipe.finish(stretches)
    except ChannelMismatchError as error:
        raise ChannelMismatchError(error.cause, _ONE_CAP) from error


def signals_of(stretches: Dataset) -> list[np.ndarray]:
    """`(channel, time)` for each row."""
    places = zip(stretches.recording_of_row, stretches.item_of_row, strict=True)
    return [stretches.recordings[at].signal[item] for at, item in places]


def windows_of(stretches: Dataset, config: RunConfig) -> Windows:
    window, horizon, signals = config.model["window"], config.model["horizon"], signals_of(stretches)
    windows = Windows.of(signals, stretches.identities.tolist(), window, horizon)
    if not len(windows):
        sfreq = stretches.used_recordings[0].sfreq
        raise _TooShortError(
            f"A window and its horizon take {window + horizon} samples ({(window + horizon) / sfreq:.3g} s at "
            f"{sfreq:.3g} Hz), but the longest recording has {max(each.shape[1] for each in signals)}."
        )
    return windows


class _TooShortError(BrainzooError):
    """No recording holds a window."""


def _prepare_with_validation(
    config: RunConfig, stretches: Dataset, sfreq: float, like: Montages | None
) -> tuple[Prepared, Windows | None]:
    """People are held out where there are enough, or else recordings, or else the end of the only one."""
    if fraction := config.training.validation_fraction:
        units = stretches.identities if len(stretches.subjects) >= _FEWEST_PEOPLE else stretches.groups
        held = validation_rows(units, [np.zeros(len(units))], fraction, config.seed)
        training, validation = (
            (stretches[~held], stretches[held]) if held.any() else split_in_time(stretches, 1 - fraction)
        )
        try:
            prepared = _prepare(config, training, sfreq, like)
            return prepared, windows_of(prepared.recipe.finish(validation), config).at_most(_VALIDATION_WINDOWS)
        except _TooShortError:
            notify("There is too little signal to hold any out for validation, so training does not stop early.")
    return _prepare(config, stretches, sfreq, like), None


def _prepare(config: RunConfig, stretches: Dataset, sfreq: float, like: Montages | None) -> Prepared:
    recipe, takes_any = Recipe(config.recipe), architecture_of(config.model).any_channels
    if takes_any and (learners := [step.name for step in recipe.trial_steps if isinstance(step, LearningStep)]):
        raise BrainzooError(f"The step {learners[0]} learns per channel, so it cannot serve a model for any cap.")
    montages = Montages.of(stretches)
    if takes_any:
        montages = montages.model_copy(update={"takes_any": True})
    else:
        montages = Montages(channels=(like or montages).channels, subjects=montages.subjects)
    try:
        fitted, finished = recipe.fit(stretches, Timing(sfreq=sfreq, n_times=config.model["window"]), montages)
    except ChannelMismatchError as error:
        raise ChannelMismatchError(error.cause, _ONE_CAP) from error
    shape = replace(shape_of(finished, montages, 0), n_times=config.model["window"])
    return Prepared(fitted, shape, windows_of(finished, config), finished)
