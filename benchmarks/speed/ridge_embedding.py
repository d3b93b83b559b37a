"""ridge_embedding's regression against scikit-learn's RobustScaler and RidgeCV, at MindGPT's size.

python benchmarks/speed/ridge_embedding.py

The data is random, with a planted signal: it measures time and agreement, not accuracy.
"""

import time
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler

from brainzoo.models.embed.ridge_embedding import PENALTIES, EmbeddingRidge, ScaledRidge

N_TRAIN, N_TEST, N_FEATURES, N_TARGETS = 282, 141, 388 * 145, 768
ROUNDS, PERMUTATIONS = 3, 200


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def compare(X: np.ndarray, X_test: np.ndarray, targets: np.ndarray) -> str:
    def peer() -> np.ndarray:
        return make_pipeline(RobustScaler(), RidgeCV(PENALTIES)).fit(X, targets).predict(X_test)

    rounds = [(timed(peer), timed(lambda: ScaledRidge().fit(X, targets).predict(X_test))) for _ in range(ROUNDS)]
    theirs, ours = (median(each[side][0] for each in rounds) for side in (0, 1))
    (_, expected), (_, result) = rounds[-1]
    return f"{theirs:.2f} | {ours:.2f} | {theirs / ours:.1f} | {np.abs(result - expected).max() / expected.std():.0e}"


def main() -> None:
    rng = np.random.default_rng(0)
    labels = np.arange(N_TRAIN + N_TEST) % 3
    signal = rng.standard_normal((len(labels), N_FEATURES)) + 0.05 * rng.standard_normal((3, N_FEATURES))[labels]
    X, X_test, y = signal[:N_TRAIN], signal[N_TRAIN:], labels[:N_TRAIN]

    print("| Targets | scikit-learn, s | brainzoo, s | Times as fast | Largest difference, in SDs |")
    print("|---" * 5 + "|")
    print(f"| Three sentences, as in the paper | {compare(X, X_test, rng.standard_normal((3, N_TARGETS))[y])} |")
    print(f"| A sentence per trial | {compare(X, X_test, rng.standard_normal((N_TRAIN, N_TARGETS)))} |")

    model, label_sets = EmbeddingRidge(), rng.permuted(np.tile(y, (PERMUTATIONS, 1)), axis=1)
    once = timed(lambda: model.fit(X, y).predict_proba(X_test))[0]
    reused = timed(lambda: model.predict_permuted(X, y, None, X_test, label_sets))[0]
    print(f"\n{PERMUTATIONS} permutations from one factorisation take as long as {reused / once:.1f} separate fits.")


if __name__ == "__main__":
    main()
