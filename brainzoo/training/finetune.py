"""Fitting a pretrained decoder to a new person, in the way that its task calls for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from brainzoo.common.errors import BrainzooError
from brainzoo.data.dataset import Dataset
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.models.base.registry import task_of
from brainzoo.training.config import RunConfig
from brainzoo.training.fit import fit
from brainzoo.training.fitted import Fitted
from brainzoo.training.journal import Journal
from brainzoo.training.rows import is_about_sentences
from brainzoo.training.settling import settled
from brainzoo.training.tuning.labels import is_unlabelled

if TYPE_CHECKING:
    from brainzoo.training.tuning.base import Tuning


def finetune(
    pretrained: Fitted, data: Dataset, config: RunConfig, labels: str, journal: Journal, calibrates: bool = False
) -> Fitted:
    """A new decoder for the subjects in `data`. It learns from `data` alone, and leaves `pretrained` as it is.

    calibrates: fit anew in folds, to calibrate the probabilities. Unequal classes need that in any case.
    """
    if pretrained.knows_any_cap and is_unlabelled(data, labels):
        return settled(pretrained, data)
    return _tuning_for(pretrained, config, data)(pretrained, config, labels, journal, calibrates).run(data)


def fit_from(start: Fitted | None, config: RunConfig, data: Dataset, journal: Journal, stage: str = "train") -> Fitted:
    """Train from scratch, or else fine-tune `start` on all of `data`, with the recipe that it has."""
    if start is None:
        return fit(config, data, journal, stage)
    if start.config.model != config.model:
        raise BrainzooError(f"The checkpoint to start from is the model {start.config.model}, not {config.model}.")
    # Stages are known by name, so a fold must not resume those of the main run.
    own_journal = journal if stage == "train" else Journal()
    return finetune(start, data, config.with_changes({"recipe": start.config.recipe}), "auto", own_journal)


def _tuning_for(pretrained: Fitted, config: RunConfig, data: Dataset) -> type[Tuning]:
    from brainzoo.training.tuning.base import EstimatorRefit, ForecastTuning
    from brainzoo.training.tuning.networks import ClassTuning, SentenceTuning
    from brainzoo.training.tuning.tasks import TaskTuning
    from brainzoo.training.tuning.values import ValueTuning

    if not isinstance(pretrained.backend, NeuralBackend):
        return EstimatorRefit
    if data.origin.targets:
        return ValueTuning
    if pretrained.backend.network.uses_knowledge:
        return TaskTuning
    # A model that embeds has classes or sentences, by what the data holds.
    if is_about_sentences(config.model, data):
        return SentenceTuning
    return {"text": SentenceTuning, "forecast": ForecastTuning}.get(task_of(config.model), ClassTuning)
