"""What kind a checkpoint is. It imports nothing, so that listing checkpoints stays quick."""

from collections.abc import Sequence


def is_encoder(task: str, labels: Sequence[str]) -> bool:
    """It was pretrained on many tasks or on none, and has no classes until it is fine-tuned."""
    return task == "classify" and not labels


def is_for_any_cap(labels: Sequence[str], last_training: str) -> bool:
    """Pretraining gave it classes, and it has no cap, rate or window until it meets somebody."""
    return bool(labels) and last_training == "pretrain"
