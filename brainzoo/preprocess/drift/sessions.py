"""Comparing sessions with a decoder's usual input: all of their trials at once, or one trial at a time."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from brainzoo.common.errors import notify
from brainzoo.common.names import called
from brainzoo.data.channels import Channels, match_channels, names
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.data.splits import first_equal, numbered_by
from brainzoo.preprocess.drift.bands import typical, variances
from brainzoo.preprocess.drift.changes import FEWEST_TO_TELL, Cause, Change
from brainzoo.preprocess.drift.restoring import Restoration
from brainzoo.preprocess.drift.scale import in_usual_scale
from brainzoo.preprocess.drift.usual import MOST_TRIALS, UsualInput, sample_of

_REMEMBERED_SECONDS, _REMEMBERED_BYTES = 300, 30e6
_QUITE_ANEW = 0.4  # of a trial's own size
_SUDDEN = (1.8, 3.0)  # times, in every band of some channel; for rhythms, and for blood flow
_FIRST_LOOKS = (4, 6, 8, 12, 16, 24)  # trials; later ones are evenly spaced


def sessions_of(data: Dataset, fewest: int = FEWEST_TO_TELL) -> Iterator[np.ndarray]:
    """A mask for each. A person's sessions stay together where one of them is too short to stand alone."""
    people, sessions = first_equal(data.identities), first_equal(data.table["session"])
    both = numbered_by(people, sessions)
    for person in np.unique(people):
        own, counts = np.unique(both[people == person], return_counts=True)
        yield from (both == each for each in own) if counts.min() >= fewest else [people == person]


def checked(trials: Dataset, usual: UsualInput, channels: Channels) -> Dataset:
    """In the decoder's unit, and with a notice of whatever else has changed."""
    trials = rescaled(trials, usual, channels)
    sessions = list(sessions_of(trials)) if len(trials) >= FEWEST_TO_TELL else []
    for session in (trials[rows] for rows in sessions):
        if len(session) >= FEWEST_TO_TELL and can_compare(session, usual, channels):
            tell(_compared(session, usual, channels)[0].causes(names(channels)), False, _place(session, len(sessions)))
    return trials


def rescaled(trials: Dataset, usual: UsualInput, channels: Channels) -> Dataset:
    def rescale(recording: Recording, _: str) -> tuple[Recording, None]:
        own = _in_order(recording, channels)
        return recording if own is None or (scaled := in_usual_scale(own, usual)) is own else scaled, None

    return trials.map(rescale)


def restored(session: Dataset, usual: UsualInput, channels: Channels, n_sessions: int, if_far: bool = False) -> Dataset:
    """One session's trials, as they would have been recorded on the day of calibration.

    if_far: leave them as they are unless the change has a cause to name.
    """
    session = rescaled(session, usual, channels)
    if not can_compare(session, usual, channels):
        return session
    change, covariances, means = _compared(session, usual, channels)
    tell(causes := change.causes(names(channels)), True, _place(session, n_sessions))
    if if_far and not causes:
        return session
    restoration = Restoration.of(change, _halves(covariances), means)
    return session.map(lambda each, _: (restoration.applied(_in_order(each, channels) or each), None))


def can_compare(trials: Dataset, usual: UsualInput, channels: Channels) -> bool:
    return bool(usual.sizes.any()) and all(
        each.n_times == usual.bands.n_times and match_channels(channels, each.channels).is_exact
        for each in trials.used_recordings
    )


def tell(causes: list[Cause], adapts: bool, place: str = "") -> None:
    if causes:
        found = "; ".join(each.text for each in causes)
        remedy = (
            "The decoder adapted to that."
            if adapts
            else "Its answers may be wrong. Check the cap. A classifier can undo this with --adapt."
        )
        notify(f"The signal{place} differs from what the decoder was trained on: {found}. {remedy}")


