"""What a dataset holds, for `inspect`."""

from collections import Counter
from typing import Any

import numpy as np

from brainzoo.common.errors import listing, notify
from brainzoo.common.names import natural_order
from brainzoo.data.channels import are_unnamed, modality, names
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording


def summarise(data: Dataset) -> dict[str, Any]:
    """The facts about `data`. Whatever looks wrong is raised as a notice."""
    first = data.used_recordings[0]
    counts = Counter(data.labels.tolist())
    unlabelled = counts.pop("", 0)
    if unlabelled:
        notify(f"{unlabelled} of {len(data)} trials have no label.")
    if lone := [label for label, count in counts.items() if count == 1]:
        notify(f"These classes have only one trial: {listing(natural_order(lone))}.")
    for rows, recording in data.parts():
        _check_signal(recording, str(data.table["subject"][rows[0]]))
    if are_unnamed(first.channels):
        notify("The channels have no names, so a checkpoint can match them only by position.")

    return {
        "name": data.origin.name or None,
        "simulated": data.origin.simulated,
        "modality": modality(first.channels),
        "sfreq": first.sfreq,
        "n_channels": len(first.channels),
        "channels": names(first.channels),
        "n_trials": len(data),
        "n_groups": len(np.unique(data.groups)),
        "events": {label: counts[label] for label in natural_order(counts)},
        "periods": dict(data.periods),
        "window": data.window,
        "subjects": {subject: _summarise_subject(data.subject(subject)) for subject in data.subjects},
    }


def _summarise_subject(data: Dataset) -> dict[str, Any]:
    first = data.used_recordings[0]
    return {
        "n_trials": len(data),
        "n_groups": len(np.unique(data.groups)),
        "n_channels": len(first.channels),
        "sfreq": first.sfreq,
        "continuous": first.is_continuous,
        "seconds": first.n_times / first.sfreq,
    }


def _check_signal(recording: Recording, subject: str) -> None:
    others = (1,) if recording.is_continuous else (0, 2)
    faults = {
        "NaN or infinite values": ~np.isfinite(recording.signal).all(axis=others),
        "a flat signal": recording.signal.max(axis=others) == recording.signal.min(axis=others),
    }
    for fault, affected in faults.items():
        if affected.any():
            channels = np.array(names(recording.channels))[affected]
            notify(f"Subject '{subject}' has {fault} in {listing(channels)}.")
