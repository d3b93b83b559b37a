"""The checks of a design that every score gets. They fit no model, and each flaw is a sentence with its remedy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from brainzoo.common.errors import listing
from brainzoo.common.files import digest
from brainzoo.common.names import natural_order
from brainzoo.data.blocks import Blocks
from brainzoo.data.copies import Overlaps
from brainzoo.data.dataset import Dataset
from brainzoo.data.folds import sound_folds
from brainzoo.data.splits import are_alike, first_equal, join_groups
from brainzoo.data.timeline import Timeline

Splits = Sequence[tuple[np.ndarray, np.ndarray]]  # the numbers of the training rows, and of the test rows

_LEAST_SHARE = 0.1  # of a person's test trials; a calibration that ends within one of many blocks changes little
_TOO_HIGH = "The score may be far too high."
_REMEDIES = {
    "recording": "Keep each recording whole with --read group_by=run.",
    "block": "Keep each block whole, as the default split does, or give its trials one 'group'.",
    "session": "Keep each session whole with --read group_by=session.",
}
_NO_REMEDY = "No split can mend that: record each class several times, in a mixed order."
_IF_SORTED = " If the trials were only sorted by class, put them in the order of recording."


@dataclass(frozen=True)
class Design:
    flaws: tuple[str, ...]
    groups: np.ndarray  # for intervals and p-values: a block that the split keeps whole still counts only once

    def regrouped(self, data: Dataset, rows: np.ndarray | slice = slice(None)) -> Dataset:
        """`data`, which is those `rows` of what was checked, with these groups."""
        groups = self.groups[rows]
        return data if len(np.unique(groups)) == len(np.unique(data.groups)) else data.with_columns(group=groups)


def check_splits(data: Dataset, splits: Splits) -> Design:
    tested = np.zeros(len(data), bool)
    tested[np.concatenate([test for _, test in splits])] = True
    return _check(data, tested, lambda _, blocks: _crossing(blocks, splits))


def check_training(data: Dataset, validates: bool = True) -> Design:
    """For the folds or validation trials that training holds out, which are sound wherever any split is."""
    has_classes = ~are_alike(data.table["subject"], data.labels)
    is_sound = sound_folds(Timeline.of(data), 2, 0) is not None
    return _check(data, has_classes | validates, lambda _, blocks: ~are_alike(blocks, data.groups) & (not is_sound))


def block_traces(data: Dataset) -> np.ndarray:
    """Where training data has blocks, hashes by which `check_test` knows each trial's class and run later."""
    return data.fingerprints() ^ _places(data) if Blocks.of(data).are_any else np.zeros(0, np.int64)


def _places(data: Dataset) -> np.ndarray:
    columns = (data.table[name].tolist() for name in ("label", "session", "run"))
    return np.array([int(digest(each)[:15], 16) for each in zip(*columns, strict=True)], np.int64)


def check_test(data: Dataset, seen: np.ndarray) -> Design:
    """seen: the traces of the training trials, which may be any of these recordings', in `data` or not."""

    def holds_seen(kind: str, blocks: np.ndarray) -> np.ndarray:
        found, places = np.zeros(len(data), bool), _places(data)
        for rows, recording in data.rows_by_recording():
            times = np.arange(recording.samples.shape[0]) if recording.onsets is None else recording.onsets
            order = np.argsort(times, kind="stable")
            prints, turn_of = recording.fingerprints(order), np.argsort(order)
            for block in np.unique(blocks[rows][blocks[rows] >= 0]):
                own = rows[blocks[rows] == block]
                first, last = np.sort(turn_of[data.item_of_row[own]])[[0, -1]]
                is_whole = kind != "block"
                within = prints if is_whole and recording.is_continuous else prints[first : last + 1]
                beside = prints if is_whole else prints[max(0, first - 1) : last + 2]
                found[own] = np.isin(np.r_[within, beside ^ places[own[0]]], seen).any()
        return np.isin(blocks, blocks[found])

    return _check(data, np.ones(len(data), bool), holds_seen, trusts_groups=True)


def copies_across(trials: Dataset, splits: Splits, copies: Overlaps | None = None) -> tuple[str, ...]:
    """Of cut trials, at any offset or scale. Give `copies` where they have been searched for already."""
    pairs = (copies or Overlaps.of(trials, only_copies=True)).leaking(trials)
    count = _crossing(join_groups(np.arange(len(trials)), pairs), splits).sum()
    n_tested = len(np.unique(np.concatenate([test for _, test in splits])))
    return duplicates(int(count), n_tested)


