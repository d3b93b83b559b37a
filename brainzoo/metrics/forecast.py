"""A forecaster's error, beside that of its baselines."""

from collections.abc import Mapping

import numpy as np

from brainzoo.common.settings import Settings
from brainzoo.metrics.statistics import gain_p, mean_interval

BASELINES = {"linear": "linear autoregression", "last_value": "last value", "mean": "mean"}
MODEL = "model"

Errors = dict[str, float]  # the mean absolute error of the model and of each baseline


class ForecastScores(Settings):
    """Errors are in SDs of each person's channel, and are means over people."""

    n: int  # windows
    mae: float
    baselines: dict[str, float]
    gain: float  # over the linear autoregression, as a share of its error
    interval: tuple[float, float] | None  # 95% for the gain, over people, or else recordings; None with one
    p_value: float | None
    horizon_seconds: float
    subjects: dict[str, Errors]
    n_seen: int = 0  # recordings that the decoder was trained on

    def __getitem__(self, key: str) -> object:
        return self.model_dump()[key]

    def verdict(self) -> str:
        interval = " (95%: {:.1%} to {:.1%})".format(*self.interval) if self.interval else ""
        return f"On {self.n:,} windows, its gain over the linear autoregression is {self.gain:.1%}{interval}."


def forecast_table(scores: Mapping[str, ForecastScores]) -> tuple[list[str], list[list[str]]]:
    """Columns and rows for people. Each decoder has its own baselines, fitted to what it was trained on."""
    seconds = next(iter(scores.values())).horizon_seconds
    rows = [
        [name, *(f"{error:#.3g}" for error in (each.mae, *map(each.baselines.get, BASELINES)))]
        for name, each in scores.items()
    ]
    return [f"MAE in SDs, {seconds:.2g} s ahead", "network", *BASELINES.values()], rows


def score_forecasts(
    subjects: Mapping[str, Errors], recordings: list[Errors], n: int, horizon_seconds: float, n_seen: int = 0
) -> ForecastScores:
    means = {name: float(np.mean([each[name] for each in subjects.values()])) for name in (MODEL, *BASELINES)}
    units = list(subjects.values()) if len(subjects) > 1 else recordings
    linear = means["linear"] or 1e-30
    gains = np.array([each["linear"] - each[MODEL] for each in units]) / linear
    return ForecastScores(
        n=n,
        mae=means[MODEL],
        baselines={name: means[name] for name in BASELINES},
        gain=(means["linear"] - means[MODEL]) / linear,
        interval=mean_interval(gains) if len(gains) > 1 else None,
        p_value=gain_p(gains, np.arange(len(gains))),
        horizon_seconds=horizon_seconds,
        subjects=dict(subjects),
        n_seen=n_seen,
    )
