"""What a recipe step is, and the registry of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np

from brainzoo.common.errors import unknown
from brainzoo.common.memory import new_array
from brainzoo.common.settings import Settings, added, as_named
from brainzoo.data.channels import modality
from brainzoo.data.recording import Recording

Learnt = Mapping[str, np.ndarray]

_BUILT_IN = (
    "blinks",
    "channel_steps",
    "features",
    "filters",
    "fnirs",
    "interpolation",
    "pairs",
    "resampling",
    "scaling",
    "tddr",
    "trial_steps",
    "windows",
)
_VALUES_PER_BLOCK = 1 << 19
_STEPS: dict[str, type["Step"]] = {}


class Step(Settings):
    """A named operation on a recording, which takes each trial by itself. Its fields are its parameters."""

    name: ClassVar[str]

    raw_only: Annotated[bool, added(False)] = False  # skip it for data that somebody has cleaned already
    fnirs_only: Annotated[bool, added(False)] = False  # skip it where no channel is known to be fNIRS

    @property
    def is_built_in(self) -> bool:
        return type(self).__module__.startswith(f"{__package__}.")

    def applies_to(self, recording: Recording) -> bool:
        is_skipped = self.fnirs_only and "fnirs" not in modality(recording.channels)
        return not is_skipped and (recording.is_raw or not self.raw_only)

    def run(self, recording: Recording, learnt: Learnt) -> Recording:
        """`apply`, on some trials at a time: a step's working copies can be ten times its input."""
        if not self.applies_to(recording):
            return recording
        recording = recording.loaded()
        if not (self.is_built_in or recording.signal.flags.writeable):  # it may work in place, which the cache forbids
            recording = replace(recording, samples=recording.changed(np.array))
        n_trials, size = len(recording.signal), max(1, _VALUES_PER_BLOCK // max(1, recording.signal[:1].size))
        if recording.is_continuous or n_trials <= size:
            return self.apply(recording, learnt)
        first = self.apply(replace(recording, samples=recording.signal[:size]), learnt)
        signal = new_array((n_trials, *first.signal.shape[1:]), first.signal.dtype)
        signal[:size] = first.signal
        for start in range(size, n_trials, size):
            block = slice(start, start + size)
            signal[block] = self.apply(replace(recording, samples=recording.signal[block]), learnt).signal
        return replace(first, samples=signal)

    def needs_trials(self) -> bool:
        """Such a step, and all after it, run once trials are cut and their channels match the checkpoint's."""
        return False

    def for_trials(self, seconds: float) -> "Step":
        """This step, as it runs on a recording from which trials this long will be cut."""
        return self

    def is_causal(self) -> bool:
        """Whether no output depends on a later sample, so that it can follow a stream."""
        return False

    def follow(self, chunk: Recording, state: dict[str, Any]) -> Recording:
        """A causal step on a stream's next samples. It keeps in `state`, empty at first, what the next call needs."""
        return self.apply(chunk, {})

    def keeps(self, trials: Recording) -> np.ndarray | None:
        """Which training trials to go on with, or None for all. Other trials are never dropped."""
        return None

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        raise NotImplementedError


class PointwiseStep(Step):
    """A step that takes each sample by itself."""

    def is_causal(self) -> bool:
        return True


class FollowingStep(Step):
    """A step with a causal form. It defines `follow`, of which a whole recording is the one chunk."""

    causal: Annotated[bool, added(False)] = False

    def is_causal(self) -> bool:
        return self.causal

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        return self.follow(recording, {})


class LearningStep(Step):
    """A step with parameters that it learns, from training trials only."""

    per_subject: bool = False

    def needs_trials(self) -> bool:
        return True

    def fit(self, trials: Recording) -> Learnt:
        """Learn from `trials`, in which bad channels are NaN."""
        raise NotImplementedError


StepType = TypeVar("StepType", bound=type[Step])


def register_step(name: str) -> Callable[[StepType], StepType]:
    def register(step: StepType) -> StepType:
        step.name = name
        _STEPS[name] = step
        return step

    return register


def step_types() -> dict[str, type[Step]]:
    for module in _BUILT_IN:
        import_module(f"{__package__}.{module}")
    return _STEPS


def parse_step(written: Any) -> Step:
    arguments = as_named(written)
    name = arguments.pop("name")
    if name not in step_types():
        raise unknown("recipe step", name, sorted(_STEPS))
    return _STEPS[name].parse(arguments, name)


def resolve_step(written: Any) -> dict[str, Any]:
    """The step as data, with every parameter spelt out."""
    step = parse_step(written)
    return {"name": step.name, **step.plain()}
