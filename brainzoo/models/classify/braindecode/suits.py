"""What suits each of braindecode's architectures: its training, and how its sizes follow the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from brainzoo.data.channels import SLOWEST_EEG
from brainzoo.models.base.shape import Shape

_USUAL_SECONDS = 4  # the trials that most were designed on


@dataclass(frozen=True)
class Suit:
    training: Mapping[str, Any] = field(default_factory=dict)
    # Kernels and pools that braindecode gives in samples, the rate that they are for, and the shortest trial for them.
    lengths: tuple[str, ...] = ()
    sfreq: float = 250
    fewest_times: int = 1
    patch: str = ""  # the argument of which a trial's length must be a multiple; zeros make up the rest

    def scale(self, shape: Shape) -> float:
        """Lengths keep their seconds in EEG, and their share of the trial in a slow signal. Checkpoints rely on it."""
        is_slow = shape.sfreq < SLOWEST_EEG
        wanted = shape.n_times / (_USUAL_SECONDS * self.sfreq) if is_slow else shape.sfreq / self.sfreq
        return min(wanted, shape.n_times / self.fewest_times)


# The rate falls to zero and the last weights are kept. A few held-out trials are too noisy a sign to stop on.
USUAL_TRAINING: dict[str, Any] = {
    "optimizer": "adamw",
    "learning_rate": 1e-3,
    "weight_decay": 0.01,
    "schedule": "cosine",
    "epochs": 40,
    "min_epoch_size": 160,  # so that a few trials still give some hundred updates
    "validation_fraction": 0,
}
_LARGE = {"learning_rate": 2e-4, "weight_decay": 0.05, "clip": 1.0}
_SHALLOW = ("filter_time_length", "pool_time_length", "pool_time_stride")
_DEEP = (*_SHALLOW, "filter_length_2", "filter_length_3", "filter_length_4")

# The first six have the rates that benchmarks/accuracy/braindecode_training.py found best.
SUITS = {
    "ShallowFBCSPNet": Suit({"weight_decay": 0}, _SHALLOW, fewest_times=250),
    "Deep4Net": Suit({"learning_rate": 3e-3, "weight_decay": 5e-4}, _DEEP, fewest_times=250),
    "EEGNet": Suit({"learning_rate": 1e-2}, ("kernel_length",), sfreq=128, fewest_times=64),
    "EEGTCNet": Suit({"learning_rate": 1e-2}),
    "ATCNet": Suit(
        {"learning_rate": 1e-2}, ("conv_block_kernel_length_1", "conv_block_pool_size_1"), fewest_times=1000
    ),
    "EEGConformer": Suit({"learning_rate": 3e-4}, _SHALLOW, fewest_times=250),
    "Labram": Suit(_LARGE, patch="patch_size"),
    "CBraMod": Suit(_LARGE, patch="patch_size"),
    "CodeBrain": Suit(_LARGE, patch="patch_size"),
    "LUNA": Suit(_LARGE, patch="patch_size"),
    **{
        name: Suit(_LARGE) for name in ("BENDR", "BIOT", "EEGDINO", "EEGPT", "MVPFormer", "REVE", "STEEGFormer", "ZUNA")
    },
}
