"""What has changed between a decoder's usual input and a session's trials."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from brainzoo.common.errors import listing
from brainzoo.preprocess.drift.bands import variances
from brainzoo.preprocess.drift.matching import misfit, sizes, standardised, through, unmixing, with_ridge
from brainzoo.preprocess.drift.order import likeliest_order
from brainzoo.preprocess.drift.usual import UsualInput, of_channels

FEWEST_TO_TELL = 8  # trials
_SAMPLES_PER_CHANNEL = 2  # in a band, before its correlations mean anything
_EMPTY = 1e-5  # of a channel's variance: what is left of a sum of channels that cancels
# The factors beyond which real runs of one day hardly ever lie; for rhythms, and for blood flow.
_LEVEL, _GAIN, _ANY_FAULT = (2.5, 4.0), (1.75, 3.0), 8.0


@dataclass(frozen=True)
class Cause:
    kind: str
    channels: tuple[str, ...]
    text: str


@dataclass(frozen=True)
class Change:
    """Its covariances are those of the `live` channels, which had a signal in training."""

    usual: UsualInput
    live: np.ndarray
    expected: np.ndarray
    found: np.ndarray  # in the decoder's order
    order: np.ndarray  # of all channels: for each of the decoder's, the one that holds its signal
    n_trials: int

    @classmethod
    def of(cls, usual: UsualInput, found: np.ndarray, n_trials: int, known: np.ndarray | None = None) -> "Change":
        """found: the session's covariances. known: a matrix that undid the change so far."""
        live = np.flatnonzero(usual.sizes)
        own = of_channels(found, live)
        change = cls(usual, live, of_channels(usual.covariances[0], live), own, np.arange(len(usual.sizes)), n_trials)
        if not len(change.sure_bands):
            return change
        shown = live[change.has_signal]
        if not len(change.flat) and not change.has_lost_reference:
            restored = own if known is None else of_channels(through(known, found), live)
            change = replace(change, expected=usual.for_classes_in(restored, live))
        order = change.order.copy()
        if not change.has_lost_reference and n_trials >= FEWEST_TO_TELL:
            order[shown] = shown[likeliest_order(*change.shared)]
        return replace(change, order=order, found=of_channels(found, order[live]))

    @cached_property
    def has_signal(self) -> np.ndarray:
        return (variances(self.found) > 1e-14 * np.median(variances(self.found), axis=1, keepdims=True)).all(axis=0)

    @property
    def flat(self) -> np.ndarray:
        return self.live[~self.has_signal]

    @cached_property
    def sure_bands(self) -> np.ndarray:
        """Those with enough samples on both sides to compare correlations in."""
        samples = self.usual.bands.samples * min(self.n_trials, int(self.usual.n_trials))
        has_correlations = self.found.shape[-1] > 1 and self.has_signal.sum() > 1
        return np.flatnonzero((samples >= _SAMPLES_PER_CHANNEL * len(self.live)) & has_correlations)

    @cached_property
    def shared(self) -> tuple[np.ndarray, np.ndarray]:
        """What was expected and what was found, in the sure bands and the channels that have a signal."""
        shown = np.flatnonzero(self.has_signal)
        return of_channels(self.expected[self.sure_bands], shown), of_channels(self.found[self.sure_bands], shown)

    @cached_property
    def log_gains(self) -> np.ndarray:
        """`(band, channel)`, and 0 for a flat channel."""
        ratios = variances(self.found) / variances(self.expected)
        return 0.5 * np.log(np.where(self.has_signal, ratios, 1))

    @cached_property
    def has_lost_reference(self) -> bool:
        """One side is referred to its own channels and the other is not, so only their differences compare."""
        if not len(self.sure_bands) or len(self.flat) > 1:
            return False
        expected, found = self.expected[self.sure_bands], self.found[self.sure_bands]
        if not len(self.flat):
            return _sums_to_zero(expected) != _sums_to_zero(found)
        # An electrode that has become the reference is flat, but so is one that has failed.
        return misfit(*(through(self.differences, each) for each in (expected, found))) < misfit(*self.shared)

    @cached_property
    def differences(self) -> np.ndarray:
        """Orthonormal rows that no reference changes."""
        return scipy.linalg.null_space(np.ones((1, len(self.live)))).T

    def causes(self, names: list[str]) -> list[Cause]:
        """Empty where the change is within what one day brings. People differ anyway, so less is said of those."""
        if self.n_trials < FEWEST_TO_TELL or not self.has_signal.any():
            return []
        if self.has_lost_reference or self._has_other_common_signal():
            return [Cause("reference", (), "the channels have another reference")]
        causes = [*self._swaps(names), *self._flat(names)]
        if not self.usual.is_personal:
            return causes
        if self._is_mixed():
            text = "the channels are mixed in another way, as by another cap, person or spatial filter"
            return [Cause("mixing", (), text), *self._flat(names)]
        return [*causes, *self._gains(names)]

    def _flat(self, names: list[str]) -> list[Cause]:
        flat = tuple(names[at] for at in self.flat)
        return [Cause("flat", flat, f"there is no signal in {listing(flat)}")] * bool(flat)

    def _swaps(self, names: list[str]) -> list[Cause]:
        moved = np.flatnonzero(self.order != np.arange(len(self.order)))
        if (self.order[self.order[moved]] == moved).all():
            pairs = [f"{names[at]} with {names[self.order[at]]}" for at in moved if at < self.order[at]]
            text = f"channels seem to be swapped: {listing(pairs, 6)}"
        else:
            text = f"these channels seem to be swapped among each other: {listing(names[at] for at in moved)}"
        return [Cause("swap", tuple(names[at] for at in moved), text)] * bool(len(moved))

    def _gains(self, names: list[str]) -> list[Cause]:
        logs = self.log_gains[:, self.has_signal]
        level = float(np.median(logs))
        # Of two channels, the one that stayed is the better yardstick than their middle.
        relative = logs - (np.median(logs, axis=1, keepdims=True) if logs.shape[1] > 2 else 0)
        gains = np.median(relative, axis=0)
        least = np.quantile(relative * np.sign(gains), 0.2, axis=0)
        is_slow, doubt = self.usual.bands.is_slow, 1 + 3 / self.n_trials
        is_gain = (least > doubt * np.log(_GAIN[is_slow])) & (np.abs(self._own_noise()) < 0.3 * abs(gains))
        is_off = is_gain | (least > np.log(_ANY_FAULT))
        off = tuple(names[at] for at in self.live[self.has_signal][is_off])
        factors = listing(
            (f"{name} ({np.exp(gain):.2g} times)" for name, gain in zip(off, gains[is_off], strict=True)), 6
        )
        causes = [Cause("gain", off, f"the gain has changed in {factors}")] * bool(off)
        if abs(level) > doubt * np.log(_LEVEL[is_slow]) and (logs.shape[1] > 2 or not off):
            causes.append(Cause("level", (), f"the whole signal is {np.exp(level):.2g} times as large"))
        return causes

    def _own_noise(self) -> np.ndarray | float:
        """The log of how much each channel's own part has grown, against the part that the others explain.

        A gain leaves that as it was, and an electrode that comes and goes within a day does not.
        """
        if not len(self.sure_bands):
            return 0.0
        before, now = (variances(np.linalg.inv(with_ridge(each))) * variances(each) - 0.95 for each in self.shared)
        logs = 0.5 * np.median(np.log(before / now), axis=0)
        return logs - np.median(logs)

    def _has_other_common_signal(self) -> bool:
        if self.usual.bands.is_slow or not len(self.sure_bands) or len(self.flat) or len(self.live) < 3:
            return False
        left = misfit(*(through(self.differences, each) for each in self.shared))
        common = misfit(*self.shared) - left
        # A failing electrode can move the common signal too, but not without growing far beyond the others.
        is_even = np.ptp(np.log(sizes(self.shared[1]) / sizes(self.shared[0]))) < np.log(_ANY_FAULT)
        return bool(common > 1.5 + 10 * left / len(self.live) and is_even)

    def _is_mixed(self) -> bool:
        if not len(self.sure_bands):
            return False
        expected, found = self.shared
        apart = misfit(standardised(expected), standardised(found)) / expected.shape[-1]
        if apart < (2.0 if self.usual.bands.is_slow else 0.9):
            return False
        left = misfit(expected, through(unmixing(expected, found, turns=False), found)) / expected.shape[-1]
        return bool(apart > min(8 * left, 4.0))


def _sums_to_zero(covariances: np.ndarray) -> bool:
    """Whether a weighted mean of the channels is empty, as after an average or a linked reference."""
    own = sizes(covariances)
    pooled = (standardised(covariances) / variances(standardised(covariances)).mean(axis=-1)[:, None, None]).mean(
        axis=0
    )
    strengths, axes = np.linalg.eigh(pooled)
    empty = np.linalg.qr(axes[:, strengths < _EMPTY] / own[:, None])[0]
    return bool(np.linalg.norm(empty.sum(axis=0)) > 0.9)
