"""What a decoder remembers of its input: a few statistics of its training trials, and none of the trials."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import scipy

from brainzoo.common.errors import BrainzooError
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.preprocess.drift.bands import Bands, typical, variances
from brainzoo.preprocess.drift.matching import misfit, power, through, with_ridge

MOST_TRIALS = 200  # more would not change the statistics
_MOST_CLASSES, _FEWEST_OF_A_CLASS = 8, 4
_MOST_VALUES = 250_000  # of the classes' covariances, so that a checkpoint stays small
_TRIALS_OF_A_PERSON, _TRIALS_AT_ONCE = 8, 25


@dataclass(frozen=True)
class UsualInput:
    """Of trials that have been cut, in the decoder's channels, before any step that learns."""

    bands: Bands
    covariances: np.ndarray  # (1 + class, band, channel, channel or 1): of all trials, and then of each class
    sizes: np.ndarray  # (channel,): as `sizes_of` gives them; 0 for a channel that was flat
    means: np.ndarray  # (2, channel): the median of the trials' means, and their spread
    n_trials: np.ndarray
    among_people: np.ndarray  # the largest factor between a person's size and everybody's; 0 where there was one person

    @classmethod
    def of(cls, trials: Dataset) -> "UsualInput":
        """`trials` all have the same channels."""
        some, first = _some_of(trials, MOST_TRIALS), trials.used_recordings[0]
        bands, labels, n_channels = Bands.of(first.n_times, first.sfreq), some.labels, len(first.channels)
        each = np.empty((len(some), len(bands.samples), n_channels, bands.width(n_channels)))
        means, each_size = np.empty((2, len(some), n_channels))
        for rows in np.array_split(np.arange(len(some)), -(-len(some) // _TRIALS_AT_ONCE)):
            signal = some[rows].stack(np.float64)
            each[rows], means[rows], each_size[rows] = (
                bands.covariances(signal),
                signal.mean(-1),
                sizes_of(signal, bands),
            )
        classes, counts = np.unique(labels, return_counts=True)
        has_classes = (
            1 < len(classes) <= min(_MOST_CLASSES, _MOST_VALUES // each[0].size) and counts.min() >= _FEWEST_OF_A_CLASS
        )
        covariances = [typical(each), *(typical(each[labels == label]) for label in classes if has_classes)]
        sizes = np.median(each_size, axis=0) * (variances(covariances[0]) > 0).all(axis=0)
        centre = np.stack([np.median(means, axis=0), means.std(axis=0)])
        return cls(bands, np.stack(covariances), sizes, centre, np.array(len(some)), _spread(trials, bands, sizes))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], n_channels: int, sfreq: float) -> "UsualInput":
        stored = dict(arrays)
        n_times = stored.pop("n_times", np.zeros(1))
        fault = BrainzooError("what it remembers of its input does not fit its channels. Its config was edited.")
        if stored.keys() != {each.name for each in fields(cls)} - {"bands"} or n_times.shape or not n_times > 0:
            raise fault
        bands, shape = Bands.of(int(n_times), sfreq), stored["covariances"].shape
        shapes = [stored[name].shape for name in ("sizes", "means", "n_trials", "among_people")]
        expected = (len(bands.samples), n_channels, bands.width(n_channels))
        if shapes != [(n_channels,), (2, n_channels), (), ()] or shape[1:] != expected or not shape[0]:
            raise fault
        if not all(np.isfinite(each).all() for each in stored.values()):
            raise fault
        return cls(bands, **stored)

    def arrays(self) -> dict[str, np.ndarray]:
        named = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "bands"}
        return {**named, "n_times": np.array(self.bands.n_times)}

    @property
    def is_personal(self) -> bool:
        return not self.among_people

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """Between two versions of a trial, as a share of its usual size. Weak components count as strong ones do."""
        live = np.flatnonzero(self.sizes)
        usual, gap = (
            of_channels(each, live) for each in (self.covariances[0], self.bands.covariances(first - second)[0])
        )
        ratios = gap / usual if usual.shape[-1] == 1 else variances(np.linalg.solve(with_ridge(usual), gap))
        return float(np.sqrt(np.abs(np.median(ratios.reshape(len(ratios), -1).mean(axis=1)))))

    def for_classes_in(self, new: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Its covariances of those `channels`, for other shares of the classes where such shares explain `new`.

        Otherwise a long run of one class would pass for a change of hardware.
        """
        stored = of_channels(self.covariances, channels)
        overall, classes = stored[0], stored[1:]
        if not len(classes) or new.shape[-1] == 1 < new.shape[-2]:
            return overall
        scale = np.sqrt(variances(overall))[..., None]
        white = power(with_ridge(overall / scale / scale.mT), -0.5) / scale.mT
        shapes, goal = through(white, classes), through(white, new)
        weights = nonnegative_fit(shapes.reshape(len(classes), -1).T, goal.ravel())
        if not weights.any():
            return overall
        blend = np.tensordot(weights / weights.sum(), classes, 1)
        if not (variances(blend) > 0).all():
            return overall
        left = misfit(blend, new) / max(misfit(overall, new), 1e-12)
        return overall + np.interp(left, (0.3, 0.7), (1, 0)) * (blend - overall)


def of_channels(covariances: np.ndarray, channels: np.ndarray) -> np.ndarray:
    rows = covariances[..., channels, :]
    return rows if covariances.shape[-1] == 1 else rows[..., channels]


def sizes_of(signal: np.ndarray, bands: Bands) -> np.ndarray:
    """`(trial, channel)`: how much each channel varies, or how large it is where a trial has no course in time."""
    if bands.edges[0]:
        return signal.std(axis=-1, dtype=np.float64) * (np.ptp(signal, axis=-1) > 0)
    return np.sqrt(np.square(signal, dtype=np.float64).mean(axis=-1))


def in_pieces(recording: Recording, n_times: int) -> np.ndarray:
    """Its trials, of which long ones are cut into pieces of this length. Shorter ones give none."""
    signal, count = recording.signal, recording.n_times // n_times
    pieces = signal[..., : count * n_times].reshape(len(signal), signal.shape[1], count, n_times)
    return pieces.swapaxes(1, 2).reshape(-1, signal.shape[1], n_times)


def sample_of(trials: Dataset, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The signal and the labels of some trials from all over."""
    some = _some_of(trials, most)
    return some.stack(np.float64), some.labels


def _some_of(trials: Dataset, most: int) -> Dataset:
    """They are drawn, since classes may come in turns."""
    return trials[np.sort(np.random.default_rng(0).permutation(len(trials))[:most])]


def _spread(trials: Dataset, bands: Bands, sizes: np.ndarray) -> np.ndarray:
    people, is_live = np.unique(trials.identities), sizes > 0
    if len(people) < 2 or not is_live.any():
        return np.array(0.0)
    samples = (sample_of(trials[trials.identities == each], _TRIALS_OF_A_PERSON)[0] for each in people)
    ratios = np.array([np.median(sizes_of(each, bands)[:, is_live] / sizes[is_live]) for each in samples])
    return np.exp(np.abs(np.log(ratios[ratios > 0])).max(initial=0))


def nonnegative_fit(columns: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """Least squares with no weight below 0. Dropping the negative ones mostly finds it, and spares a slow import."""
    weights, is_used = np.zeros(columns.shape[1]), np.ones(columns.shape[1], bool)
    while is_used.any():
        weights[is_used] = np.linalg.lstsq(columns[:, is_used], goal)[0]
        if weights.min() >= 0:
            break
        is_used[weights.argmin()], weights[:] = False, 0
    is_best = ((goal - columns @ weights) @ columns[:, ~is_used] <= 0).all()
    return weights if is_best else scipy.optimize.nnls(columns, goal)[0]
