"""What a model is told about its input."""

from dataclasses import dataclass

from brainzoo.common.errors import BrainzooError


@dataclass(frozen=True)
class Shape:
    """The one vocabulary for signal shapes. It describes trials after the recipe."""

    n_channels: int
    n_times: int
    n_outputs: int
    sfreq: float
    channel_names: tuple[str, ...] = ()
    subject_channels: tuple[tuple[str, ...], ...] = ()  # each training subject's channel names
    text_width: int = 0  # of the embeddings that a model of sentences leads to
    start: float | None = None  # seconds from the event to a trial's first sample, where that is known
    short_channels: tuple[int, ...] = ()  # the places of fNIRS channels that see only the scalp

    def require_times(self, minimum: int, remedy: str) -> None:
        if self.n_times < minimum:
            raise BrainzooError(
                f"This model needs trials of at least {minimum} samples ({minimum / self.sfreq:.3g} s at "
                f"{self.sfreq:g} Hz), but these have {self.n_times}. Use longer trials, or {remedy}."
            )
