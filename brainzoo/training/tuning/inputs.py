"""Which window and channels a fine-tuned decoder takes from a new person's data."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from brainzoo.common.errors import notify
from brainzoo.data.channels import match_channels, modality
from brainzoo.data.dataset import Dataset
from brainzoo.data.stretches import usual_spacing
from brainzoo.models.base.backends import seeded
from brainzoo.models.base.registry import architecture_of
from brainzoo.preprocess.cutting import Timing, own_timing
from brainzoo.preprocess.montages import Montages
from brainzoo.training.config import RunConfig
from brainzoo.training.fit import require_one_montage
from brainzoo.training.fitted import Fitted

if TYPE_CHECKING:
    from brainzoo.models.base.network import Network


def timing_for(fitted: Fitted, data: Dataset) -> Timing:
    """The trials that `fitted` is to take from `data`. A forecaster has no length of its own, and takes the data's."""
    timing = fitted.recipe.timing
    if fitted.is_encoder or fitted.knows_any_cap or architecture_of(fitted.config.model).any_shape:
        first = data.used_recordings[0]
        if fitted.labels and first.is_continuous and data.window is None and "task" not in data.periods:
            start, stop = timing.start or 0, (timing.start or 0) + timing.seconds
            # Events that say how long they last are not run into the next. Blood flow needs its time in any case.
            if not (data.span and usual_spacing(data) < stop and modality(first.channels) != "fnirs"):
                data = data.epoch(start, stop)
        return own_timing(first, data)
    if fitted.task != "forecast":
        return timing.model_copy(update={"start": data.window[0]}) if data.window else timing
    first = data.used_recordings[0]
    if span := data.span:
        start, seconds = span[0], span[1] - span[0]
    elif first.is_continuous:
        start, seconds = 0.0, timing.seconds
    else:
        start, seconds = first.tmin, first.n_times / first.sfreq  # type: ignore[assignment]
    return Timing(sfreq=timing.sfreq, n_times=max(1, int(seconds * timing.sfreq + 1e-6)), start=start)


def fit_channels(
    pretrained: Fitted, network: Network, trials: Dataset, config: RunConfig
) -> tuple[RunConfig, Network, Montages]:
    """Decide which channels the new decoder takes, and put an aligner in front where it needs one."""
    from brainzoo.models.classify.ridge_aligner import with_aligner

    if pretrained.recipe.montages.takes_any:
        return config, network, Montages.of(trials)
    expected = pretrained.recipe.montages.channels
    montages = Montages.of(trials, like=None if pretrained.is_encoder or pretrained.knows_any_cap else expected)
    if pretrained.is_encoder or architecture_of(config.model).any_shape:
        require_one_montage(config, montages)
        return config, network, montages
    matches = [match_channels(expected, recording.channels) for recording in trials.used_recordings]
    model = config.model
    if not architecture_of(model).aligns_subjects:
        if not any(match.missing for match in matches):
            return config, network, Montages(channels=expected, subjects=montages.subjects)
        with seeded(config.seed):
            model, network = with_aligner(
                model, network, replace(pretrained.shape, n_outputs=len(pretrained.labels) or 1)
            )
        # What was written for the plain network's arguments does not apply to the aligner's.
        scratch = {key: value for key, value in config.finetune.scratch.items() if not key.startswith("model")}
        finetuning = config.finetune.model_copy(update={"scratch": scratch})
        search = {key: values for key, values in config.search.items() if not key.startswith("model.")}
        config = config.model_copy(update={"finetune": finetuning, "search": search})
    for match in matches:
        if not match.is_exact:
            notify(f"Channels differ from the checkpoint's: {match}. A new aligner is fitted to all of yours.")
    return config.model_copy(update={"model": {**model, **network.settled_arguments()}}), network, montages
