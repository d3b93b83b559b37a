"""The ways to pretrain, each for one kind of model, and the settings that they share."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PositiveInt, model_validator

from brainzoo.common.errors import BrainzooError
from brainzoo.common.settings import Name, added
from brainzoo.sources.options import ReadOptions
from brainzoo.training.config import Schedule

_Source = Annotated[ReadOptions, BeforeValidator(lambda each: {"source": each} if isinstance(each, str) else each)]


class Pretraining(Schedule):
    """Its `epochs` and `batch_size` count episodes."""

    datasets: list[_Source] = []  # noqa: RUF012
    simulated: float = Field(0.8, ge=0, le=1)  # the share of episodes; all of them without `datasets`
    states: Annotated[float, added(0.0, ge=0, le=1)] = 0.0  # the share of those that are of lasting mental states
    untouched: Annotated[bool, added(False)] = False  # leave out a fixed fifth of each dataset's people
    classes: Annotated[tuple[Name, Name] | tuple[()], added(())] = ()  # of the one task that a model is to know
    scored_on: Annotated[tuple[_Source, ...], added(())] = ()  # datasets that only give its card a score
    episodes: PositiveInt = 1600  # each of EEG takes about 4 MB of memory
    epochs: PositiveInt = 4
    batch_size: PositiveInt = 4
    learning_rate: float = Field(5e-3, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _usual_schedule(cls, values: Any) -> Any:
        return {"schedule": "cosine", "clip": 0.5, **values} if isinstance(values, dict) else values

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(each.source is None for each in self.datasets):
            raise BrainzooError("Each of 'datasets' needs a 'source'.")
        return self
