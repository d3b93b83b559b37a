"""A sequence-to-sequence brain encoder that prompts a frozen language model (after MindSpeech and BrainLLM)."""

import math
from typing import Annotated, Any

import torch
from einops import rearrange, repeat
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from brainzoo.common.errors import BrainzooError
from brainzoo.common.settings import Fraction
from brainzoo.models.batch import Batch
from brainzoo.models.language.loading import LMOptions, width_of
from brainzoo.models.language.network import Criterion, TextNetwork
from brainzoo.models.language.targets import SentenceTargets, TargetKind
from brainzoo.models.registry import register_model
from brainzoo.models.ridge_path import binned, fit_ridge
from brainzoo.models.shape import Shape


class Seq2Seq(nn.Module):
    """An encoder over the trial's time steps, and a decoder in which a trained query asks for each vector."""

    def __init__(
        self, shape: Shape, vectors: int, steps: int, hidden: int, layers: int, heads: int, dropout: float
    ) -> None:
        super().__init__()
        if hidden % heads:
            raise BrainzooError(f"'hidden' ({hidden}) must be a multiple of 'heads' ({heads}).")
        stride = math.ceil(shape.n_times / steps)
        self.padding = -shape.n_times % stride
        self.patches = nn.Conv1d(shape.n_channels, hidden, stride, stride)
        self.positions = nn.Parameter(0.1 * torch.randn(math.ceil(shape.n_times / stride), hidden))
        self.queries = nn.Parameter(torch.randn(vectors, hidden))
        block = nn.TransformerEncoderLayer(hidden, heads, 2 * hidden, dropout, batch_first=True, norm_first=True)
        encoder = nn.TransformerEncoder(block, layers, nn.LayerNorm(hidden), enable_nested_tensor=False)
        self.transformer = nn.Transformer(
            hidden,
            heads,
            layers,
            layers,
            2 * hidden,
            dropout,
            custom_encoder=encoder,
            batch_first=True,
            norm_first=True,
        )
        self.output = nn.Linear(hidden, shape.text_width, bias=False)
        nn.init.normal_(self.output.weight, std=1e-3)

    def forward(self, signal: Tensor) -> Tensor:
        """`(trial, vector, width)`, in which a length of about one is a full signal."""
        steps = self.patches(functional.pad(signal, (0, self.padding), mode="replicate"))
        steps = rearrange(steps, "trial hidden step -> trial step hidden") + self.positions
        queries = repeat(self.queries, "vector hidden -> trial vector hidden", trial=len(signal))
        return self.output(self.transformer(steps, queries)) / self.output.out_features**0.5


class RidgePath(nn.Module):
    """The closed-form way from a trial to its sentence's target. A few hundred trials suffice for it."""

    centre: Tensor
    weights: Tensor
    trust: Tensor

    def __init__(self, shape: Shape, bins: int) -> None:
        super().__init__()
        self.bins, n_features = bins, shape.n_channels * min(bins, shape.n_times)
        self.register_buffer("centre", torch.zeros(n_features))
        self.register_buffer("weights", torch.zeros(n_features, shape.text_width))
        self.register_buffer("trust", torch.zeros(()))  # a prediction's expected cosine with the target
        self._without: dict[str, Tensor] = {}  # by training sentence, the weights that were fitted without it

    def fit(self, trials: Batch, targets: Tensor) -> None:
        assert trials.text is not None
        prior = self.weights.double().numpy() if self.weights.any() else None
        fit = fit_ridge(trials, binned(trials.signal, self.bins).double().numpy(), targets.double().numpy(), prior)
        self.centre.copy_(torch.from_numpy(fit.centre))
        self.weights.copy_(torch.from_numpy(fit.weights))
        self.trust.fill_(max(fit.cosine, 0))
        by_fold = torch.from_numpy(fit.fold_weights).unbind()
        self._without = {text: by_fold[fold] for text, fold in zip(trials.text, fit.fold_of_row, strict=True)}

    def forward(self, signal: Tensor, texts: Any = None) -> Tensor:
        """A direction. With `texts`, training trials are predicted out of fold, so they look as new trials will."""
        features = binned(signal, self.bins) - self.centre
        if texts is None:
            predicted = features @ self.weights
        else:
            own = (self._without.get(text, self.weights).to(features.device) for text in texts)
            predicted = torch.stack([row @ weights for row, weights in zip(features, own, strict=True)])
        return functional.normalize(predicted, dim=1)


_WARMUP = {"epochs": 30, "patience": 5}
_MAIN = {"batch_size": 8, "learning_rate": 3e-4, "schedule": "cosine", "clip": 1}


