"""Shrinkage LDA in trial space against scikit-learn's, on 100 random trials."""

from functools import partial

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from timing import alternate

from brainzoo.models.layers.discriminant import WideDiscriminant


def main() -> None:
    labels = np.arange(100) % 2
    for n_features in (2000, 3000):
        features = np.random.default_rng(0).standard_normal((200, n_features)).cumsum(axis=1)
        ours, theirs = WideDiscriminant("lsqr", "auto"), LinearDiscriminantAnalysis("lsqr", "auto")
        fits = (partial(each.fit, features[:100], labels) for each in (ours, theirs))
        own, other = np.median(alternate(*fits, rounds=3, warm_ups=0), axis=0)
        found, expected = (each.decision_function(features[100:]) for each in (ours, theirs))
        print(
            f"{n_features} features: {1000 * own:.1f} ms against {other:.2f} s, {other / own:.0f} times as fast. "
            f"The decisions differ by {np.abs(found - expected).max() / expected.std():.0e} SD."
        )


if __name__ == "__main__":
    main()
