"""How well trials pick their own sentence out of many."""

import numpy as np
from scipy.stats import rankdata

from brainzoo.metrics.classification import Scores, accuracy_interval


class RankScores(Scores):
    """`accuracy` is the share of the other sentences that a trial ranks below its own."""

    top1: float
    n_sentences: int


def score_ranking(similarities: np.ndarray, own: np.ndarray, groups: np.ndarray, n_seen: int) -> RankScores:
    """`similarities` is `(trial, sentence)`, and `own` the number of each trial's sentence."""
    shares = (rankdata(similarities, axis=1) - 1) / (similarities.shape[1] - 1)
    earned = shares[np.arange(len(own)), own]
    return RankScores(
        n=len(own),
        accuracy=earned.mean(),
        interval=accuracy_interval(earned, groups),
        chance=0.5,
        permuted=shares.mean(axis=0)[own].mean(),
        n_seen=n_seen,
        top1=np.mean(similarities.argmax(axis=1) == own),
        n_sentences=similarities.shape[1],
    )
