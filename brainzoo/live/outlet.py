"""The decoder's answers as a Lab Streaming Layer stream, for other programs."""

from brainzoo.common.errors import BrainzooError, missing_extra


class AnswerOutlet:
    """A stream of markers with one text channel, which holds the label."""

    def __init__(self, name: str) -> None:
        try:
            from mne_lsl import lsl
        except ImportError as error:
            raise missing_extra("A Lab Streaming Layer stream", "live") from error
        if not name.strip():
            raise BrainzooError("--publish needs a name for the stream of answers.")
        # A type of its own, so that `--markers Markers` can never take these answers for cues.
        self._outlet = lsl.StreamOutlet(lsl.StreamInfo(name, "Answers", 1, 0, "string", f"brainzoo {name}"))

    def __call__(self, label: str) -> None:
        self._outlet.push_sample([label])