@register_model(
    "brain_llm",
    task="text",
    text_width=lambda arguments: width_of(arguments["lm"]),
    defaults={
        "recipe": ["robust_scale"],
        "training": {**_MAIN, "epochs": 5, "patience": 3, "warmup": _WARMUP},
        "finetune": {
            "align": {"objective": "warmup", "epochs": 10, "learning_rate": 1e-3},
            "tune": {**_MAIN, "epochs": 2, "learning_rate": 1e-4},
        },
    },
)
class BrainLLM(TextNetwork):
    """A transformer whose few vectors prompt a frozen language model to write the sentence (MindSpeech, BrainLLM).

    Each vector is a trained base plus a trained gain times a reading, which aims at the sentence's target.

    ridge_bins: the stretches of time that the ridge path averages. With 0 the transformer reads alone.
    teacher_share: the share of training trials whose reading is replaced by their target. Those train the markers,
        bases and gains to make the language model use a reading; the others train the transformer.
    """

    def __init__(
        self,
        shape: Shape,
        *,
        lm: str = "HuggingFaceTB/SmolLM2-135M-Instruct",
        lm_options: LMOptions = LMOptions(),  # noqa: B008
        vectors: PositiveInt = 8,
        steps: PositiveInt = 16,
        hidden: PositiveInt = 64,
        layers: PositiveInt = 2,
        heads: PositiveInt = 4,
        dropout: Fraction = 0.1,
        targets: TargetKind = "content",
        ridge_bins: NonNegativeInt = 4,
        teacher_share: Annotated[float, Field(ge=0, le=1)] = 0.8,
        context_dropout: Annotated[float, Field(ge=0, le=1)] = 0.2,
        contrastive: NonNegativeFloat = 0.0,
        stop_on: Criterion = "gap",
    ) -> None:
        super().__init__(shape, lm, lm_options, context_dropout, contrastive, stop_on)
        self.target_kind, self.teacher_share = targets, teacher_share
        self.encoder = Seq2Seq(shape, vectors, steps, hidden, layers, heads, dropout)
        self.ridge = RidgePath(shape, ridge_bins) if ridge_bins else None
        self.base = nn.Parameter(torch.randn(vectors, self.width))
        self.gain = nn.Parameter(torch.ones(vectors, 1))

    def read(self, signal: Tensor, texts: Any = None, calibrated: bool = False) -> Tensor:
        """`(trial, vector, width)`."""
        reading = self.encoder(signal)
        if self.ridge is None:
            return reading
        # At its calibrated length a weak prediction is too faint to move the language model.
        length = self.ridge.trust if calibrated else self.ridge.trust.sqrt()
        return reading + length * self.ridge(signal, texts)[:, None]

    def forward_features(self, signal: Tensor) -> Tensor:
        return (self.unit * (self.base + self.gain * self.read(signal))).flatten(1)

    def training_prompts(self, batch: Batch) -> Tensor:
        reading, share = self.read(batch.signal, batch.text), self.teacher_share * self.training
        is_taught = torch.rand(len(batch), 1, 1, device=reading.device) < share
        reading = torch.where(is_taught, self._targets_of(batch), reading)
        frame, gain = self.forward_head(self.unit * self.base.flatten()[None]), self.unit * self.gain
        if share:  # from noisy readings, the markers, bases and gains would learn to make the model ignore them
            frame, gain = (torch.where(is_taught, each, each.detach()) for each in (frame, gain))
        return frame + functional.pad(gain * reading, (0, 0, 1, 1))

    def warmup_loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        """The squared distance from each reading to the sentence's target. The language model does not run."""
        errors = self.read(batch.signal, batch.text, calibrated=True) - self._targets_of(batch)
        return errors.square().sum(dim=2).mean(), {}

    def penalised_weights(self) -> list[nn.Parameter]:
        return [weight for weight in self.encoder.parameters() if weight.ndim > 1]

    def prepare(self, trials: Batch) -> None:
        super().prepare(trials)
        self._fit_targets(trials)
        targets = self.targets
        if self.target_kind == "mean":  # so that a perfect reading gives the mean token embedding itself
            base, gain = targets.centre, targets.radius
        else:
            # Bases that differ as words do: the language model's quirks at each then average out.
            spread = 2 / 3 * targets.vocabulary_radius * functional.normalize(self.base, dim=1)
            base, gain = targets.vocabulary_mean + spread, targets.vocabulary_radius
        self.base.copy_(base / self.unit)
        self.gain.fill_(gain / float(self.unit))

    def inherit(self, pretrained: Any, calibration: Batch, same_labels: bool) -> list[nn.Parameter]:
        new = super().inherit(pretrained, calibration, same_labels)
        self._fit_targets(calibration)
        return new

    def _fit_targets(self, trials: Batch) -> None:
        assert trials.text is not None
        self.targets = SentenceTargets(self.prompter(), trials.text.tolist(), self.target_kind)
        if self.ridge is not None:
            self.ridge.fit(trials, self.targets(trials.text.tolist()))

    def _targets_of(self, batch: Batch) -> Tensor:
        assert batch.text is not None
        return self.targets(batch.text.tolist())[:, None].to(batch.signal.device)
