"""What a new person's labels mean to a pretrained decoder."""

from brainzoo.common.errors import BrainzooError, listing, unknown
from brainzoo.data.dataset import Dataset
from brainzoo.models.base.registry import task_of
from brainzoo.training.config import RunConfig
from brainzoo.training.fitted import Fitted

NO_LABELS = "none"


def is_unlabelled(data: Dataset, labels: str) -> bool:
    return labels == NO_LABELS or bool((data.labels == "").all())


def config_for(config: RunConfig, data: Dataset, labels: str) -> RunConfig:
    """What fine-tuning on `data` makes: labelled trials turn a forecaster into a classifier on its layers."""
    from brainzoo.models.classify.transfer import classifier_on

    if task_of(config.model) != "forecast" or is_unlabelled(data, labels):
        return config
    return RunConfig.resolve({"model": classifier_on(config.model), "recipe": config.recipe, "seed": config.seed})


def for_tuning(pretrained: Fitted, config: RunConfig, data: Dataset, labels: str) -> Dataset:
    """`data` with its task decided. Numbers that are the checkpoint's own classes leave no doubt."""
    is_known = (
        pretrained.task == "classify" and set(data.classes) <= set(pretrained.labels) and config.task != "regress"
    )
    return data if is_known or is_unlabelled(data, labels) else config.decided(data)


def check_choice(labels: str) -> None:
    if labels == NO_LABELS:
        raise BrainzooError("Only a forecaster learns without labels, or a checkpoint that knows a task on any cap.")
    if labels not in ("auto", "same", "new"):
        raise unknown("choice of labels", labels, ["auto", "same", "new", NO_LABELS])


def keeps_labels(pretrained: Fitted, data: Dataset, labels: str) -> bool:
    """Whether the labels of `data` mean what they meant to `pretrained`."""
    check_choice(labels)
    foreign = [label for label in pretrained.in_own_labels(data).classes if label not in pretrained.labels]
    if labels == "same" and foreign:
        raise BrainzooError(
            f"The labels {listing(foreign)} are not among the checkpoint's: {listing(pretrained.labels)}."
        )
    if labels != "auto" or foreign:
        return labels == "same"
    # Classes 0 and 1 of somebody's study are hardly classes 0 and 1 of a checkpoint with twenty.
    is_coincidence = (
        len(data.classes) < len(pretrained.labels)
        and all(label.isdigit() for label in data.classes)
        and not (data.origin.name and data.origin.name == pretrained.history[-1].origin.name)
    )
    return not is_coincidence


def new_labels_notice(pretrained: Fitted, data: Dataset) -> str:
    notice = f"The labels ({listing(data.classes)}) are taken as new ones, so they get a new head."
    could_be_same = set(data.classes) <= set(pretrained.labels)
    return f"{notice} If they mean what they did to the checkpoint, use --labels same." if could_be_same else notice
