"""Accuracy, beside what it would be without any decoding."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import scipy

from brainzoo.common.settings import Settings, added

# Each pair of trials meets twice in cross-validation, once with either in training, which up to doubles the
# variance of the accuracy. Neither shuffled labels nor the spread between groups show that.
FOLD_DEPENDENCE = 2.0


class PersonScores(Settings):
    """Where labels belong to people: each person gets one answer, from the mean probabilities of their trials."""

    n: int  # people
    accuracy: float
    interval: tuple[float, float]  # 95%
    chance: float
    permuted: float
    balanced_accuracy: float
    auc: float | None = None

    def __getitem__(self, key: str) -> Any:
        return self.model_dump()[key]


class Scores(Settings):
    measure: ClassVar[str] = "accuracy"  # what `accuracy` is, and `permuted`, for people
    control: ClassVar[str] = "shuffled labels"

    n: int
    accuracy: float
    interval: tuple[float, float]  # 95%
    chance: float  # always answering the commonest class
    permuted: float  # these predictions against shuffled labels, averaged over all shuffles
    n_seen: int = 0  # trials that the decoder was trained on
    # For classes only. The first is the mean of their accuracies, and the AUC the mean of each against the rest.
    balanced_accuracy: Annotated[float | None, added(None)] = None
    balanced_chance: Annotated[float | None, added(None)] = None
    auc: Annotated[float | None, added(None)] = None
    flaws: Annotated[tuple[str, ...], added(())] = ()  # of the design, for which this score may be too high
    per_person: Annotated[PersonScores | None, added(None)] = None

    def __getitem__(self, key: str) -> object:
        return ({name: field.default for name, field in type(self).model_fields.items()} | self.model_dump())[key]

    def for_people(self) -> Self:
        """With the scores `per_person` in place of those per trial."""
        return self.model_copy(update=dict(self.per_person or {}) | {"per_person": None})

    def with_flaws(self, flaws: Sequence[str]) -> Self:
        return self.model_copy(update={"flaws": tuple(flaws)})


def score(
    true: np.ndarray, predicted: np.ndarray, groups: np.ndarray, n_seen: int = 0, auc: float | None = None
) -> Scores:
    correct = true == predicted
    classes, counts = np.unique(true, return_counts=True)
    true_shares = counts / len(true)
    predicted_shares = np.array([np.mean(predicted == name) for name in classes])
    return Scores(
        n=len(true),
        accuracy=correct.mean(),
        interval=accuracy_interval(correct, groups),
        chance=true_shares.max(),
        permuted=true_shares @ predicted_shares,
        n_seen=n_seen,
        balanced_accuracy=np.mean([correct[true == name].mean() for name in classes]),
        balanced_chance=1 / len(classes),
        auc=auc,
    )


def fold_scores(true: np.ndarray, predicted: np.ndarray, groups: np.ndarray) -> Scores:
    """As `score`, for the pooled test trials of folds that trained on each other's."""
    interval = accuracy_interval(true == predicted, groups, FOLD_DEPENDENCE)
    return score(true, predicted, groups).model_copy(update={"interval": interval})


def area_under_curve(true: np.ndarray, probabilities: np.ndarray, labels: Sequence[str]) -> float | None:
    """The mean over the classes in `true`, each against the rest. One that is not among `labels` counts as a guess."""
    from sklearn import metrics

    present = np.unique(true).tolist()
    if len(present) < 2 or not np.isfinite(probabilities).all():
        return None
    areas = [
        metrics.roc_auc_score(true == name, probabilities[:, labels.index(name)]) if name in labels else 0.5
        for name in present
    ]
    return float(np.mean(areas))


def accuracy_interval(correct: np.ndarray, groups: np.ndarray, dependence: float = 1) -> tuple[float, float]:
    """Wilson's 95% interval, widened where trials of one group succeed or fail together.

    dependence: by how much more the accuracy varies for other reasons, as a factor on its variance.
    """
    accuracy, n = correct.mean(), _effective_trials(correct, groups) / dependence
    z = scipy.stats.norm.ppf(0.975)
    centre = accuracy + z**2 / (2 * n)
    margin = z * np.sqrt(accuracy * (1 - accuracy) / n + z**2 / (4 * n**2))
    low, high = np.clip(np.array([centre - margin, centre + margin]) / (1 + z**2 / n), 0, 1)
    return float(min(low, accuracy)), float(max(high, accuracy))


def _effective_trials(correct: np.ndarray, groups: np.ndarray) -> float:
    """How many independent trials would give the variance that is seen between groups."""
    _, group_of_row = np.unique(groups, return_inverse=True)
    n, n_groups, accuracy = len(correct), group_of_row.max() + 1, correct.mean()
    if n_groups in (1, n):
        return n
    residuals = np.bincount(group_of_row, weights=correct - accuracy)
    variance = n_groups / (n_groups - 1) * np.sum(residuals**2) / n**2
    # Few groups give an uncertain variance, which Student's t pays for.
    variance *= (scipy.stats.t.ppf(0.975, n_groups - 1) / scipy.stats.norm.ppf(0.975)) ** 2
    return min(n, accuracy * (1 - accuracy) / variance) if variance > 0 else n


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Wolpaw's information transfer rate, for equally likely classes. Nothing is transferred below chance."""
    if accuracy <= 1 / n_classes:
        return 0.0
    nats = (
        np.log(n_classes)
        + scipy.special.xlogy(accuracy, accuracy)
        + scipy.special.xlogy(1 - accuracy, (1 - accuracy) / (n_classes - 1))
    )
    return float(nats / np.log(2))


def bits_for_classes(balanced_accuracy: float, counts: np.ndarray) -> float:
    """Wolpaw's rate for classes as common as `counts`, each of which is named rightly that often.

    A constant answer transfers nothing, and a perfect decoder no more than the entropy of the classes.
    """
    shares, n_classes = counts / counts.sum(), len(counts)
    if balanced_accuracy <= 1 / n_classes + 1e-12:
        return 0.0
    answers = shares * balanced_accuracy + (1 - shares) * (1 - balanced_accuracy) / (n_classes - 1)
    shortfall = np.log2(n_classes) - scipy.stats.entropy(answers, base=2)
    return max(0.0, float(bits_per_trial(balanced_accuracy, n_classes) - shortfall))


def describe_predictions(true: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """Classes are numbered as the columns. F1 and AUC are means over those present, each against the rest."""
    from sklearn import metrics

    predicted, present = probabilities.argmax(axis=1), np.unique(true)
    aucs = [metrics.roc_auc_score(true == each, probabilities[:, each]) for each in present] if len(present) > 1 else []
    _, recalls, f1, counts = metrics.precision_recall_fscore_support(true, predicted, labels=present, zero_division=0)
    return {
        "accuracy": float(np.mean(true == predicted)),
        "chance": float(counts.max() / len(true)),
        "balanced_accuracy": float(recalls.mean()),
        "f1": float(f1.mean()),
        "auc": float(np.mean(aucs or 0.5)),
    }


def confusion(true: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Counts by `(true, predicted)`."""
    from sklearn import metrics

    return metrics.confusion_matrix(true, predicted, labels=np.arange(n_classes))
