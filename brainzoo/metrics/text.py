"""What `evaluate` reports for a decoder that writes text."""

from collections.abc import Mapping

import numpy as np

from brainzoo.common.settings import Settings
from brainzoo.metrics.statistics import gain_p, holm
from brainzoo.metrics.wins import WinScores

CONDITIONS = {
    "context_only": "context only",
    "brain_only": "brain only",
    "brain_context": "brain + context",
    "permuted_context": "permuted brain + context",
    "noise_context": "noise + context",
}
PERMUTED_ONLY = "permuted_only"  # the control of brain_only
TITLES = {**CONDITIONS, PERMUTED_ONLY: "permuted brain only"}
METRICS = {
    "bleu1": "BLEU-1",
    "meteor": "METEOR",
    "rouge_l": "ROUGE-L",
    "wer": "WER",
    "bertscore": "BERTScore F1",
    "bertscore_precision": "BERTScore P",
    "loss": "Loss",
}
_LOWER_IS_BETTER = ("wer", "loss")
COMPARISONS = (
    ("brain_context", "permuted_context"),
    ("brain_context", "noise_context"),
    ("brain_context", "context_only"),
    ("brain_only", PERMUTED_ONLY),
)

Means = dict[str, float | None]  # by metric; None where it is unavailable


class PairedTest(Settings):
    condition: str
    control: str
    metric: str
    gain: float  # above 0 where the condition is better
    p_value: float | None
    p_corrected: float | None  # for this comparison's metrics


class TextScores(WinScores):
    conditions: dict[str, Means]
    permuted_only: Means
    tests: tuple[PairedTest, ...]
    unavailable: dict[str, str]  # a metric, and what it lacks
    bertscore_model: str | None = None
    generations: tuple[dict[str, str], ...] = ()  # each trial's name, context and text, and each condition's output

    def as_table(self) -> tuple[list[str], list[list[str]]]:
        """Columns and rows for people: each condition's means, then each comparison's corrected p-values."""
        metrics = [metric for metric in METRICS if metric not in self.unavailable]
        conditions = {**self.conditions, PERMUTED_ONLY: self.permuted_only}
        rows = {TITLES[name]: [f"{means[metric]:.3f}" for metric in metrics] for name, means in conditions.items()}
        for test in sorted(self.tests, key=lambda test: metrics.index(test.metric)):
            row = rows.setdefault(f"p: {TITLES[test.condition]} beats {TITLES[test.control]}", [])
            row.append("n/a" if test.p_corrected is None else f"{test.p_corrected:.2g}")
        return ["Condition", *(METRICS[each] for each in metrics)], [[title, *row] for title, row in rows.items()]


def paired_tests(values: Mapping[str, Mapping[str, np.ndarray]], groups: np.ndarray) -> tuple[PairedTest, ...]:
    """`values` has each item's score by condition and metric. The tests are one-sided, over groups."""
    tests = []
    for condition, control in COMPARISONS:
        gains = {
            metric: (own - values[control][metric]) * (-1 if metric in _LOWER_IS_BETTER else 1)
            for metric, own in values[condition].items()
        }
        p_values = [gain_p(each, groups) for each in gains.values()]
        corrected = p_values if None in p_values else holm([p or 0 for p in p_values])
        tests += [
            PairedTest(condition=condition, control=control, metric=metric, gain=each.mean(), p_value=p, p_corrected=q)
            for (metric, each), p, q in zip(gains.items(), p_values, corrected, strict=True)
        ]
    return tuple(tests)
