"""`probe`: how much a linear model gets from an encoder's frozen features, for people whose labels it never saw."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.progress import progress_bar
from brainzoo.data import flaws
from brainzoo.data.dataset import Dataset
from brainzoo.data.folds import folds_of_people
from brainzoo.data.splits import first_equal
from brainzoo.data.targets import require_classes
from brainzoo.decoder import Decoder, load_pretrained
from brainzoo.experiments.probe.features import ENCODER, Compared, compared_features
from brainzoo.experiments.probe.linear import predict_new_people
from brainzoo.inference.seen_notices import people_new_to
from brainzoo.inference.window_features import with_windows
from brainzoo.metrics.classification import FOLD_DEPENDENCE, Scores, area_under_curve, fold_scores
from brainzoo.metrics.people import cases_of, mean_by, score_people
from brainzoo.metrics.statistics import paired_p
from brainzoo.training.rows import require_labels

_FEWEST_PEOPLE = 3


@dataclass(frozen=True)
class Probe:
    """What `probe` found.

    Attributes:
        scores: By kind of features: `encoder`, `untrained`, and `band power` or `statistics`.
        p_values: For each of the others, how surely the encoder differs from it, by Wilcoxon's test over people.
        people: The people who were tested.
    """

    scores: dict[str, Scores]
    p_values: dict[str, float]
    people: tuple[str, ...]
    compared: Compared

    def plot(self) -> Any:
        """Draw a map of the encoder's features, in which alike windows lie together.

        Returns:
            A matplotlib figure, coloured by class on the left and by person on the right.
        """
        from brainzoo.experiments.probe.picture import draw

        return draw(self.compared, self.scores)


def probe(
    encoder: str | os.PathLike[str] | Decoder,
    data: Any,
    *,
    folds: int = 5,
    people: int | None = None,
    repeats: int = 1,
    centred: bool = False,
    unseen: bool = False,
    seed: int = 0,
) -> Probe:
    """Score an encoder by a linear model on its frozen features, in folds of whole people.

    Beside it stand the same network untrained, and band power for EEG or plain statistics for fNIRS.

    Args:
        encoder: A checkpoint, or a fitted `Decoder`.
        data: Labelled trials or recordings of several people, as `load_dataset` takes them.
        folds: The number of folds.
        people: Learn from the labels of only this many people in each fold.
        repeats: Repeat all of it with other folds and people, and give the mean scores.
        centred: Centre each person's features on their own mean, which needs no label.
        unseen: Score only the people whom the encoder never met. The others still give labels to learn from.
        seed: It decides the folds, and whose labels are used.

    Returns:
        The `scores` by kind of features, their `p_values`, and a `plot()`.

    Examples:
        >>> found = brainzoo.probe("channel_net.base_eeg", "eegmat", unseen=True)  # doctest: +SKIP
    """
    for name, value, least in (("folds", folds, 2), ("people", 2 if people is None else people, 2)):
        _require_whole(name, value, least)
    _require_whole("repeats", repeats, 1)
    _require_whole("seed", seed, 0)
    fitted = (encoder if isinstance(encoder, Decoder) else load_pretrained(encoder)).fitted
    trials = with_windows(fitted.load(data, labels="new"))
    _check_design(trials, centred)
    new = set(people_new_to(fitted, trials).identities)
    if unseen and not new:
        raise BrainzooError("The encoder has learnt from all of these people, so none is left to test on.")

    compared = compared_features(fitted, trials)
    is_new = np.isin(compared.trials.identities, list(new))
    tested = is_new if unseen else np.ones(len(is_new), bool)
    found = score_features(compared.centred() if centred else compared, tested, folds, people, repeats, seed)
    own, met = found.scores[ENCODER], flaws.met_in_pretraining(compared.trials[tested & ~is_new].subjects)
    return replace(found, scores=found.scores | {ENCODER: own.with_flaws(own.flaws + met)})


def _require_whole(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise BrainzooError(f"'{name}' must be a whole number of at least {least}, not {value!r}.")


def _check_design(trials: Dataset, centred: bool) -> None:
    require_labels(trials, "A probe")
    require_classes(trials, "A probe")
    if len(trials.subjects) < _FEWEST_PEOPLE:
        raise BrainzooError(
            f"A probe tests on new people, so it needs {_FEWEST_PEOPLE} or more, but the data has "
            f"{listing(trials.subjects)}. For one person, use `finetune`."
        )
    firsts = cases_of(trials.identities, trials.labels)[0]
    classes, counts = np.unique(trials.labels[firsts], return_counts=True)
    if len(classes) < 2 or counts.min() < 2:
        raise BrainzooError(
            "A probe needs two classes or more, each from two people or more, unlike "
            f"{listing(classes[counts < 2] if len(classes) > 1 else classes)}."
        )
    if centred and trials.has_labels_of_people:
        raise BrainzooError("These labels belong to people, so centring each person would remove them.")


def score_features(
    compared: Compared, tested: np.ndarray, n_folds: int, n_people: int | None, repeats: int, seed: int
) -> Probe:
    """tested: a mask of the trials to score."""
    trials = compared.trials
    people, (classes, targets) = trials.identities, np.unique(trials.labels, return_inverse=True)
    draws = [_splits(people, targets, tested, n_folds, n_people, seed + repeat) for repeat in range(repeats)]
    found = flaws.check_splits(trials, draws[0]).flaws + _copies(compared, draws[0])
    scores, by_person = {}, {}
    with progress_bar("probing", len(compared.forms) * repeats) as advance:
        for name, forms in compared.forms.items():
            answers = np.zeros((repeats, len(trials), len(classes)))
            for own, splits in zip(answers, draws, strict=True):
                for train, test in splits:
                    own[test] = predict_new_people(forms, targets, people, train, test)
                advance(name)
            each_draw = [_score(trials[tested], own[tested], classes.tolist()) for own in answers]
            scores[name] = _mean_of(each_draw).with_flaws(found)
            is_right = (answers.argmax(axis=2) == targets).mean(axis=0)
            by_person[name] = _balanced_by_person(is_right[tested], people[tested], targets[tested])
    first, *others = by_person
    p_values = {name: paired_p(by_person[first], by_person[name]) for name in others}
    return Probe(scores, p_values, trials[tested].subjects, compared)


def _splits(
    people: np.ndarray, targets: np.ndarray, tested: np.ndarray, n_folds: int, n_people: int | None, seed: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    folds, splits = folds_of_people(people, targets, n_folds, seed), []
    for fold in np.unique(folds[tested]):
        train = np.flatnonzero(folds != fold)
        if n_people is not None:
            train = train[_some_people(people[train], targets[train], n_people, np.random.default_rng([seed, fold]))]
        splits.append((train, np.flatnonzero((folds == fold) & tested)))
    return splits


def _some_people(people: np.ndarray, targets: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """A mask of their rows. They are taken in turn by their first class, so that a few still have every diagnosis."""
    names, firsts = np.unique(people, return_index=True)
    if count > len(names):
        raise BrainzooError(f"A fold has only {len(names)} people to learn from, fewer than the {count} asked for.")
    order = random.permutation(len(names))
    classes = targets[firsts][order]
    turns = [np.count_nonzero(classes[:at] == each) for at, each in enumerate(classes)]
    return np.isin(people, names[order[np.argsort(turns, kind="stable")[:count]]])


def _copies(compared: Compared, splits: flaws.Splits) -> tuple[str, ...]:
    """One recording under two people's names gives the same plain features twice."""
    plain = list(compared.forms.values())[-1][0]
    same = first_equal(np.array([hash(row.round(4).tobytes()) for row in plain]))
    varies = np.ptp(plain, axis=1) > 1e-3  # unlike a window without any signal
    count = sum(np.count_nonzero(np.isin(same[test], same[train]) & varies[test]) for train, test in splits)
    return flaws.duplicates(int(count), sum(len(test) for _, test in splits))


def _score(trials: Dataset, probabilities: np.ndarray, classes: list[str]) -> Scores:
    if trials.has_labels_of_people:
        return score_people(trials.labels, probabilities, classes, trials.identities, FOLD_DEPENDENCE)
    scores = fold_scores(trials.labels, np.array(classes)[probabilities.argmax(axis=1)], trials.identities)
    return scores.model_copy(update={"auc": area_under_curve(trials.labels, probabilities, classes)})


def _balanced_by_person(is_right: np.ndarray, people: np.ndarray, targets: np.ndarray) -> np.ndarray:
    firsts, cases = cases_of(people, targets)
    return mean_by(np.unique(people[firsts], return_inverse=True)[1], mean_by(cases, is_right))


def _mean_of(values: Sequence[Any]) -> Any:
    """Of scores, field by field. Counts are the same in every draw."""
    first = values[0]
    if hasattr(first, "model_copy"):
        return first.model_copy(update={key: _mean_of([getattr(each, key) for each in values]) for key, _ in first})
    if isinstance(first, tuple):
        return tuple(map(_mean_of, zip(*values, strict=True)))
    return float(np.mean(values)) if isinstance(first, float) else first
