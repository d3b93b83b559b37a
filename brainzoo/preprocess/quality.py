"""The scalp coupling index (Pollonini et al. 2014): does a pair see the heartbeat at both wavelengths?"""

import numpy as np

from brainzoo.data.channels import INTENSITY, OPTICAL_DENSITY
from brainzoo.data.recording import Recording
from brainzoo.preprocess.filters import Bandpass
from brainzoo.preprocess.fnirs import OpticalDensity, pairs_of

POOR_COUPLING = 0.5
_HEARTBEAT = Bandpass(low=0.7, high=1.5, low_transition=0.3, high_transition=0.3)


def scalp_coupling(recording: Recording) -> dict[str, float]:
    """The lowest correlation between a pair's wavelengths. Empty where it cannot be measured."""
    indices = [at for at, channel in enumerate(recording.channels) if channel.type in (INTENSITY, OPTICAL_DENSITY)]
    pairs = {pair: members for pair, members in pairs_of(recording.channels, indices).items() if len(members) > 1}
    if not pairs or not recording.is_continuous or recording.sfreq <= 2 * (_HEARTBEAT.high or 0):
        return {}
    pulse = _HEARTBEAT.apply(OpticalDensity().apply(recording, {}), {}).signal
    is_bad = recording.is_bad
    return {
        pair: 0.0 if is_bad[members].any() else float(np.corrcoef(pulse[members]).min())
        for pair, members in pairs.items()
    }
