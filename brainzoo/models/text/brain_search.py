"""Text by proposal and scoring (after Tang et al. 2023): the language model proposes, and the brain model picks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.common.settings import Fraction, added
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.network import Network
from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape
from brainzoo.models.base.text_network import Candidate, TextNetwork, Written
from brainzoo.models.layers.familiarity import Familiarity
from brainzoo.models.layers.language.drawing import Ending
from brainzoo.models.layers.language.evidence import Evidence
from brainzoo.models.layers.language.loading import LMOptions, width_of
from brainzoo.models.layers.language.prompting import Tokens, ends_sentence
from brainzoo.models.layers.language.proposals import Proposal, Proposer, proposer_of
from brainzoo.models.layers.language.reliability import Reliability
from brainzoo.models.layers.ridge_path import RidgePath
from brainzoo.models.layers.seq2seq import Seq2Seq

_MOST_TO_WEIGH = 160  # sentences, for each of which the language model has to draw samples
_SCORED_TOKENS = 24  # of a continuation. The language model alone answers for any beyond.
_MOST_TO_RATE = 600  # sentences, for which it has not
_N_KEYWORDS = 5


def _defaults(arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    training: dict[str, Any] = {"epochs": 0, "validation_fraction": 0}  # with no transformer, all is in closed form
    tune: dict[str, Any] = {"epochs": 0}
    if arguments["layers"]:
        training = {"epochs": 60, "patience": 15, "learning_rate": 2e-3, "schedule": "cosine", "clip": 1}
        tune = {"epochs": 5, "learning_rate": 3e-4}
    finetune = {"align": {"epochs": 10, "learning_rate": 1e-3}, "tune": tune}
    return {"recipe": ["robust_scale"], "training": training, "finetune": finetune}


@register_model("brain_search", task="text", text_width=lambda arguments: width_of(arguments["lm"]), defaults=_defaults)
class BrainSearch(TextNetwork):
    """A frozen language model proposes texts, and a reading of the brain guides it and picks among them (Tang et al.).

    The reading is the sentence's expected hidden state in the language model. Its weight comes from held-out trials.

    Args:
        lm: The language model: a Hub id, a folder or a GGUF file.
        lm_options: How it is loaded: its precision and its quantisation. It takes no LoRA.
        parts: The stretches of a sentence that each have a state. More than one lets the order of words count.
        depth: How far up the language model's layers those states lie, from 0 to 1.
        ridge_bins: The stretches of time that the ridge path averages. With 0 it is left out.
        layers: The layers of the transformer's encoder, and of its decoder. With 0 it is left out.
        steps: The most time steps that a trial is cut into.
        reach: How many of those steps the transformer's first layer sees at once.
        hidden: The size of the transformer's vectors.
        heads: The number of attention heads.
        dropout: The share of activations that are dropped in training.
        proposals: How many texts are drawn for each trial.
        guidance: How strongly the reading's words steer those texts.
        temperature: How much chance there is in drawing them.
        samples: The number of unguided texts against which any text's evidence is measured.
        memory: The most training sentences that lead from a reading to its words.
        adapt: Whether fine-tuning refits the ridge path. Turn it off behind an aligner's closed form.
        opening: What the language model reads first where there is no context. `{words}` stands for the reading's.

    Paper:
        It follows the decoding by proposal and scoring of Tang et al. (2023).
    """

    slope: Tensor
    is_whole: Tensor

    def __init__(
        self,
        shape: Shape,
        *,
        lm: str = "HuggingFaceTB/SmolLM2-135M-Instruct",
        lm_options: LMOptions = LMOptions(),  # noqa: B008
        parts: PositiveInt = 1,
        depth: Annotated[float, Field(ge=0, le=1)] = 0.5,
        ridge_bins: NonNegativeInt = 4,
        layers: NonNegativeInt = 1,
        steps: PositiveInt = 16,
        reach: PositiveInt = 5,
        hidden: PositiveInt = 64,
        heads: PositiveInt = 4,
        dropout: Fraction = 0.1,
        proposals: Annotated[int, Field(ge=1, le=64)] = 8,
        guidance: NonNegativeFloat = 4.5,
        temperature: PositiveFloat = 0.5,
        samples: Annotated[int, Field(ge=1, le=64)] = 6,
        memory: PositiveInt = 512,
        adapt: bool = True,
        opening: Annotated[str, added("")] = "",
    ) -> None:
        super().__init__(shape, lm, lm_options)
        if lm_options.lora_rank:
            raise BrainzooError("brain_search never trains its language model, so it takes no LoRA. brain_llm does.")
        if not (ridge_bins or layers):
            raise BrainzooError("With ridge_bins=0 and layers=0, nothing would read the brain.")
        self.markers.requires_grad_(False)
        self.parts, self.depth, self.adapt, self.starts_in_closed_form = parts, depth, adapt, bool(ridge_bins)
        self.proposals, self.guidance, self.temperature, self.samples = proposals, guidance, temperature, samples
        self.encoder = Seq2Seq(shape, parts, steps, hidden, layers, heads, dropout, reach) if layers else None
        self.ridge = RidgePath(replace(shape, text_width=parts * self.width), ridge_bins) if ridge_bins else None
        self.evidence = Evidence(parts, self.width, memory)
        self.register_buffer("slope", torch.zeros(()))  # from the ridge path's output to the expected target
        self.register_buffer("is_whole", torch.zeros((), dtype=torch.bool))  # what it writes without a context
        self.register_load_state_dict_pre_hook(_fill_in_for_older)
        self.opening, self.familiar, self.reliability = opening, Familiarity(), Reliability()
        self._remembered: list[str] = []

    def forward_features(self, signal: Tensor, texts: Any = None) -> Tensor:
        """The reading. With `texts`, the ridge path reads training trials out of fold."""
        paths = [self.slope * self.ridge.predict(signal, texts)] if self.ridge else []
        return sum(paths + ([self.encoder(signal).flatten(1)] if self.encoder else []), signal.new_zeros(()))

    def forward_head(self, features: Tensor) -> Tensor:
        return features.reshape(len(features), self.parts, self.width)

    def batch_loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        """The squared distance from the target, so that saying nothing has a loss of 1."""
        errors = self.forward_features(batch.signal, batch.text) - self._targets(batch).to(batch.signal.device)
        return errors.square().sum(dim=1).mean(), {}

    warmup_loss, validate, lengths = batch_loss, Network.validate, Network.lengths  # type: ignore[assignment]

    def penalised_weights(self) -> list[nn.Parameter]:
        return [weight for weight in self.encoder.parameters() if weight.ndim > 1] if self.encoder else []

    def prepare(self, trials: Batch) -> None:
        assert trials.text is not None
        super().prepare(trials)
        sentences = sorted(set(trials.text.tolist()))
        tokens = list(map(self.prompter().tokens, sentences))
        kept = self.evidence.fit(self.prompter(), tokens, self._proposer().states(tokens))
        self._remembered = [sentences[at] for at in kept]
        self._fit_ridge(trials)

    def inherit(self, pretrained: Any, calibration: Batch, same_labels: bool) -> list[nn.Parameter]:
        new = super().inherit(pretrained, calibration, same_labels)
        self.familiar.fit(calibration.signal)
        if self.adapt and self.ridge:
            # It may change the ridge path's direction. How much a reading is worth, a few trials cannot tell anew.
            self.ridge.fit(calibration, self._targets(calibration))
        return new

    def settle(self, training: Batch, validation: Batch | None) -> None:
        """Weigh the evidence on readings of trials that were not learnt from."""
        self.familiar.fit(training.signal)
        is_held_out = validation is not None and self.encoder is not None
        if self.encoder and not is_held_out:
            notify("With no validation trials, the evidence is weighed on training trials, and may be overrated.")
        unlearnt = validation if validation is not None and is_held_out else training
        trials = _some_of(unlearnt, _MOST_TO_WEIGH)
        readings, forgotten = self._as_new(trials, None if is_held_out else training)
        self.evidence.usual_length.fill_(readings.flatten(1).norm(dim=1).mean().clamp(min=1e-6))
        read = self.evidence.read(readings, forgotten)
        self.evidence.weigh(self.evidence.agreements(read, *self._beside_samples(self.items(trials))))

        trials = _some_of(unlearnt, _MOST_TO_RATE)[: 4 * _MOST_TO_RATE]
        readings, forgotten = self._as_new(trials, None if is_held_out else training)
        assert trials.text is not None
        cosines, are_rivals = self.evidence.cosines(readings, forgotten), trials.text[:, None] != trials.text
        self.reliability.fit(cosines, readings.flatten(1), self._targets(trials), torch.from_numpy(are_rivals))

    def _as_new(self, trials: Batch, training: Batch | None) -> tuple[Tensor, Tensor]:
        """The readings, and the remembered sentences that each is not to know: of `training`, its own passage's."""
        forgotten = torch.zeros(len(trials), len(self.evidence.keys), dtype=torch.bool)
        if training is not None:
            assert trials.text is not None and training.text is not None and training.group is not None
            group_of = dict(zip(training.text, training.group, strict=True))
            own, theirs = (np.array([group_of[text] for text in each]) for each in (trials.text, self._remembered))
            forgotten[:, : len(theirs)] = torch.from_numpy(own[:, None] == theirs)
        return self.forward_head(self.forward_features(trials.signal, trials.text)), forgotten

    def familiarity(self, trials: Batch) -> Tensor:
        return self.familiar(trials.signal)

    def likelihoods(self, prompts: Tensor, items: list[tuple[Tokens, int]], recordings: np.ndarray) -> np.ndarray:
        """Under the decoder that draws `samples` texts and one more, and picks each in proportion to exp(score)."""
        alone = np.where(recordings < 0, np.nan, self._proposer().likelihoods(items))
        if not prompts.shape[1]:
            return alone
        (by_state, by_word), texts = self.evidence.read(prompts), self._beside_samples(items)
        each_set = (self._scores((by_state[rows], by_word[rows]), *texts) for rows in recordings)
        return alone + np.array([each.log_softmax(dim=1)[:, 0] + math.log(each.shape[1]) for each in each_set])

    def generate(self, prompts: Tensor, contexts: list[str], beams: int, max_tokens: int | None) -> list[str]:
        if not prompts.shape[1]:
            return super().generate(prompts, contexts, beams, max_tokens)
        return [each[0].text for each in self._search(prompts, contexts, beams, max_tokens)]

    def write(self, prompts: Tensor, contexts: list[str], beams: int, max_tokens: int | None) -> list[Written]:
        found = self._search(prompts, contexts, beams, max_tokens)
        if self.reliability.curve.any():
            confidences = self.reliability(self.evidence.cosines(prompts), self.evidence.strengths(prompts))
        else:
            confidences = self._shares_beside_samples(prompts, contexts, [each[0].score for each in found])
        return [
            Written(each[0].text, sure, tuple(each)) for each, sure in zip(found, confidences.tolist(), strict=True)
        ]

    def _shares_beside_samples(self, prompts: Tensor, contexts: list[str], scores: list[float]) -> Tensor:
        """The confidence of a checkpoint that has no curve of its reliability."""
        given = list(map(self.prompter().tokens, contexts))
        samples = self._proposer().samples(given, self.samples, self._ending(_SCORED_TOKENS))
        others = self._scores(self.evidence.read(prompts), *self._described(samples))
        return torch.cat([torch.tensor(scores)[:, None], others], dim=1).softmax(dim=1)[:, 0]

    def _search(self, prompts: Tensor, contexts: list[str], beams: int, most: int | None) -> list[list[Candidate]]:
        """Each trial's distinct proposals, the best first."""
        prompter, read, count = self.prompter(), self.evidence.read(prompts), beams if beams > 1 else self.proposals
        by_row: dict[int, list[Proposal]] = {}
        for is_alone in (False, True):
            if rows := [row for row, context in enumerate(contexts) if (not context) == is_alone]:
                ending = replace(self._ending(most or int(self.longest)), is_whole=is_alone and bool(self.is_whole))
                drawn = self._propose([contexts[row] for row in rows], read[1][rows], count, ending)
                by_row |= dict(zip(rows, drawn, strict=True))
        proposals = [by_row[row] for row in range(len(contexts))]
        found = []
        for own, scores in zip(proposals, self._scores(read, *self._described(proposals)).tolist(), strict=True):
            by_text = dict(zip(prompter.decode([each.tokens for each in own]), scores, strict=True))
            found.append(sorted((Candidate(*each) for each in by_text.items()), key=lambda each: -each.score))
        return found

    def _propose(self, contexts: list[str], words: Tensor, count: int, ending: Ending) -> list[list[Proposal]]:
        """For trials that all have a context, or all have none."""
        prompter, openings = self.prompter(), None
        if self.opening and not contexts[0]:
            keywords = self.evidence.keywords(prompter, words, _N_KEYWORDS)
            openings = [prompter.tokens(self.opening.replace("{words}", ", ".join(each))) for each in keywords]
        return self._proposer().propose(
            list(map(prompter.tokens, contexts)),
            count,
            ending,
            self.temperature,
            lambda rows: self.guidance * self.evidence.guide(prompter, words[rows]),
            openings,
        )

    def _measure_texts(self, trials: Batch) -> None:
        assert trials.text is not None
        super()._measure_texts(trials)
        are_whole = [ends_sentence(text) and not text[:1].islower() for text in trials.text]
        self.is_whole.fill_(bool(self.one_sentence) and 10 * sum(are_whole) >= 9 * len(are_whole))

    def _scores(self, read: tuple[Tensor, Tensor], states: Tensor, bags: Tensor) -> Tensor:
        return self.evidence.agreements(read, states, bags) @ self.evidence.weights.cpu()

    def _beside_samples(self, items: Sequence[tuple[Tokens, int]]) -> tuple[Tensor, Tensor]:
        """Each true continuation, cut as a sample would be, and then the samples for its context."""
        proposer, ending = self._proposer(), self._ending(_SCORED_TOKENS)
        contexts, rests = [tokens[:n] for tokens, n in items], [ending.cut(tokens[n:]) for tokens, n in items]
        states = proposer.states([context + rest for context, rest in zip(contexts, rests, strict=True)])
        samples = proposer.samples(contexts, self.samples, ending)
        return self._described(
            [[Proposal(*true), *others] for *true, others in zip(rests, states, samples, strict=True)]
        )

    def _described(self, texts: Sequence[Sequence[Proposal]]) -> tuple[Tensor, Tensor]:
        flat, shape = [each for own in texts for each in own], (len(texts), -1)
        states, bags = (
            torch.stack([each.state for each in flat]),
            self.evidence.bags(self.prompter(), [each.tokens for each in flat]),
        )
        return states.unflatten(0, shape), bags.unflatten(0, shape)

    def _ending(self, most: int) -> Ending:
        return Ending(frozenset(self.prompter().stops(bool(self.one_sentence))), most)

    def _proposer(self) -> Proposer:
        return proposer_of(self.prompter(), self.depth, self.parts)

    def _targets(self, trials: Batch) -> Tensor:
        assert trials.text is not None
        states = self._proposer().states(list(map(self.prompter().tokens, trials.text.tolist())))
        return self.evidence.target(states).flatten(1)

    def _fit_ridge(self, trials: Batch) -> None:
        if self.ridge:
            self.ridge.fit(trials, targets := self._targets(trials))
            predicted = self.ridge.predict(trials.signal, trials.text)
            self.slope.fill_(((predicted * targets).sum() / predicted.square().sum().clamp(min=1e-30)).clamp(min=0))


def _some_of(trials: Batch, most: int) -> Batch:
    assert trials.text is not None
    sentences = np.array(sorted(set(trials.text)))
    chosen = sentences[np.random.default_rng(0).permutation(len(sentences))[:most]]
    return trials[np.flatnonzero(np.isin(trials.text, chosen))]


def _fill_in_for_older(network: BrainSearch, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """A checkpoint that does not have these goes on writing as it did."""
    state.setdefault(f"{prefix}is_whole", torch.zeros((), dtype=torch.bool))
    state.setdefault(f"{prefix}reliability.curve", torch.zeros(4))
