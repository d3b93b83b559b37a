"""Trials as tensors. For a scikit-learn model they are NumPy arrays, so that torch need not be imported."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from brainzoo.data.timeline import Timeline

if TYPE_CHECKING:
    import torch
    from torch import Tensor

_VALUES_PER_CHUNK = 1 << 19


@dataclass(frozen=True)
class Batch:
    signal: Tensor  # (trial, channel, time); a subject with fewer channels is padded with zeros
    subject: Tensor  # (trial,): the place in `Shape.subject_channels`, or -1 for anybody else
    target: Tensor  # (trial,): the class's number, or -1 where it is not known
    text: np.ndarray | None = None  # (trial,): its sentence, or else its label; None where no trial has one
    context: np.ndarray | None = None  # (trial,): the text that came before; None where no trial has any
    group: np.ndarray | None = None  # (trial,): as `Dataset.groups`
    stratum: np.ndarray | None = None  # (trial,): as `Dataset.strata`
    future: Tensor | None = None  # (trial, channel): what a forecaster is to predict
    scale: Tensor | None = None  # (trial, channel): the unit of its errors; infinite for channels that do not count
    weight: Tensor | None = None  # (trial,): with a mean of 1, where unequal classes are to count the same
    is_rest: np.ndarray | None = None  # (trial,): whether its label is `rest`; None where no trial's is
    places: np.ndarray | None = None  # (trial, field): as `Timeline.places`
    values: Tensor | None = None  # (trial, target): what a regressor is to answer, standardised

    def __len__(self) -> int:
        return len(self.signal)

    def __getitem__(self, rows: Tensor | np.ndarray | slice) -> Batch:
        return Batch(*[None if column is None else _take(column, rows) for column in vars(self).values()])  # type: ignore[arg-type]

    @property
    def timeline(self) -> Timeline:
        """For making folds of these trials."""
        return Timeline.from_places(self.places, np.asarray(self.target), self.group)

    def to(self, device: torch.device) -> Batch:
        if self.signal.device == device == self.target.device:
            return self
        tensors: dict[str, Any] = {name: each.to(device) for name, each in vars(self).items() if hasattr(each, "to")}
        return replace(self, **tensors)

    def chunks(self) -> Iterator[Batch]:
        """Consecutive pieces, small enough that memory does not grow with the dataset."""
        size = max(1, _VALUES_PER_CHUNK // self.signal[0].numel())
        return (self[start : start + size] for start in range(0, len(self), size))


def _take(column: Any, rows: Tensor | np.ndarray | slice) -> Any:
    if isinstance(rows, slice | np.ndarray):
        return column[rows]
    if isinstance(column, np.ndarray):
        return column[rows.numpy()]
    is_plain = rows.dtype.itemsize == 8 and column.is_cpu
    return column.index_select(0, rows) if is_plain else column[rows]  # several times as fast
