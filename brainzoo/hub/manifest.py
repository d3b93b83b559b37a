"""The schema of a checkpoint's `config.json`."""

from typing import Annotated, Any

from pydantic import Field, FiniteFloat, PositiveFloat, PositiveInt, field_validator

from brainzoo.common.errors import BrainzooError
from brainzoo.common.settings import Rate, Seconds, Settings, added
from brainzoo.data.channels import Channels
from brainzoo.models.base.shape import Shape
from brainzoo.training.history import Exposure, Result, knows_any_cap
from brainzoo.training.kinds import is_encoder


class Manifest(Settings):
    format_version: int
    architecture: str
    task: str
    arguments: dict[str, Any]
    recipe: list[dict[str, Any]]
    procedure: dict[str, Any]  # the rest of the run config: training, finetune, search, seed
    labels: tuple[str, ...]
    temperature: PositiveFloat
    offsets: Annotated[tuple[Annotated[float, Field(gt=-100, lt=100)], ...], added(())] = ()
    scales: Annotated[tuple[tuple[FiniteFloat, PositiveFloat], ...], added(())] = ()  # each target's mean and SD

    # The trials that the recipe cuts, and the channels it takes from them.
    sfreq: Rate
    n_times: PositiveInt
    start: Seconds | None
    channels: Channels = Field(min_length=1)
    fitted_subjects: tuple[str, ...]  # those with a map or scaler of their own, in the order of the tensors
    own_channels: dict[str, Channels]
    shape: Shape

    subjects: tuple[str, ...]  # all that the weights ever learnt from
    history: tuple[Exposure, ...] = Field(min_length=1)
    results: tuple[Result, ...]
    stores_training_data: bool
    versions: dict[str, str]
    digests: dict[str, str]  # the SHA-256 of each tensor

    @property
    def is_encoder(self) -> bool:
        return is_encoder(self.task, self.labels)

    @property
    def knows_any_cap(self) -> bool:
        return knows_any_cap(self.labels, self.history)

    @field_validator("shape")
    @classmethod
    def _check_shape(cls, shape: Shape) -> Shape:
        if not (shape.sfreq > 0 and shape.subject_channels and all(shape.subject_channels)):
            raise BrainzooError("It needs a positive rate, and each subject's channels.")
        return shape
