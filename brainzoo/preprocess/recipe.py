"""A recipe, and the same recipe once it has been fitted to training trials.

Steps run in two stretches. The first, up to the first step that needs trials, runs on each recording as it is
and learns nothing. Trials are then cut and their channels matched. The second stretch runs on those trials.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.memory import kept, new_array
from brainzoo.data.channels import names
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.preprocess.cutting import Timing, cut_trials, run_steps
from brainzoo.preprocess.drift.sessions import checked
from brainzoo.preprocess.drift.usual import UsualInput
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.step import LearningStep, Learnt, Step, parse_step

_POOLED = "pooled"


class Recipe:
    def __init__(self, written: Iterable[Any]) -> None:
        steps = [parse_step(step) for step in written]
        cut_at = next((at for at, step in enumerate(steps) if step.needs_trials()), len(steps))
        self.recording_steps, self.trial_steps = steps[:cut_at], steps[cut_at:]

    def cut(self, data: Dataset, timing: Timing | None = None) -> tuple[Dataset, Timing]:
        """The first stretch. It learns nothing, so it may run before the data is split."""
        return cut_trials(data, self.recording_steps, timing)

    def before_cutting(self, recording: Recording, seconds: float) -> Recording:
        """The first stretch on one recording, from which trials this long will be cut."""
        return run_steps(recording, [step.for_trials(seconds) for step in self.recording_steps])

    def on_windows(self, trials: Recording) -> Recording:
        """The second stretch, for a model that takes any cap and whose features depend on one window alone."""
        if learning := [step.name for step in self.trial_steps if isinstance(step, LearningStep)]:
            raise BrainzooError(
                f"This encoder takes each window by itself, so its recipe cannot learn. Remove {listing(learning)}."
            )
        _require_finite(trials, trials.name or "The data")
        return _silence_bad_channels(run_steps(trials, self.trial_steps), "")[0]

    def fit(self, trials: Dataset, timing: Timing, montages: Montages) -> tuple["FittedRecipe", Dataset]:
        """Learn the second stretch from `trials`, which are cut already and are training rows only.

        Also returns those that no step rejected, as the model takes them.
        """
        learnt: dict[str, np.ndarray] = {}
        fitted = FittedRecipe(self, timing, montages, learnt)
        trials = _select_finite(trials, montages)
        for number, step in enumerate(self.trial_steps):
            trials = _reject(trials, step)
            if isinstance(step, LearningStep):
                for owners, own_trials in _trials_by_owner(trials, step, montages):
                    found = step.fit(own_trials)
                    learnt |= {f"{number}.{owner}.{name}": found[name] for owner in owners for name in found}
            trials = fitted.run_step(number, trials)
        return fitted, trials.map(_silence_bad_channels)


@dataclass(frozen=True)
class FittedRecipe:
    recipe: Recipe
    timing: Timing
    montages: Montages
    learnt: Mapping[str, np.ndarray]  # by "step number.owner.name"; the owner is "pooled" or a subject's number
    usual: UsualInput | None = None  # what its training trials looked like; earlier releases did not keep that

    def cut(self, data: Dataset) -> Dataset:
        return self.recipe.cut(data, self.timing)[0]

    def select(self, trials: Dataset) -> Dataset:
        return _select_finite(trials, self.montages)

    def finish(self, trials: Dataset) -> Dataset:
        """From cut trials to what the model takes."""
        trials = self.select(trials)
        if self.usual:
            trials = checked(trials, self.usual, self.montages.channels)
        for number in range(len(self.recipe.trial_steps)):
            trials = self.run_step(number, trials)
        return trials.map(_silence_bad_channels)

    def for_new_people(self, timing: Timing, montages: Montages) -> "FittedRecipe":
        """With only what was learnt from everybody together."""
        pooled = {key: value for key, value in self.learnt.items() if key.split(".")[1] == _POOLED}
        return FittedRecipe(self.recipe, timing, montages, pooled)

    def run_step(self, number: int, trials: Dataset) -> Dataset:
        step = self.recipe.trial_steps[number]

        def run(recording: Recording, subject: str) -> tuple[Recording, None]:
            own = self._learnt_by(number, _owner(subject, self.montages))
            return step.run(recording, own or self._learnt_by(number, _POOLED)), None

        return trials.map(run)

    def _learnt_by(self, number: int, owner: str) -> Learnt:
        prefix = f"{number}.{owner}."
        return {key.removeprefix(prefix): value for key, value in self.learnt.items() if key.startswith(prefix)}


def _owner(subject: str, montages: Montages) -> str:
    return str(montages.subjects.index(subject)) if subject in montages.subjects else _POOLED


def _trials_by_owner(trials: Dataset, step: LearningStep, montages: Montages) -> Iterator[tuple[list[str], Recording]]:
    """Subjects with the default channels are pooled, which also serves new people. The rest stand alone."""
    owned: dict[str, list[Recording]] = {}
    # Where labels are people's, what differs between them is the signal, and a new person has no scale of their own.
    identities, per_subject = trials.identities, step.per_subject and not trials.has_labels_of_people
    for rows, recording in trials.parts():
        subject = str(identities[rows[0]])
        stands_alone = subject in montages.own_channels
        if not stands_alone:
            owned.setdefault(_POOLED, []).append(recording)
        if stands_alone or per_subject:
            owned.setdefault(_owner(subject, montages), []).append(recording)
    is_one_person = len(owned) == 2 and len(set(identities)) == 1  # who is then the whole pool
    for owner, recordings in list(owned.items())[: 1 if is_one_person else None]:
        signals = [kept(_filled(each, np.nan)) if each.bad else each.signal for each in recordings]
        if len({each.n_times for each in recordings}) > 1:  # whole recordings, which go end to end as one trial
            signals = [_joined([trial for each in signals for trial in each], axis=1)[None]]
        signal = _joined(signals, axis=0) if len(signals) > 1 else signals[0]
        yield list(owned) if is_one_person else [owner], replace(recordings[0], samples=signal)


def _joined(signals: list[np.ndarray], axis: int) -> np.ndarray:
    shape = list(signals[0].shape)
    shape[axis] = sum(each.shape[axis] for each in signals)
    return np.concatenate(signals, axis, out=new_array(shape, np.result_type(*{each.dtype for each in signals})))


def _filled(recording: Recording, value: float) -> np.ndarray:
    """Its signal, with `value` for the bad channels."""
    return recording.changed(lambda signal: np.where(recording.is_bad[:, None], value, signal))


def _reject(trials: Dataset, step: Step) -> Dataset:
    keep = np.ones(len(trials), bool)
    for rows, recording in trials.parts():
        if (is_kept := step.keeps(recording)) is not None:
            keep[rows] = is_kept
    if keep.all():
        return trials
    if lost := [
        name for column in (trials.labels, trials.table["subject"]) for name in np.setdiff1d(column, column[keep])
    ]:
        raise BrainzooError(f"{step.name} rejects every training trial of {listing(lost)}. Raise its limit.")
    notify(f"{step.name} left out {np.count_nonzero(~keep)} of {len(trials)} training trials.")
    return trials[keep]


def _silence_bad_channels(recording: Recording, _: str) -> tuple[Recording, None]:
    if not recording.is_bad.any():
        return recording, None
    bad = np.array(names(recording.channels))[recording.is_bad]
    notify(f"These bad channels reach the model as zeros: {listing(bad)}.")
    return replace(recording, samples=_filled(recording, 0)), None


def _select_finite(trials: Dataset, montages: Montages) -> Dataset:
    trials = montages.select(trials)
    for rows, recording in trials.parts():
        _require_finite(recording, f"Subject '{trials.table['subject'][rows[0]]}'")
    return trials


def _require_finite(trials: Recording, whose: str) -> None:
    faulty = trials.changed(lambda signal: ~np.isfinite(signal).all(axis=-1))
    if faulty.any():
        channels = np.array(names(trials.channels))[faulty.any(axis=0)]
        raise BrainzooError(
            f"{whose} has NaN or infinite values in {faulty.any(axis=1).sum()} trials, in channels "
            f"{listing(channels)}. Repair or remove them."
        )
