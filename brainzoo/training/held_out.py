"""Held-out probabilities for the trials that a decoder learnt from, and the calibration that they allow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from brainzoo.common.errors import without_notices
from brainzoo.common.progress import no_progress_bars
from brainzoo.data.folds import Kind, inner_folds
from brainzoo.metrics.balance import balancing_weights, fit_offsets, shift
from brainzoo.metrics.temperature import fit_temperature, temper
from brainzoo.models.base.batch import Batch
from brainzoo.training.batches import as_column

if TYPE_CHECKING:
    from brainzoo.models.base.backends import Backend


@dataclass(frozen=True)
class HeldOut:
    """Each trial's probabilities from a fit that did not have it. A trial that could not be spared has NaN."""

    targets: np.ndarray
    probabilities: np.ndarray
    split: Kind = "groups"  # with `none`, their score means nothing

    @property
    def is_scored(self) -> np.ndarray:
        return ~np.isnan(self.probabilities).any(axis=1)

    def calibration(self, is_balanced: bool) -> tuple[tuple[float, ...], float]:
        """The offsets and the temperature. Classes that are to count the same are taken to be equally likely."""
        targets, probabilities = self.targets[self.is_scored], self.probabilities[self.is_scored]
        offsets = fit_offsets(probabilities, targets) if is_balanced else ()
        return offsets, HeldOut(targets, shift(probabilities, offsets)).temperature(is_balanced)

    def temperature(self, is_balanced: bool) -> float:
        targets, probabilities = self.targets[self.is_scored], self.probabilities[self.is_scored]
        return fit_temperature(probabilities, targets, balancing_weights(targets) if is_balanced else None)

    def through(self, offsets: tuple[float, ...], temperature: float) -> "HeldOut":
        return replace(self, probabilities=temper(shift(self.probabilities, offsets), temperature))


def hold_out(train: Callable[[Batch], "Backend"], trials: Batch, n_folds: int) -> HeldOut | None:
    """None where these trials are too few for it."""
    targets = np.asarray(trials.target)
    folds = inner_folds(trials.timeline, n_folds)
    if len(np.unique(targets[folds.of_row >= 0])) < 2:
        return None
    rows = folds.tests()
    try:
        with without_notices(), no_progress_bars():
            parts = [train(trials[~test]).probabilities(trials[test]) for test in rows]
    except ValueError:  # also an estimator's own, as when it wants more neighbours than a fold has
        return None
    probabilities = np.full((len(trials), parts[0].shape[1]), np.nan)
    for test, part in zip(rows, parts, strict=True):
        probabilities[test] = part
    return HeldOut(targets, probabilities, folds.kind)


def left_by(backend: "Backend", trials: Batch) -> HeldOut | None:
    """What a network's closed form has held out and calibrated by itself."""
    network = getattr(backend, "network", None)
    if network is None or network.held_out is None or network.held_out.isnan().all():
        return None
    return HeldOut(trials.target.numpy(), network.held_out.double().softmax(dim=1).numpy(), network.held_out_split)


def with_class_weights(trials: Batch) -> Batch:
    weights = balancing_weights(np.asarray(trials.target)).astype(np.float32)
    return replace(trials, weight=as_column(weights, not isinstance(trials.target, np.ndarray)))
