"""The structures of FieldTrip and EEGLAB. Their headers, electrodes and histories reuse the names that we look for."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

# The fields by which each is known, with its signal first; and the fields that are read.
_LAYOUTS = {
    ("trial", "label"): ("trial", "label", "time", "fsample", "trialinfo", "sampleinfo", "event.value", "event.sample"),
    ("data", "nbchan", "pnts"): (
        *("data", "nbchan", "pnts", "srate", "xmin", "chanlocs.labels", "event.type", "event.latency"),
    ),
}
_BESIDE_LABELS = ("chanpos", "elecpos", "pnt", "unit", "Fs", "trial", "avg", "dimord")
_ADDED_TO_EEGLAB = re.compile(r"y|(class)?labels?|trig(gers?)?|markers?|stim")
_SAVED_BESIDE = re.compile(r"(hdr|elec|grad|opto|lay|layout|neighbours|ALLEEG|STUDY|chanlocs)\..*")


def only_known(values: Mapping[str, Any], stated: dict[str, str], markers: str | None) -> dict[str, Any]:
    """`values`, without what such a structure holds beside its trials. `stated` gains its signal."""
    found = {
        prefix: (marks[0], own)
        for marks, own in _LAYOUTS.items()
        for prefix in (name.removesuffix(marks[0]) for name in values if f".{name}".endswith(f".{marks[0]}"))
        if all(prefix + each in values for each in marks) and not _are_onsets(values, prefix)
    }
    found = {
        prefix: each for prefix, each in found.items() if stated.get("signal", prefix + each[0]) == prefix + each[0]
    }
    found = {prefix: each for prefix, each in found.items() if not _SAVED_BESIDE.fullmatch(prefix)} or found
    if len(found) != 1:
        return dict(values)
    ((prefix, (signal, own)),) = found.items()
    stated.setdefault("signal", prefix + signal)

    def is_read(name: str) -> bool:
        if name in (*stated.values(), markers) or name.removeprefix(prefix) in own:
            return True
        if not name.startswith(prefix):
            return not (_SAVED_BESIDE.fullmatch(name) or _is_of_fieldtrip(name, values))
        field = name.removeprefix(prefix)  # users add labels to these
        return "." not in field if signal == "trial" else bool(_ADDED_TO_EEGLAB.fullmatch(field))

    kept = {name: value for name, value in values.items() if is_read(name)}
    if signal == "trial" and not {f"{prefix}fsample", f"{prefix}time"} & kept.keys() and f"{prefix}hdr.Fs" in values:
        kept[f"{prefix}fsample"] = values[f"{prefix}hdr.Fs"]
    return kept


def _are_onsets(values: Mapping[str, Any], prefix: str) -> bool:
    """Others store the samples at which trials start as 'trial', beside the 'label' of each."""
    trial, label = values.get(f"{prefix}trial"), values.get(f"{prefix}label")
    return isinstance(trial, np.ndarray | int | float) and np.ndim(trial) < 2 and np.size(trial) == _length(label)


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list) else np.size(value)


def _is_of_fieldtrip(name: str, values: Mapping[str, Any]) -> bool:
    """It lies in another of its structures, whatever that is called."""
    parts = name.split(".")
    parents = [".".join(parts[:at]) for at in range(1, len(parts))]
    return any(f"{each}.label" in values and any(f"{each}.{x}" in values for x in _BESIDE_LABELS) for each in parents)


def labels_at_zero(types: np.ndarray, samples: np.ndarray, zero: float, n_times: int, n_trials: int) -> np.ndarray:
    """EEGLAB counts its events' samples through all epochs. An epoch's label is its event nearest to time zero."""
    labels, count = np.full(n_trials, "", types.dtype), min(len(types), len(samples))
    epochs, within = np.divmod(samples[:count], n_times)
    for at in np.argsort(-np.abs(within - zero), kind="stable"):
        if 0 <= epochs[at] < n_trials:
            labels[int(epochs[at])] = types[at]
    return labels
