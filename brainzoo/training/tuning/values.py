"""Fine-tuning a network to a target on a scale."""

from dataclasses import replace

from brainzoo.data.dataset import Dataset
from brainzoo.models.base.registry import architecture_of
from brainzoo.preprocess.montages import Montages
from brainzoo.training.fitted import Fitted
from brainzoo.training.tuning.base import Tuning
from brainzoo.training.tuning.inputs import timing_for


class ValueTuning(Tuning):
    """The head is always new. An encoder takes the data's own cap, and any other network keeps its own."""

    def run(self, data: Dataset) -> Fitted:
        from brainzoo.training.regression.fit import fit_regressor

        start, own = self.pretrained, self.pretrained.recipe.montages
        takes_any = start.is_encoder or own.takes_any or architecture_of(self.config.model).any_shape
        montages = Montages(channels=own.channels, subjects=(), takes_any=takes_any)
        like = replace(start.recipe, timing=timing_for(start, data), montages=montages)
        n_steps = len(start.recipe.recipe.recording_steps) + len(start.recipe.recipe.trial_steps)
        config = self.config.with_changes({"recipe": self.config.recipe[len(self.config.recipe) - n_steps :]})
        return fit_regressor(config, data, self.journal, "finetune", like, start)
