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
_SAVED_BESIDE = re.compile(r"(hdr|elec|grad|opto|lay|layout|neighbours|ALLEEG|STUDY|chanlocs)\..*")


def only_known(values: Mapping[str, Any], stated: dict[str, str], markers: str | None) -> dict[str, Any]:
    """`values`, without what such a structure holds beside its trials. `stated` gains its signal."""
    found = {
        prefix: (marks[0], own)
        for marks, own in _LAYOUTS.items()
        for prefix in (name.removesuffix(marks[0]) for name in values if f".{name}".endswith(f".{marks[0]}"))
        if all(prefix + each in values for each in marks) and not _is_a_row(values[prefix + marks[0]], marks)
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
            return not _SAVED_BESIDE.fullmatch(name)
        return signal == "trial" and "." not in name.removeprefix(prefix)  # users add labels to FieldTrip's

    kept = {name: value for name, value in values.items() if is_read(name)}
    if signal == "trial" and not {f"{prefix}fsample", f"{prefix}time"} & kept.keys() and f"{prefix}hdr.Fs" in values:
        kept[f"{prefix}fsample"] = values[f"{prefix}hdr.Fs"]
    return kept


def _is_a_row(signal: Any, marks: tuple[str, ...]) -> bool:
    """Others store the samples at which trials start as 'trial', beside their 'label'."""
    return marks[0] == "trial" and not isinstance(signal, list) and np.ndim(signal) < 2 and np.size(signal) <= 1000


def labels_at_zero(types: np.ndarray, samples: np.ndarray, zero: float, n_times: int, n_trials: int) -> np.ndarray:
    """EEGLAB counts its events' samples through all epochs. An epoch's label is its event nearest to time zero."""
    labels, count = np.full(n_trials, "", types.dtype), min(len(types), len(samples))
    epochs, within = np.divmod(samples[:count], n_times)
    for at in np.argsort(-np.abs(within - zero), kind="stable"):
        if 0 <= epochs[at] < n_trials:
            labels[int(epochs[at])] = types[at]
    return labels
