"""What a period of a trial is for."""

from brainzoo.data.dataset import Span

_CUE_NAMES = ("cue", "stim", "image", "prompt")
_BASELINE_NAMES = ("baseline", "pre", "before")


def role_of(name: str, span: Span) -> str:
    """`baseline`, `cue` or `task`, by its name; a period of another name is a baseline if it ends by the event."""
    if name.casefold().startswith(_CUE_NAMES):
        return "cue"
    return "baseline" if name.casefold().startswith(_BASELINE_NAMES) or (span[1] <= 0 and name != "task") else "task"
