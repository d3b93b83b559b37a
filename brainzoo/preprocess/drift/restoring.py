"""Undoing a change, so that a session's trials look as the decoder's training trials did."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct, idct

from brainzoo.data.recording import Recording
from brainzoo.preprocess.drift.bands import variances
from brainzoo.preprocess.drift.changes import Change
from brainzoo.preprocess.drift.matching import misfit, power, through, unmixing, with_ridge
from brainzoo.preprocess.drift.usual import of_channels

_FEWEST = 4  # trials
_FAR_OFFSET = 3.0  # spreads of the trials' means; a nearer one may be the classes' own


@dataclass(frozen=True)
class Refill:
    """For a signal that has lost a dimension, to a reference or to a failed electrode."""

    band_of_wave: np.ndarray
    regressions: np.ndarray  # (band, channel, channel): what the rest tells of the lost part
    waves: np.ndarray  # (channel, cosine): in place of what they cannot tell, or its power would be missed

    def added_to(self, signal: np.ndarray) -> np.ndarray:
        waves = dct(signal, axis=-1, norm="ortho")
        for band, regression in enumerate(self.regressions):
            waves[..., self.band_of_wave == band] = regression @ waves[..., self.band_of_wave == band]
        return idct(waves + self.waves, axis=-1, norm="ortho")


@dataclass(frozen=True)
class Restoration:
    matrix: np.ndarray  # (channel, channel), or (channel, 1) of gains
    offsets: np.ndarray  # (channel, 1)
    refill: Refill | None = None
    refilled: tuple[int, ...] = ()  # channels that were flat

    @classmethod
    def of(cls, change: Change, halves: np.ndarray, means: np.ndarray) -> "Restoration":
        """halves: the covariances of the session's earlier and later trials. means: of each of its channels."""
        usual, live = change.usual, change.live
        kept = change.differences if change.has_lost_reference else np.eye(len(live))[change.has_signal]
        halves = of_channels(halves, change.order[live])
        gains, matrix, refill = np.ones(len(means)), np.eye(len(means)), None
        if not change.has_lost_reference and change.has_signal.any() and change.n_trials >= _FEWEST:
            gains[live] = _gains(change, halves)
        if change.found.shape[-1] == 1:
            matrix = gains[:, None]
        elif not len(change.sure_bands) or change.n_trials < _FEWEST:
            matrix = np.diag(gains)
        else:
            sure, given = change.sure_bands, kept * gains[live]
            expected, found = through(kept, change.expected[sure]), through(given, change.found[sure])
            mixing = np.eye(len(kept))
            if usual.is_personal and (strength := _strength(expected, found, through(given, halves[:, sure]), change)):
                mixing += strength * (unmixing(expected, found) - mixing)
            matrix[np.ix_(live, live)] = kept.T @ mixing @ given
            matrix = matrix @ np.eye(len(means))[change.order]
            refill = _refill(change, kept) if len(kept) < len(live) else None
        restoration = cls(matrix, np.zeros((len(means), 1)), refill, tuple(change.flat.tolist()) if refill else ())
        if not usual.bands.edges[0] or change.n_trials < _FEWEST:
            return restoration
        level = restoration.on(np.repeat(means[None, :, None], usual.bands.n_times, axis=-1))[0].mean(axis=-1)
        gaps = usual.means[0] - level
        return replace(restoration, offsets=np.where(np.abs(gaps) > _FAR_OFFSET * usual.means[1], gaps, 0)[:, None])

    def on(self, signal: np.ndarray) -> np.ndarray:
        mixed = self.matrix * signal if self.matrix.shape[1] == 1 else self.matrix @ signal
        return (self.refill.added_to(mixed) if self.refill else mixed) + self.offsets

    def applied(self, trials: Recording) -> Recording:
        mended = {trials.channels[at].key for at in self.refilled}
        bad = {key: why for key, why in trials.bad.items() if key not in mended}
        return replace(trials, samples=trials.changed(self.on), bad=bad)


def _gains(change: Change, halves: np.ndarray) -> np.ndarray:
    """Those are left that chance could give, or that the session's own halves differ by."""
    logs = np.median(change.log_gains, axis=0)
    if not change.usual.is_personal:
        logs = np.full(len(logs), np.median(logs[change.has_signal]))
    earlier, later = np.log(variances(halves)[..., change.has_signal].clip(min=1e-300))
    apart = np.sqrt(np.square(0.5 * np.median(later - earlier, axis=0)).mean())
    doubt = 0.05 + max(0.3 * _by_chance(change) ** 0.5, min(apart, 0.4))
    return np.exp(-logs * np.interp(np.abs(logs), (doubt, 2 * doubt), (0, 1)))


def _strength(expected: np.ndarray, found: np.ndarray, halves: np.ndarray, change: Change) -> float:
    """A mixing is undone as far as it explains nearly all, or as the later trials' also mends the earlier ones."""
    apart, by_chance = misfit(expected, found), _by_chance(change) * expected.shape[-1]
    if apart < by_chance or not (variances(halves) > 0).all():
        return 0.0

    def gain(learnt_from: np.ndarray, tried_on: np.ndarray) -> float:
        left = misfit(expected, through(unmixing(expected, learnt_from, turns=False), tried_on))
        return misfit(expected, tried_on) / max(left, 1e-12)

    strength = np.interp(gain(halves[1], halves[0]), (1, 1.8), (0, 1))
    if strength < 1:
        strength = max(strength, np.interp(gain(found, found), (5, 9), (0, 1)))
    return float(strength * min(1, apart / by_chance - 1))


def _by_chance(change: Change) -> float:
    """The misfit for each channel that so few trials may show, if they are of one class or one state of mind."""
    return (20 if change.usual.bands.is_slow else 8) / change.n_trials


def _refill(change: Change, kept: np.ndarray) -> Refill:
    bands, live, n_channels = change.usual.bands, change.live, len(change.order)
    expected = change.expected
    regressions = np.tile(np.eye(n_channels), (len(expected), 1, 1))
    own = expected @ kept.T @ np.linalg.inv(with_ridge(through(kept, expected))) @ kept
    regressions[:, live[:, None], live] = own
    lost = np.eye(len(live)) - kept.T @ kept
    untold = power(through(lost, expected - own @ expected), 0.5)
    places = np.arange(bands.n_times)
    band_of_wave = (np.searchsorted(bands.edges, places, side="right") - 1).clip(0, len(expected) - 1)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (bands.n_times, len(live), 1))
    if len(kept) == len(live) - 1:  # one waveform then serves, and its power is exact
        signs = np.sign(signs[:, :1]) * np.linalg.eigh(lost)[1][:, -1:]
    waves = np.zeros((n_channels, bands.n_times))
    waves[live] = (untold[band_of_wave] @ signs)[..., 0].T * (places >= 1) * (places < bands.edges[-1])
    return Refill(band_of_wave, regressions, waves)
