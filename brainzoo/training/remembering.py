"""What a decoder that a user is given remembers of its training: its usual input, and its usual scores."""

from dataclasses import replace

import numpy as np

from brainzoo.common.errors import without_notices
from brainzoo.data.channels import match_channels
from brainzoo.data.dataset import Dataset
from brainzoo.data.stretches import whole_recordings
from brainzoo.metrics.class_level import MOST_CLASSES, UsualScores
from brainzoo.metrics.temperature import temper
from brainzoo.models.base.registry import CLASS_TASKS
from brainzoo.preprocess.cutting import cut_whole
from brainzoo.preprocess.drift.usual import MOST_TRIALS, UsualInput, in_pieces
from brainzoo.training.fitted import Fitted

_FEWEST_HELD_OUT = 16


def remembering(fitted: Fitted, data: Dataset) -> Fitted:
    """`data` is what it was last trained on. Folds and controls go without, since nobody keeps those."""
    if fitted.is_encoder or fitted.knows_any_cap:
        return fitted
    recipe = replace(fitted.recipe, usual=None)
    fitted = replace(fitted, recipe=recipe, usual_scores=None)
    with without_notices():
        trials = _on_its_cap(fitted, _pieces(fitted, data) if fitted.task == "forecast" else recipe.cut(data))
        if not len(trials):
            return fitted
        scores = _usual_scores(fitted, trials) if fitted.task in CLASS_TASKS else None
    return replace(fitted, recipe=replace(recipe, usual=UsualInput.of(trials)), usual_scores=scores)


def _pieces(fitted: Fitted, data: Dataset) -> Dataset:
    timing = fitted.recipe.timing
    stretches = cut_whole(whole_recordings(data), fitted.recipe.recipe.recording_steps, timing.sfreq)[0]
    return Dataset.concatenate(
        [
            Dataset.from_recording(
                replace(each, samples=in_pieces(each, timing.n_times), spoilt=None),
                subject=stretches.identities[rows[0]],
            )
            for rows, each in stretches.parts()
        ]
    )


def _on_its_cap(fitted: Fitted, trials: Dataset) -> Dataset:
    """Those of the people who have its default channels, with just those channels."""
    montages = fitted.recipe.montages
    is_usual = ~np.isin(trials.identities, list(montages.own_channels))
    for rows, recording in trials.rows_by_recording():
        is_usual[rows] &= not match_channels(montages.channels, recording.channels).missing
    return montages.model_copy(update={"takes_any": False}).select(trials[is_usual])


def _usual_scores(fitted: Fitted, trials: Dataset) -> UsualScores | None:
    if not 2 <= len(fitted.labels) <= MOST_CLASSES:
        return None
    if (held_out := fitted.held_out) and held_out.is_scored.sum() >= _FEWEST_HELD_OUT:
        probabilities = temper(held_out.probabilities[held_out.is_scored], 1 / fitted.temperature)
        return UsualScores.of(probabilities, held_out.targets[held_out.is_scored], held_out.split != "none")
    some = trials[np.sort(np.random.default_rng(0).permutation(len(trials))[:MOST_TRIALS])]
    batch = fitted.prepare_cut(some)[1]
    targets = np.asarray(batch.target)
    has_labels = (targets >= 0).all() and not fitted.history[-1].settled
    probabilities = fitted.offset(fitted.backend.probabilities(batch))
    return (
        UsualScores.of(probabilities, targets if has_labels else None, False)
        if np.isfinite(probabilities).all()
        else None
    )
