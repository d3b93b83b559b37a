"""Adding labelled trials to a person's decoder. It is made anew from all of its trials, so none is forgotten."""

from dataclasses import dataclass, replace

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, without_notices
from brainzoo.data.dataset import Dataset
from brainzoo.data.table import COLUMNS, UNNAMED_SUBJECT
from brainzoo.data.targets import REGRESS, require_targets, with_task_decided
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.models.base.sentence_fit import writer_of
from brainzoo.preprocess.drift.sessions import restored, sessions_of
from brainzoo.training.config import RunConfig
from brainzoo.training.finetune import finetune
from brainzoo.training.fit import fit
from brainzoo.training.fitted import Fitted
from brainzoo.training.journal import Journal
from brainzoo.training.remembering import remembering
from brainzoo.training.rows import require_labels

MOST_KEPT_VALUES = 50_000_000


@dataclass(frozen=True)
class KeptTrials:
    """All that a person's decoder was made from. Calling it gives itself, as calling a stored one reads it."""

    trials: Dataset  # after the first stretch of the recipe, in the decoder's channels
    config: RunConfig
    start: Fitted | None  # the checkpoint that was fine-tuned
    labels: str  # as for fine-tuning
    prints: np.ndarray  # of the trials as they were read; a checkpoint's `seen` also has those of pretraining

    def are_new(self, data: Dataset) -> np.ndarray:
        return ~np.isin(data.fingerprints(), self.prints)

    def __call__(self) -> "KeptTrials":
        return self


def finished(
    fitted: Fitted, data: Dataset, start: Fitted | None = None, config: RunConfig | None = None, labels: str = "auto"
) -> Fitted:
    """`fitted` as a user is given it. `start`, `config` and `labels` are those that it was fine-tuned with."""
    fitted.backend.finish()
    fitted = replace(remembering(fitted, data), kept=None)
    if writer := writer_of(fitted.backend):
        fitted = fitted.with_last(lm_revision=writer.lm_revision())
    is_personal = fitted.task in ("classify", "regress") and fitted.recipe.usual and len(data.subjects) == 1
    size = len(data) * len(fitted.recipe.montages.channels) * fitted.recipe.timing.n_times
    if not is_personal or fitted.history[-1].settled or size > MOST_KEPT_VALUES:
        return fitted
    with without_notices():
        trials = _cut_for(fitted, data[data.labels != ""])
    if start is None or config is None or not isinstance(start.backend, NeuralBackend):
        return replace(fitted, kept=KeptTrials(trials, fitted.config, None, labels, data.fingerprints()))
    return replace(fitted, kept=KeptTrials(trials, config, replace(start, kept=None), labels, data.fingerprints()))


def with_more_trials(fitted: Fitted, data: Dataset, journal: Journal) -> Fitted:
    kept = kept_by(fitted)
    data = with_task_decided(data, fitted.task)
    data = require_targets(data, fitted.labels) if fitted.task == REGRESS else data
    require_labels(data, "Adding trials")
    if len(data.subjects) > 1:
        raise BrainzooError(f"The data has several subjects ({listing(data.subjects)}). Choose one with --subject.")
    is_new = kept.are_new(data)
    if not is_new.any():
        raise BrainzooError("The decoder has learnt from all of these trials already.")
    if not is_new.all():
        notify(f"The decoder has learnt from {np.count_nonzero(~is_new)} of these trials already. The rest are added.")
    trials = Dataset.concatenate([kept.trials, _as_further_trials(fitted, kept.trials, data[is_new])])

    n_first = len(fitted.recipe.recipe.recording_steps)
    config = kept.config.with_changes({"recipe": fitted.config.recipe[n_first:]})
    if kept.start is None:
        anew = fit(config, trials, journal, calibrates=True)
    else:
        anew = finetune(kept.start.for_cut_trials(), trials, config, kept.labels, journal, calibrates=True)
    anew, last = remembering(anew, trials), fitted.history[-1]
    origin = last.origin.model_copy(update={"simulated": last.origin.simulated or data.origin.simulated})
    anew = anew.with_last(kind=last.kind, origin=origin, flaws=last.flaws, choice=last.choice)
    return replace(
        anew,
        config=anew.config.with_changes({"recipe": fitted.config.recipe}),
        recipe=replace(anew.recipe, recipe=fitted.recipe.recipe, timing=fitted.recipe.timing),
        history=(*fitted.history[:-1], anew.history[-1]),
        seen=np.union1d(fitted.seen, data.fingerprints()),
        of_arrays=fitted.of_arrays,
        kept=replace(kept, trials=trials, prints=np.union1d(kept.prints, data.fingerprints())),
    )


def kept_by(fitted: Fitted) -> KeptTrials:
    if fitted.kept is None:
        raise BrainzooError(
            "This decoder does not have the trials that it learnt from. Only one person's decoder keeps them: "
            "`finetune --out` saves them, and so do `train --keep-trials` and save_pretrained(..., with_trials=True). "
            "Make the decoder again from the earlier and the new recordings together."
        )
    return fitted.kept()


def _cut_for(fitted: Fitted, data: Dataset) -> Dataset:
    trials = fitted.recipe.montages.model_copy(update={"takes_any": False}).select(fitted.recipe.cut(data))
    return replace(trials, table={name: trials.table[name] for name in COLUMNS}, periods={})


def _as_further_trials(fitted: Fitted, earlier: Dataset, data: Dataset) -> Dataset:
    """As the same person's, in groups of their own, and with any change of the hardware undone."""
    ours, theirs, usual = earlier.subjects[0], data.subjects[0], fitted.recipe.usual
    if UNNAMED_SUBJECT not in (ours, theirs) and ours != theirs:
        notify(f"The decoder was made for '{ours}', and these trials of '{theirs}' are taken to be the same person's.")
    trials = _cut_for(fitted, replace(data.with_columns(subject=ours), origin=earlier.origin))
    groups = [group and f"{group} after {len(earlier)}" for group in trials.table["group"].tolist()]
    trials, channels = trials.with_columns(group=groups), fitted.recipe.montages.channels
    assert usual is not None
    sessions = list(sessions_of(trials))
    return Dataset.concatenate([restored(trials[rows], usual, channels, len(sessions), True) for rows in sessions])
