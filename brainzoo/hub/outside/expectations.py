"""What each of braindecode's pretrained encoders expects of its input, by its paper and braindecode's docs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

_FEWEST_ELECTRODES, _FEWEST_PAIRS = 2, 4


@dataclass(frozen=True)
class Expectation:
    model: str
    paper: str
    sfreq: float
    band: tuple[float, float]  # for raw recordings
    scale: Mapping[str, Any]  # of the step `scale_trials`
    channel_list: str = ""  # where braindecode keeps the only channels that it takes, as `module.NAME`
    n_pairs: int = 0  # it takes the first so many of those, which are bipolar
    never_trained: tuple[str, ...] = ()  # those of the list whose embeddings are still random
    least_seconds: float = 0  # shorter trials are padded, or its first layer would be built in another shape
    average_reference: bool = False
    arguments: Mapping[str, Any] = field(default_factory=dict)  # over those of its config

    def channels(self) -> list[str]:
        if not self.channel_list:
            return []
        module, _, name = self.channel_list.partition(".")
        listed = list(getattr(import_module(f"braindecode.models.{module}"), name))[: self.n_pairs or None]
        names = [each["ch_name"] if isinstance(each, Mapping) else each for each in listed]
        return [each for each in names if each.upper() not in self.never_trained]

    def recipe(self) -> list[Any]:
        steps: list[Any] = []
        if self.n_pairs:
            steps.append({"name": "bipolar", "channels": self.channels(), "at_least": _FEWEST_PAIRS})
        elif self.channel_list:
            steps.append({"name": "pick_channels", "channels": self.channels(), "at_least": _FEWEST_ELECTRODES})
        steps.append({"name": "bandpass", "low": self.band[0], "high": self.band[1], "raw_only": True})
        if self.band[1] > 50:  # nothing says which mains the data was recorded beside
            steps += [{"name": "notch", "frequency": mains, "raw_only": True} for mains in (50, 60)]
        steps.append({"name": "resample", "sfreq": self.sfreq, "per_trial": True})
        steps += [*["reference"] * self.average_reference, {"name": "scale_trials", **self.scale}]
        return [*steps, *[{"name": "pad_trials", "seconds": self.least_seconds}] * bool(self.least_seconds)]


def _biot(n_pairs: int) -> Expectation:
    paper = "Yang, Westover and Sun (2023). BIOT. NeurIPS."
    return Expectation(
        "BIOT", paper, 200, (0.3, 75), {"by": "percentile"}, "biot.BIOT_CHANNEL_ORDER", n_pairs, least_seconds=1
    )


_HUNDRED_MICROVOLTS = {"by": "microvolts", "microvolts": 100}
_SIGNAL_JEPA = Expectation(
    "SignalJEPA_Contextual",
    "Guetschel, Moreau and Tangermann (2024). S-JEPA. Graz BCI Conference.",
    128,
    (0.5, 40),
    {"by": "microvolts", "microvolts": 1},
    arguments={"channel_embedding": "scratch"},
)
EXPECTATIONS = {
    "braindecode/labram-pretrained": Expectation(
        "Labram",
        "Jiang, Zhao and Lu (2024). LaBraM. ICLR.",
        200,
        (0.1, 75),
        _HUNDRED_MICROVOLTS,
        "labram.LABRAM_CHANNEL_ORDER",
        arguments={"use_mean_pooling": True},  # as its authors fine-tune it; braindecode takes the class token
    ),
    "braindecode/eegpt-pretrained": Expectation(
        "EEGPT",
        "Wang et al. (2024). EEGPT. NeurIPS.",
        256,
        (0.1, 38),
        {"by": "microvolts", "microvolts": 1000},
        "eegpt.EEGPT_CHANNELS",
        never_trained=("AF7", "AF8", "PO5", "PO6"),
        average_reference=True,
        arguments={"chan_proj_type": "none"},  # so that each electrode meets its own pretrained embedding
    ),
    "braindecode/cbramod-pretrained": Expectation(
        "CBraMod", "Wang et al. (2025). CBraMod. ICLR.", 200, (0.3, 75), _HUNDRED_MICROVOLTS
    ),
    "braindecode/biot-pretrained-prest-16chs": _biot(16),
    "braindecode/biot-pretrained-shhs-prest-18chs": _biot(18),
    "braindecode/biot-pretrained-six-datasets-18chs": _biot(18),
    "braindecode/signal-jepa": replace(
        _SIGNAL_JEPA, channel_list="signal_jepa._PRETRAIN_CHS_INFO", arguments={"channel_embedding": "pretrain_aligned"}
    ),
    "braindecode/signal-jepa_without-chans": _SIGNAL_JEPA,
}