class Watch:
    """A stream's recent trials, as covariances. It looks at them now and then, so a step stays quick."""

    def __init__(self, usual: UsualInput, channels: Channels, seconds: float, adapts: bool) -> None:
        self.usual, self.channels, self.adapts = usual, channels, adapts
        most = min(max(100, _REMEMBERED_SECONDS / seconds), 400, _REMEMBERED_BYTES / usual.covariances[0].nbytes)
        self._recent: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=round(most))
        self._count, self._every = 0, max(16, usual.covariances.shape[-1] // 2)
        self._suspected: list[tuple[str, tuple[str, ...]]] = []
        self._told = self._suspected
        self.restoration: Restoration | None = None

    def see(self, trial: Dataset) -> bool:
        """A trial that `can_compare`, in the decoder's unit. It returns whether trials are now restored quite anew."""
        signal = (_in_order(trial.used_recordings[0], self.channels) or trial.used_recordings[0]).signal
        self._recent.append((self.usual.bands.covariances(signal)[0], signal[0].mean(axis=-1)))
        self._count += 1
        before = self.restoration
        if self._count in _FIRST_LOOKS or self._count % self._every == 0:
            self._look()
        if self.restoration is None or self.restoration is before:
            return False
        earlier, now = before.on(signal) if before else signal, self.restoration.on(signal)
        return self.usual.distance(earlier, now) > _QUITE_ANEW

    def restored(self, trials: Dataset) -> Dataset:
        if (restoration := self.restoration) is None:
            return trials
        return trials.map(lambda each, _: (restoration.applied(_in_order(each, self.channels) or each), None))

    def _has_just_changed(self, covariances: np.ndarray) -> bool:
        """As when a cable is plugged back in. The earlier trials would then only hold the adapting back."""
        newest, before = (
            typical(covariances[each]) for each in (slice(-self._every, None), slice(-2 * self._every, -self._every))
        )
        is_live = (variances(newest) > 0).all(axis=0) & (variances(before) > 0).all(axis=0)
        logs = 0.5 * np.log(variances(newest)[:, is_live] / variances(before)[:, is_live])
        classes = variances(self.usual.covariances)[..., is_live].clip(min=1e-300)
        beyond = np.abs(logs) - 0.5 * np.log(classes.max(axis=0) / classes.min(axis=0))
        return bool((beyond.min(axis=0) > np.log(_SUDDEN[self.usual.bands.is_slow])).any())

    def _look(self) -> None:
        if not self.adapts and self._count < FEWEST_TO_TELL:
            return
        covariances, means = map(np.stack, zip(*self._recent, strict=True))
        if len(means) >= 2 * self._every and self._has_just_changed(covariances):
            covariances, means = covariances[-self._every :], means[-self._every :]
            self._recent = deque(zip(covariances.copy(), means, strict=True), self._recent.maxlen)
        known = self.restoration.matrix if self.restoration and covariances.shape[-1] > 1 else None
        change = Change.of(self.usual, typical(covariances), len(means), known)
        if self.adapts:
            self.restoration = Restoration.of(change, _halves(covariances), np.median(means, axis=0))
        causes = change.causes(names(self.channels))
        suspected = [(each.kind, each.channels) for each in causes]
        # It looks many times, so one look alone would raise too many alarms.
        if suspected == self._suspected != self._told:
            tell(causes, self.adapts)
            self._told = suspected
        self._suspected = suspected


def _in_order(trials: Recording, channels: Channels) -> Recording | None:
    """None for another cap, which a model of any channels may be given."""
    if trials.channels == channels:
        return trials
    match = match_channels(channels, trials.channels)
    return trials.pick(match.indices) if match.is_exact else None


def _compared(session: Dataset, usual: UsualInput, channels: Channels) -> tuple[Change, np.ndarray, np.ndarray]:
    ordered = session.map(lambda each, _: (_in_order(each, channels) or each, None))
    signal = sample_of(ordered, MOST_TRIALS)[0]
    covariances = usual.bands.covariances(signal)
    return Change.of(usual, typical(covariances), len(signal)), covariances, np.median(signal.mean(axis=-1), axis=0)


def _halves(covariances: np.ndarray) -> np.ndarray:
    middle = len(covariances) // 2
    return np.stack([typical(covariances[: max(1, middle)]), typical(covariances[middle:])])


def _place(session: Dataset, n_sessions: int) -> str:
    name = session.table["session"][0] if len(set(session.table["session"])) == 1 else ""
    return f" of {called(session.subjects[0])}{f', session {name},' * bool(name)}" * (n_sessions > 1)
