"""A decoder whose window touches the cue may read the cue, not the mental task (Rybář, Poli and Daly 2024)."""

from collections.abc import Mapping

from brainzoo.common.errors import notify
from brainzoo.data.dataset import Span

HAEMODYNAMIC_TAIL = 10.0  # seconds for which blood flow goes on answering a cue


def notify_of_cue(periods: Mapping[str, Span], window: Span, is_haemodynamic: bool) -> None:
    if "cue" not in periods:
        return
    start, stop = periods["cue"]
    trials = f"The trials ({window[0]:.4g} to {window[1]:.4g} s) overlap"
    consequence = "so a decoder may read the cue and not the task. `brainzoo audit` decodes each period apart."
    if window[0] < stop - 1e-6 and window[1] > start + 1e-6:
        notify(f"{trials} the cue ({start:.4g} to {stop:.4g} s), {consequence}")
    elif is_haemodynamic and stop - 1e-6 <= window[0] < stop + HAEMODYNAMIC_TAIL:
        notify(f"{trials} the cue's haemodynamic tail (until about {stop + HAEMODYNAMIC_TAIL:.4g} s), {consequence}")
