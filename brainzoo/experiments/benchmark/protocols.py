"""Which trials train and which test. A unit is a part of a protocol that runs, and is saved, by itself."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import called, natural_order
from brainzoo.data.dataset import Dataset
from brainzoo.data.folds import first_and_later, folds_of_people, scoring_folds
from brainzoo.data.splits import assign_folds
from brainzoo.data.target_design import value_folds
from brainzoo.data.timeline import Timeline
from brainzoo.experiments.benchmark.plan import Plan


@dataclass(frozen=True)
class Split:
    """Row numbers. Under `new_subject`, `train` pretrains and `calibration` is the new person's first trials."""

    train: np.ndarray
    test: np.ndarray
    calibration: np.ndarray | None = None
    kind: str = "people"  # what the test rows consist of: a `Kind` of folds, or `random`

    @property
    def parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        return self.train, self.test, self.calibration


Unit = list[Split]


def units_of(trials: Dataset, plan: Plan, seed: int, by_sentence: bool = False) -> list[Unit]:
    is_across = plan.is_across_people
    if not by_sentence:
        require_people_apart(trials, plan)
    answers = trials.table["text"] if by_sentence else trials.labels
    units = list(
        _across_subjects(trials, plan, seed)
        if is_across
        else _within_subjects(trials, answers, plan, seed, by_sentence)
    )
    if is_across and by_sentence:
        units = [unit for each in units for unit in _with_new_sentences(each, trials.groups, seed)]
    if not units:
        raise BrainzooError(f"No subject's trials can be split for the protocol {plan.protocol}.")
    return units


def require_people_apart(data: Dataset, plan: Plan) -> None:
    if data.has_labels_of_people and plan.protocol != "cross_subject":
        raise BrainzooError(
            f"These labels belong to people, and the protocol {plan.protocol} would train and test on the same "
            "person. A model would then only have to recognise them. Use --protocol cross_subject."
        )


def _with_new_sentences(unit: Unit, groups: np.ndarray, seed: int) -> Iterator[Unit]:
    """Where people share sentences, each half of the shared groups is tested in turn, and kept out of training."""
    training, tested = unit[0].train, np.concatenate([split.test for split in unit])
    shared = np.intersect1d(groups[training], groups[tested])
    if not len(shared):
        yield unit
        return
    halves = assign_folds(groups[tested], None, 2, seed)
    for half in np.unique(halves):
        held = np.unique(groups[tested[halves == half]])
        rest = training[~np.isin(groups[training], held)]
        splits = [Split(rest, each.test[np.isin(groups[each.test], held)], each.calibration) for each in unit]
        if len(rest):
            yield [split for split in splits if len(split.test)]


def _within_subjects(trials: Dataset, answers: np.ndarray, plan: Plan, seed: int, by_sentence: bool) -> Iterator[Unit]:
    groups = np.arange(len(trials)) if plan.shuffled else trials.groups
    sessions = _sessions(trials) if plan.protocol == "cross_session" else None
    if plan.forwards and sessions is not None:
        notify(f"The sessions are taken to have come in this order: {listing(natural_order(sessions))}.")
    timeline, skipped, untested = Timeline.of(trials), [], set()
    for subject in trials.subjects:
        rows = np.flatnonzero(trials.table["subject"] == subject)
        # Folds that were balanced for the true labels alone would favour those over every permutation.
        stratified = not (plan.refit_permutations or by_sentence or trials.origin.targets)
        if sessions is not None:
            folds, kind = np.unique(sessions[rows], return_inverse=True)[1], "sessions"
        elif plan.has_sound_folds and not by_sentence:
            make = value_folds if trials.origin.targets else partial(scoring_folds, stratified=stratified)
            found = make(timeline[rows], plan.folds, seed)
            folds, kind = found.of_row, found.kind
        else:
            folds = assign_folds(groups[rows], answers[rows] if stratified else None, plan.folds, seed)
            kind = "groups" if by_sentence and not plan.shuffled else "random"
        tests = [folds == fold for fold in np.unique(folds[folds >= 0])]
        unit = [Split(rows[~np.isin(groups[rows], groups[rows[test]])], rows[test], kind=kind) for test in tests]
        if plan.forwards and sessions is not None:
            unit = _forwards(unit, sessions)
        if unit and all(len(np.unique(answers[split.train])) > 1 for split in unit):
            untested |= set(answers[rows[folds < 0]])
            yield unit
        else:
            skipped.append(subject)
    if skipped:
        what = "groups" if sessions is None else "sessions with groups of their own"
        notify(
            f"These subjects have too few {what} to leave two classes for training, "
            f"and are left out: {listing(skipped)}."
        )
    if untested:
        notify(
            "These classes come as one block of neighbouring trials, so they are trained on and not tested: "
            f"{listing(natural_order(untested))}."
        )


def _forwards(unit: Unit, sessions: np.ndarray) -> Unit:
    """Nothing comes before a person's first session, so it is not tested."""
    ranks = {name: rank for rank, name in enumerate(natural_order(sessions))}
    places = np.array([ranks[name] for name in sessions])
    splits = [replace(each, train=each.train[places[each.train] < places[each.test[0]]]) for each in unit]
    return [each for each in splits if len(each.train)]


def _sessions(trials: Dataset) -> np.ndarray:
    sessions = trials.table["session"]
    if len(np.unique(sessions)) < 2:
        raise BrainzooError(
            "cross_session needs two sessions or more. Put them in folders like ses-1 and ses-2, or give a "
            "'session' column. To hold out whole runs, use within_subject with --read group_by=run."
        )
    return sessions


def _across_subjects(trials: Dataset, plan: Plan, seed: int) -> Iterator[Unit]:
    subjects = trials.table["subject"]
    if len(trials.subjects) < 2:
        raise BrainzooError(
            f"{plan.protocol} needs two subjects or more, but there is only {listing(trials.subjects)}."
        )
    timeline = Timeline.of(trials)
    folds = folds_of_people(subjects, trials.labels, plan.folds, seed, not plan.refit_permutations)
    for fold in np.unique(folds):
        others = np.flatnonzero(folds != fold)
        if trials.has_labels_of_people and len(np.unique(trials.labels[others])) < 2:
            raise BrainzooError(
                "These labels belong to people, so each class needs two people or more: one to train, one to test."
            )
        if plan.protocol == "cross_subject":
            yield [Split(others, np.flatnonzero(folds == fold))]
            continue
        unit = []
        for subject in np.unique(subjects[folds == fold]):
            rows = np.flatnonzero(subjects == subject)
            # One test set for every number of trials, so that the points of the curve can be compared.
            first, rest = first_and_later(timeline[rows], max(plan.trials))
            if rest.any():
                unit.append(Split(others, rows[rest], rows[first]))
            else:
                notify(f"Left out {called(subject)}, who has nothing to test on after {max(plan.trials)} trials.")
        if unit:
            yield unit
