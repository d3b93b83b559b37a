"""What every way of fine-tuning is given, and the two ways that train no new head."""

from dataclasses import dataclass, replace

from brainzoo.common.errors import notify
from brainzoo.data.dataset import Dataset
from brainzoo.training.config import RunConfig
from brainzoo.training.fit import fit
from brainzoo.training.fitted import Fitted
from brainzoo.training.journal import Journal
from brainzoo.training.pretraining.forecasting import adapt


@dataclass(frozen=True)
class Tuning:
    pretrained: Fitted
    config: RunConfig
    labels: str  # auto, same, new or none
    journal: Journal
    calibrates: bool  # fit anew in folds, to calibrate the probabilities

    def run(self, data: Dataset) -> Fitted:
        raise NotImplementedError


class EstimatorRefit(Tuning):
    def run(self, data: Dataset) -> Fitted:
        notify("A scikit-learn estimator has no weights to carry over, so it is fitted anew to these trials.")
        timing = self.pretrained.recipe.timing
        start = timing.start or 0
        stated = data.span if self.pretrained.knows_any_cap else data.window
        window = stated or ((start, start + timing.seconds) if timing.start is not None else None)
        config = self.pretrained.with_local_copies(self.config)
        return fit(config, replace(data, window=window), self.journal, calibrates=self.calibrates)


class ForecastTuning(Tuning):
    def run(self, data: Dataset) -> Fitted:
        return adapt(self.pretrained, data, self.config, self.journal)
