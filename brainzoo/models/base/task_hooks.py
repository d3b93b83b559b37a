"""Hooks that only some kinds of network use, with defaults that do nothing. A plain classifier needs none of them.

Each kind's own base class gives them their meaning. `Network` inherits the defaults, so that training need not ask
which kind it has, and so that any network can adopt one.
"""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from torch import Tensor

from brainzoo.common.errors import BrainzooError
from brainzoo.data.folds import Kind
from brainzoo.models.base.batch import Batch

# From centred features and their trials' classes, to those features times the prior covariance of the head's weights.
Expectation = Callable[[Tensor, Tensor], Tensor]


class SentenceHooks:
    """For networks that write or embed sentences, such as a `TextNetwork`."""

    copies: Mapping[str, str] = MappingProxyType({})  # by argument; they are never saved

    def warmup_loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        """What a schedule with `objective: warmup` lowers, in place of `batch_loss`."""
        raise BrainzooError(f"{type(self).__name__} has no warm-up. Remove 'warmup' and 'objective' from the config.")

    def lengths(self, trials: Batch) -> Tensor | None:
        """Where trials differ in cost, a number for each: batches are then made of like ones."""
        return None

    def similarities(self, features: Tensor, sentences: Sequence[str], encoder: str | None) -> Tensor:
        """For the task `embed`: `(trial, sentence)`. `encoder` is a local copy of its sentence encoder."""
        raise NotImplementedError

    def local(self, argument: str) -> Any:
        """An argument that names an outside model, or the local copy that stands in for that."""
        return self.copies.get(argument) or getattr(self, argument)

    def settle(self, training: Batch, validation: Batch | None) -> None:
        """Called after training from scratch, without gradients."""

    def familiarity(self, trials: Batch) -> Tensor:
        """From 0 to 1, how much each trial is like those that it learnt from. A text's confidence is scaled by it."""
        return trials.signal.new_ones(len(trials))


class ClosedFormHooks:
    """For networks that are solved and not trained, such as an `Encoder`."""

    starts_in_closed_form = False  # `prepare` and `inherit` leave a finished decoder, so 0 epochs are enough
    knows_task = True  # `inherit` clears it where it finds that the pretrained classes tell nothing about these
    why_not_known = "Its people's classes do not show in these trials."
    # For a `TaskNetwork`: its pretrained task is in use, and a person's decoder of it adapts to what it is asked about.
    uses_knowledge = follows = False
    remeasures = False  # when it follows, it does more than move the point at which its classes divide
    held_out: Tensor | None = None  # they may also leave each trial's logits from a fit without it; NaN for none
    held_out_split: Kind = "groups"  # and what those fits left out
    can_regress = True

    def for_regression(self, trials: Batch) -> tuple[Tensor, Expectation | None]:
        """Measure these trials without their labels. It gives what the head gets, and how much of that counts."""
        raise NotImplementedError


class AlignerHooks:
    """For a network that wraps another, as `ridge_aligner` does, and for the one that it wraps."""

    goes_by_channel_names = False  # so it must keep them when an aligner is put in front

    def model_input(self, batch: Batch) -> tuple[Tensor, ...]:
        """The arguments of `forward` and `forward_features`."""
        return (batch.signal,)

    def settled_arguments(self) -> dict[str, Any]:
        """Arguments that were worked out from the shape, and must stay as they are for a new person."""
        return {}
