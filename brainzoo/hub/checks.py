"""Showing that a loaded checkpoint is the one that was saved, and that its parts fit each other."""

import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.modules.module import register_module_parameter_registration_hook

from brainzoo.common.errors import BrainzooError, first_line, listing, without_notices
from brainzoo.common.limits import check_values
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.hub.manifest import Manifest
from brainzoo.models.base.backends import Backend
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.registry import CLASS_TASKS, Task, registrations_for
from brainzoo.models.base.shape import Shape
from brainzoo.preprocess.montages import NEW_SUBJECT
from brainzoo.preprocess.recipe import FittedRecipe
from brainzoo.preprocess.step import LearningStep

_PROBE_TOLERANCE = 1e-3  # in log probability: wide enough for another processor's rounding
_SPARE_PARAMETERS = 100_000_000  # for layers that a model builds and then drops


def make_probe(shape: Shape) -> Tensor:
    """One trial of noise. It is stored, since generators change between library versions."""
    width = max(map(len, shape.subject_channels))
    return torch.from_numpy(np.random.default_rng(0).standard_normal((1, width, shape.n_times), np.float32))


def replay(backend: Backend, shape: Shape, probe: Tensor, task: Task) -> Tensor:
    """Log probabilities, or else the outputs, for the probe as a trial of each subject and of a new one."""
    subjects = torch.arange(NEW_SUBJECT, len(shape.subject_channels))
    batch = Batch(probe.expand(len(subjects), -1, -1), subjects, torch.full_like(subjects, -1))
    try:
        if task not in CLASS_TASKS:
            return torch.from_numpy(backend.outputs(batch)).double()
        return torch.from_numpy(backend.probabilities(batch)).double().clamp(min=1e-12).log()
    except (RuntimeError, ValueError, IndexError) as error:
        raise BrainzooError(f"the model cannot run on its probe: {error}") from error


def check_probe(replayed: Tensor, stored: Tensor, manifest: Manifest) -> None:
    if replayed.shape != stored.shape or not torch.allclose(replayed, stored, rtol=1e-3, atol=_PROBE_TOLERANCE):
        raise BrainzooError(
            "on its stored probe the model does not give the output that it gave when saved. Its arguments were "
            f"edited, or a library has changed; it was saved with {listing(map(' '.join, manifest.versions.items()))}."
        )


@contextmanager
def checked_building(model: Mapping[str, Any], n_stored: int) -> Iterator[None]:
    """A few digits in a config can ask for more memory than there is. This stops at the first layer too many."""
    # Somebody else's architecture may hold a large model that it does not store.
    room = math.inf if registrations_for(model) else 10 * n_stored + _SPARE_PARAMETERS
    thread = threading.get_ident()

    def count(_: object, __: str, parameter: Tensor) -> None:
        nonlocal room
        if threading.get_ident() == thread and not torch.nn.parameter.is_lazy(parameter):
            room -= max(parameter.numel(), 10_000)  # small layers take time, if no memory
            if room < 0:
                raise BrainzooError("its arguments ask for a far larger model than its tensors hold.")

    try:
        with register_module_parameter_registration_hook(count):
            yield
    except BrainzooError:
        raise
    except (ArithmeticError, LookupError, MemoryError, RuntimeError, TypeError, ValueError) as error:
        raise BrainzooError(f"its arguments and shape make no model ({first_line(error):.200}).") from error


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
