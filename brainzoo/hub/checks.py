"""Showing that a loaded checkpoint is the one that was saved, and that its parts fit each other."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from brainzoo.common.errors import BrainzooError, first_line, listing, without_notices
from brainzoo.common.limits import check_values
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.hub.manifest import Manifest
from brainzoo.models.base.backends import Backend
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.registry import CLASS_TASKS, Task, architecture_of, registrations_for
from brainzoo.models.base.shape import Shape
from brainzoo.preprocess.montages import NEW_SUBJECT
from brainzoo.preprocess.recipe import FittedRecipe
from brainzoo.preprocess.step import LearningStep
from brainzoo.training.batches import as_column

if TYPE_CHECKING:
    from torch import Tensor

_PROBE_TOLERANCE = 1e-3  # in log probability: wide enough for another processor's rounding
_SPARE_PARAMETERS = 100_000_000  # for layers that a model builds and then drops


def make_probe(shape: Shape) -> Tensor:
    """One trial of noise. It is stored, since generators change between library versions."""
    import torch

    width = max(map(len, shape.subject_channels))
    return torch.from_numpy(np.random.default_rng(0).standard_normal((1, width, shape.n_times), np.float32))


def replay(backend: Backend, shape: Shape, probe: Tensor | np.ndarray, task: Task) -> Any:
    """Log probabilities, or else the outputs, for the probe as a trial of each subject and of a new one."""
    subjects, is_tensor = np.arange(NEW_SUBJECT, len(shape.subject_channels)), not isinstance(probe, np.ndarray)
    columns = np.repeat(np.asarray(probe), len(subjects), axis=0), subjects, np.full_like(subjects, -1)
    batch = Batch(*(as_column(each, is_tensor) for each in columns))
    try:
        if task not in CLASS_TASKS:
            return as_column(backend.outputs(batch).astype(np.float64), is_tensor)
        return as_column(np.log(backend.probabilities(batch).clip(min=1e-12)), is_tensor)
    except (RuntimeError, ValueError, IndexError) as error:
        raise BrainzooError(f"the model cannot run on its probe: {error}") from error


def check_probe(replayed: Tensor | np.ndarray, stored: Tensor | np.ndarray, manifest: Manifest) -> None:
    replayed, stored = np.asarray(replayed), np.asarray(stored)
    if replayed.shape != stored.shape or not np.allclose(replayed, stored, rtol=1e-3, atol=_PROBE_TOLERANCE):
        raise BrainzooError(
            "on its stored probe the model does not give the output that it gave when saved. Its arguments were "
            f"edited, or a library has changed; it was saved with {listing(map(' '.join, manifest.versions.items()))}."
        )


@contextmanager
def checked_building(model: Mapping[str, Any], n_stored: int) -> Iterator[None]:
    """A few digits in a config can ask for more memory than there is. This stops at the first layer too many."""
    try:
        with _counting_parameters(model, n_stored) if architecture_of(model).neural else nullcontext():
            yield
    except BrainzooError:
        raise
    except (ArithmeticError, LookupError, MemoryError, RuntimeError, TypeError, ValueError) as error:
        raise BrainzooError(f"its arguments and shape make no model ({first_line(error):.200}).") from error


def _counting_parameters(model: Mapping[str, Any], n_stored: int) -> AbstractContextManager[Any]:
    import torch

    # Somebody else's architecture may hold a large model that it does not store.
    room = math.inf if registrations_for(model) else 10 * n_stored + _SPARE_PARAMETERS
    thread = threading.get_ident()

    def count(_: object, __: str, parameter: Tensor) -> None:
        nonlocal room
        if threading.get_ident() == thread and not torch.nn.parameter.is_lazy(parameter):
            room -= max(parameter.numel(), 10_000)  # small layers take time, if no memory
            if room < 0:
                raise BrainzooError("its arguments ask for a far larger model than its tensors hold.")

    return torch.nn.modules.module.register_module_parameter_registration_hook(count)


def check_recipe(recipe: FittedRecipe, shape: Shape, task: Task) -> None:
    """On a trial of noise, the recipe must find what it learnt and give what the model takes."""
    steps, timing, channels = recipe.recipe.trial_steps, recipe.timing, recipe.montages.channels
    mismatch = BrainzooError("its recipe, channels and window do not fit its tensors. Its config was edited.")
    learners = {str(at) for at, step in enumerate(steps) if isinstance(step, LearningStep)}
    if not {key.partition(".")[0] for key in recipe.learnt} <= learners:
        raise mismatch
    if any(step.raw_only for step in steps):  # its outcome depends on the data
        return
    check_values((len(channels), timing.n_times), "its trials")
    noise = np.random.default_rng(0).uniform(1, 2, (1, len(channels), timing.n_times))
    stranger = "not " + max(recipe.montages.subjects, key=len, default="")
    trial = Dataset.from_recording(Recording(noise, channels, timing.sfreq, timing.start), subject=stranger)
    try:
        with without_notices():
            given = recipe.finish(trial).recordings[0].samples.shape[1:]
    except BrainzooError:  # a step may object to noise, and will say so of real trials if it must
        return
    except (KeyError, ValueError) as error:
        raise mismatch from error
    if task == "forecast":  # its recipe sees whole recordings, and its window is cut afterwards
        given = shape.n_channels, timing.n_times
    if given != (shape.n_channels, shape.n_times):
        raise mismatch
