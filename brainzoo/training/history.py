"""The record of how a decoder was made and what it scored, as its checkpoint keeps it."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal

from brainzoo.common.settings import Settings, added
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.folds import Kind
from brainzoo.metrics.classification import Scores
from brainzoo.metrics.forecast import ForecastScores
from brainzoo.metrics.ranking import RankScores
from brainzoo.metrics.regression import RegressionScores
from brainzoo.metrics.text import TextScores
from brainzoo.metrics.wins import WinScores
from brainzoo.training.kinds import is_for_any_cap


class SearchPoint(Settings):
    values: dict[str, Any]
    validation_loss: float


class Exposure(Settings):
    """One dataset that the weights learnt from."""

    kind: Literal["pretrain", "train", "finetune"]
    origin: Origin
    subjects: tuple[str, ...]
    n_trials: int
    validation: Scores | WinScores | RegressionScores | None = (
        None  # on held-out groups of those trials, which also chose the epoch
    )
    refitted: bool = False
    search: tuple[SearchPoint, ...] = ()
    command: str = ""
    unlabelled: Annotated[bool, added(False)] = False  # `n_trials` then counts recordings
    n_tempered: Annotated[int, added(0)] = 0  # further trials that set the temperature afterwards
    is_calibrated: Annotated[bool, added(False)] = False  # folds of these trials calibrated the probabilities
    choice: Annotated[str, added("")] = ""  # why `finetune auto` chose this model
    flaws: Annotated[tuple[str, ...], added(())] = ()  # of these trials' design
    by_others: Annotated[bool, added(False)] = False  # outside brainzoo, so its trials and most people are unknown
    settled: Annotated[bool, added(False)] = False  # on these trials' signal alone, without their labels
    split: Annotated[Kind | None, added(None)] = None  # what was held out for `validation`, or to calibrate
    lm_revision: Annotated[str, added("")] = ""  # the language model's commit on the Hub

    @classmethod
    def of(cls, kind: Literal["pretrain", "train", "finetune"], rows: Dataset, **details: Any) -> "Exposure":
        return cls(kind=kind, origin=rows.origin, subjects=rows.subjects, n_trials=len(rows), **details)


def is_simulated(history: Iterable[Exposure]) -> bool:
    """Whether its classes were learnt from simulated data. Pretraining on many tasks leaves no class behind."""
    return any(exposure.origin.simulated and exposure.kind != "pretrain" for exposure in history)


def knows_any_cap(labels: Sequence[str], history: Sequence[Exposure]) -> bool:
    return is_for_any_cap(labels, history[-1].kind)


class Result(Settings):
    """Scores on one set of test trials, for the model card."""

    split: str
    scores: dict[str, Scores | WinScores | RankScores | TextScores | ForecastScores | RegressionScores]
    held_out: Annotated[tuple[str, ...], added(())] = ()  # groups
    dataset: Annotated[str, added("")] = ""  # where the test trials are not of the last training's dataset
    arguments: Annotated[str, added("")] = ""  # with which `evaluate` reads them
    examples: Annotated[tuple[dict[str, str], ...], added(())] = ()  # the first test trials' outputs, by column