def copies_within(trials: Dataset) -> tuple[str, ...]:
    """Copies that their groups do not keep together."""
    pairs, groups = Overlaps.of(trials, only_copies=True).leaking(trials), trials.groups
    if not (count := len(np.unique(pairs[groups[pairs[:, 0]] != groups[pairs[:, 1]]]))):
        return ()
    return (
        f"Duplicates: {count} of the {len(trials)} trials have a copy, so a split may test on what it trained on. "
        f"{_TOO_HIGH} Remove the copies.",
    )


def duplicates(count: int, n_tested: int) -> tuple[str, ...]:
    flaw = f"Duplicates across the split: {count} of the {n_tested} test trials, or copies of them, were trained on."
    return (f"{flaw} {_TOO_HIGH}",) if count else ()


def people_on_both_sides(subjects: Sequence[str]) -> str:
    return (
        f"These labels belong to people, and the decoder was trained on {listing(subjects, 6)}. It need only recognise "
        f"them. {_TOO_HIGH} Test on other people."
    )


def met_in_pretraining(subjects: Sequence[str]) -> tuple[str, ...]:
    flaw = (
        f"The encoder has learnt from {len(subjects)} of these people ({listing(subjects, 4)}), which may flatter it. "
        "`brainzoo probe --unseen` scores only the others."
    )
    return (flaw,) if subjects else ()


def _crossing(units: np.ndarray, splits: Splits) -> np.ndarray:
    """The test rows whose unit is also trained on."""
    crosses = np.zeros(len(units), bool)
    for train, test in splits:
        crosses[test] |= np.isin(units[test], units[train])
    return crosses


def _check(
    data: Dataset, tested: np.ndarray, is_parted: Callable[[str, np.ndarray], np.ndarray], trusts_groups: bool = False
) -> Design:
    """trusts_groups: for a part of some data, whose one block per class is no flaw if the interval counts it once."""
    blocks, people = Blocks.of(data), first_equal(data.table["subject"])
    for kind in ("recording", "session", "block"):  # a unit that the user can name makes the better remedy
        if ((of_row := blocks.of_row[kind]) < 0).all():
            continue
        leaks = is_parted(kind, of_row) & tested & (of_row >= 0)
        leaks &= np.bincount(people, leaks)[people] >= _LEAST_SHARE * np.bincount(people, tested)[people]
        if leaks.any():
            return Design((_parted(data, kind, of_row, leaks),), data.groups)
    is_grouped = len(set(data.groups)) <= len(set(zip(people, data.labels, strict=True)))
    if (kind := blocks.single) and not (trusts_groups and is_grouped):
        order = ", and most people's are listed in one order" * (len(data.subjects) > 1)
        flaw = (
            f"Classes coincide with {kind}s: each class is a single {kind}{order}, so whatever changes with time "
            f"can pass for the class. {_TOO_HIGH} {_NO_REMEDY}"
        )
        return Design((flaw + _if_sorted(data, kind),), data.groups)
    return Design((), blocks.independent(data.groups))


def _parted(data: Dataset, kind: str, blocks: np.ndarray, leaks: np.ndarray) -> str:
    subjects, classes = data.table["subject"], natural_order(data.labels[leaks])
    owns = [
        (subjects == subject) & (data.labels == label)
        for subject, label in set(zip(subjects[leaks], data.labels[leaks], strict=True))
    ]
    remedy = _REMEDIES[kind] if any(len(np.unique(blocks[own])) > 1 for own in owns) else _NO_REMEDY
    if all(len(set(data.labels[subjects == subject])) == 1 for subject in set(subjects[leaks])):
        remedy = "Each person has one class, so hold out whole people."
    whose = "" if set(subjects[leaks]) == set(subjects) else f" for {listing(natural_order(subjects[leaks]), 6)}"
    return (
        f"Classes coincide with {kind}s{whose}: the trials of {listing(classes, 6)} come in {kind}s of one class, and "
        f"trials of one {kind} both train and test. A model can then tell the {kind}s apart, and need not know the "
        f"classes. {_TOO_HIGH} {remedy}{_if_sorted(data, kind)}"
    )


def _if_sorted(data: Dataset, kind: str) -> str:
    return _IF_SORTED * (kind == "block" and not any(each.is_continuous for each in data.used_recordings))
