"""How well trials pick their own sentence out of many, and how much of that is not the sentence's meaning."""

from typing import ClassVar

import numpy as np
import scipy

from brainzoo.metrics.classification import Scores, accuracy_interval
from brainzoo.metrics.statistics import gain_p


class RankScores(Scores):
    """`accuracy` is the share of the other sentences that a trial ranks below its own."""

    measure: ClassVar[str] = "rank accuracy"
    control: ClassVar[str] = "permuted recordings"

    top1: float
    n_sentences: int
    p_value: float | None  # that the gain over `permuted` is chance; None with one group
    same_length: float | None  # the accuracy among sentences of as many words; None where there are none


def score_ranking(
    similarities: np.ndarray,
    own: np.ndarray,
    lengths: np.ndarray,
    groups: np.ndarray,
    strata: np.ndarray,
    n_seen: int = 0,
) -> RankScores:
    """`similarities` is `(trial, sentence)`, `own` the number of each trial's sentence, and `lengths` theirs in words.

    The control gives each sentence the recordings of its stratum in turn.
    """
    shares = (scipy.stats.rankdata(similarities, axis=1) - 1) / (similarities.shape[1] - 1)
    earned, permuted = shares[np.arange(len(own)), own], np.empty(len(own))
    for stratum in np.unique(strata):
        rows = strata == stratum
        permuted[rows] = shares[rows].mean(axis=0)[own[rows]]
    return RankScores(
        n=len(own),
        accuracy=earned.mean(),
        interval=accuracy_interval(earned, groups),
        chance=0.5,
        permuted=permuted.mean(),
        n_seen=n_seen,
        top1=np.mean(similarities.argmax(axis=1) == own),
        n_sentences=similarities.shape[1],
        p_value=gain_p(earned - permuted, groups),
        same_length=_among_equal_lengths(similarities, own, lengths),
    )


def _among_equal_lengths(similarities: np.ndarray, own: np.ndarray, lengths: np.ndarray) -> float | None:
    is_rival = (lengths == lengths[own, None]) & (np.arange(len(lengths)) != own[:, None])
    wins = (1 + np.sign(similarities[np.arange(len(own)), own, None] - similarities)) / 2
    rows = is_rival.any(axis=1)
    return float(np.mean((wins * is_rival).sum(axis=1)[rows] / is_rival.sum(axis=1)[rows])) if rows.any() else None
