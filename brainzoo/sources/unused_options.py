"""An option that a source cannot honour is never passed over in silence."""

from collections.abc import Collection

from brainzoo.common.errors import listing, notify
from brainzoo.sources.options import ReadOptions

# Those that only some formats take. Every format takes the others, or says itself why not.
OF_FORMATS = (
    *("events_table", "markers", "zero_is_event", "stream", "sfreq", "time_unit", "sample_width", "allow_truncated"),
    *("axes", "variables", "onsets", "events_start"),
)


def notify_of_unused(options: ReadOptions, name: str, among: Collection[str], honoured: Collection[str] = ()) -> None:
    if unused := [key for key in among if key not in honoured and getattr(options, key)]:
        notify(f"These options mean nothing for {name}, and have no effect: {listing(unused)}.")
