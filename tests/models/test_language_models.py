"""Loading and prompting frozen language models, with transformers called plainly as the oracle."""

import json
import shutil
import sys
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import safetensors.torch
import torch
import transformers

import brainzoo
from brainzoo.common.errors import Notice
from brainzoo.live.replies import LocalModel
from brainzoo.models.base.backends import build_network
from brainzoo.models.base.shape import Shape
from brainzoo.models.layers import sentence_encoders as sentences
from brainzoo.models.layers.language.loading import LMOptions, _quantization, adapt, empty_model, load
from brainzoo.training.job import Job
from tests.support.commands import as_json, refusal
from tests.support.hub_server import NARROW_TOKEN, Repository
from tests.support.language import make_tiny_lm, spoken, spoken_arrays

PAIRS = [("I often think", "about the dog and the cat."), ("", "We will talk about rain"), ("He is", "writing.")]
SET_UPS = {
    "plain": {},
    "bfloat16 with LoRA": {"dtype": "bfloat16", "lora_rank": 2},
    "four bits, LoRA, checkpointing": {"quantization": "nf4", "lora_rank": 2, "gradient_checkpointing": True},
}


def quick(lm, **settings):
    return brainzoo.create_model("brain_llm", **{"lm": lm, "epochs": 1, "warmup": {"epochs": 1}, **settings})


@pytest.mark.parametrize("kind", ["llama", "gpt2"])
def test_likelihoods_are_those_of_the_plain_loss_item_by_item(kind, tmp_path):
    folder = make_tiny_lm(tmp_path, kind=kind)
    prompter, plain = load(folder, LMOptions()).prompter, transformers.AutoModelForCausalLM.from_pretrained(folder)
    prompt = torch.randn(3, 4, 64, generator=torch.Generator().manual_seed(0)) / 20
    embed, expected = plain.get_input_embeddings(), []
    for vectors, (context, continuation) in zip(prompt, PAIRS, strict=True):
        given = prompter.tokenizer(context).input_ids
        wanted = prompter.tokenizer(f" {continuation}" if context else continuation).input_ids
        inputs = torch.cat([embed(torch.tensor([0])), vectors, embed(torch.tensor(given + wanted))])
        labels = torch.tensor([[-100] * (5 + len(given)) + wanted])
        expected.append(-plain(inputs_embeds=inputs[None], labels=labels).loss.item() * len(wanted))
    items = [prompter.tokenise(*pair) for pair in PAIRS]
    assert prompter.log_likelihoods(prompt, items).tolist() == pytest.approx(expected, rel=1e-5)


def test_greedy_generation_takes_the_likeliest_token_each_time(tiny_lm):
    prompter, plain = load(tiny_lm, LMOptions()).prompter, transformers.AutoModelForCausalLM.from_pretrained(tiny_lm)
    tokens = start = [0, *prompter.tokens("We will talk")]
    while prompter.tokenizer.decode(tokens[-1]) != ".":
        tokens = [*tokens, plain(torch.tensor([tokens])).logits[0, -1].argmax().item()]
    expected = prompter.tokenizer.decode(tokens[len(start) :]).strip()
    assert prompter.generate(torch.empty(1, 0, 64), ["We will talk"], 1, 30, True) == [expected]
    assert prompter.generate(torch.empty(1, 0, 64), ["We will talk"], 1, 2, True) == [" ".join(expected.split()[:2])]


def test_a_text_that_spells_a_special_token_stays_text(tiny_lm):
    prompter = load(tiny_lm, LMOptions()).prompter
    assert not {0, 1} & set(prompter.tokens("a </s> b <s>"))
    assert prompter.tokenise("", "no full stop", closed=True)[0][-1] == 1
    assert prompter.tokenise("", "A full stop.", closed=True)[0][-1] != 1


@pytest.mark.parametrize("options", SET_UPS.values(), ids=SET_UPS)
@pytest.mark.slow
def test_only_the_encoder_and_lora_train_and_are_saved(options, tiny_lm, tmp_path):
    model = load(tiny_lm, LMOptions(**options)).prompter.model
    frozen = {name: each.clone() for name, each in model.state_dict().items() if "lora_" not in name}
    decoder = quick(tiny_lm, lm_options=options, teacher_share=0.5).fit(spoken(n_trials=24))
    network, test = decoder.model, spoken(n_trials=6, seed=5)
    assert network.prompter().model is model
    assert all(torch.equal(model.state_dict()[name], each) for name, each in frozen.items())
    assert ("quantization" in options) == (model.model.layers[0].mlp.up_proj.weight.dtype == torch.uint8)

    network.batch_loss(decoder.fitted.prepare(test)[1])[0].backward()
    assert len(network.lora) == (8 if options else 0)
    assert [name for name, each in network.named_parameters() if each.grad is None or not each.grad.any()] == []

    stored = safetensors.torch.load_file(decoder.save_pretrained(tmp_path) / "model.safetensors")
    assert {name for name in stored if name.startswith("model.")} == {f"model.{name}" for name in network.state_dict()}
    assert not [name for name in stored if "embed_tokens" in name or "mlp" in name]
    loaded = brainzoo.load_pretrained(tmp_path)
    assert loaded.evaluate(test).conditions == decoder.evaluate(test).conditions


@pytest.mark.parametrize("options", [*SET_UPS.values(), {"lora_rank": 2}], ids=[*SET_UPS, "LoRA"])
@pytest.mark.parametrize("beams", [1, 3])
@pytest.mark.slow
def test_batched_and_single_generation_agree(options, beams, tiny_lm):
    """Sixteen bits round a batch otherwise than one row, which can tip a close choice of word on some processors.

    So the scores of the first word must agree to within that rounding, and the texts only in 32 bits.
    """
    decoder = quick(tiny_lm, lm_options=options).fit(spoken(n_trials=24))
    test = spoken({"context": ["", "She", "I often", "We will talk about the"]}, n_trials=4, seed=5)

    def generate(trials):
        steps, output_layer = [], decoder.model.prompter().model.get_output_embeddings()
        with output_layer.register_forward_hook(lambda _, __, logits: steps.append(logits[::beams, -1].float())):
            return decoder.predict(trials, beams=beams).tolist(), steps[0]

    texts, scores = generate(test)
    single_texts, single_scores = zip(*(generate(test[row]) for row in range(4)), strict=True)
    differences = torch.cdist(scores, torch.cat(single_scores))
    assert differences.diagonal().max() < 0.1 * differences[~torch.eye(4, dtype=torch.bool)].min()
    if not options.keys() & {"dtype", "quantization"}:
        assert [[text] for text in texts] == list(single_texts)
        assert len(set(texts)) > 2


@pytest.mark.slow
def test_two_decoders_share_a_language_model_but_not_their_lora(tiny_lm):
    options, test = {"lora_rank": 2}, spoken(n_trials=6, seed=5)
    first = quick(tiny_lm, lm_options=options).fit(spoken(n_trials=24))
    before = first.evaluate(test).conditions["context_only"]["loss"]
    second = first.finetune(spoken(n_trials=24, seed=3), learning_rate=0.01)
    assert second.evaluate(test).conditions["context_only"]["loss"] != before
    assert first.evaluate(test).conditions["context_only"]["loss"] == before


def test_checkpointing_runs_each_layer_twice_for_the_same_gradient(tiny_lm):
    outcomes = []
    for wanted in (False, True):
        prompter, calls = load(tiny_lm, LMOptions(gradient_checkpointing=wanted)).prompter, []
        prompt = torch.full((3, 2, 64), 0.01, requires_grad=True)
        with prompter.model.model.layers[0].mlp.register_forward_pre_hook(lambda *_, calls=calls: calls.append(1)):
            prompter.log_likelihoods(prompt, [prompter.tokenise(*pair) for pair in PAIRS]).sum().backward()
        outcomes.append((len(calls), prompt.grad))
    assert [count for count, _ in outcomes] == [1, 2]
    torch.testing.assert_close(outcomes[0][1], outcomes[1][1])


def test_the_llama_2_config_has_the_right_shapes_and_fits_a_small_gpu(tmp_path):
    sizes = {"hidden_size": 4096, "intermediate_size": 11008, "num_hidden_layers": 32, "num_attention_heads": 32}
    transformers.LlamaConfig(vocab_size=32000, **sizes).save_pretrained(tmp_path)
    job, model = Job.read("brain_llm.llama2", {"lm_options.lora_rank": 8}), empty_model(str(tmp_path))
    options = LMOptions(**job.model["lm_options"])
    assert (options.quantization, options.gradient_checkpointing) == ("nf4", True)
    assert model.num_parameters() == 6_738_415_616

    from transformers.integrations.bitsandbytes import replace_with_bnb_linear

    four_bits = transformers.BitsAndBytesConfig(load_in_4bit=True, bnb_4bit_quant_type="nf4")
    packed = replace_with_bnb_linear(empty_model(str(tmp_path)), ["lm_head"], four_bits)
    # Half a byte a weight, and a 32-bit scale for every 64; the rest is bfloat16.
    size = sum(each.numel() * (0.5 + 4 / 64 if hasattr(each, "quant_type") else 2) for each in packed.parameters())
    assert size / 1e9 == pytest.approx(4.17, abs=0.01)

    adapt(model, options)
    assert sum(each.numel() for name, each in model.named_parameters() if "lora_" in name) == 32 * 2 * 2 * 8 * 4096
    with torch.device("meta"):
        network = build_network(job.model, Shape(388, 145, 1, 5.9, text_width=4096))
        prompts = network(torch.empty(2, 388, 145))
        logits = model(inputs_embeds=prompts, attention_mask=torch.zeros(2, 1, 10, 10), use_cache=False).logits
    assert (prompts.shape, logits.shape) == ((2, 10, 4096), (2, 10, 32000))
    assert 4 * sum(each.numel() for each in network.state_dict().values()) < 25e6


def test_a_checkpoint_loads_without_its_language_model_and_takes_a_copy(tiny_lm, tmp_path):
    original, test = shutil.copytree(tiny_lm, tmp_path / "lm"), tmp_path / "test.npz"
    np.savez(test, **spoken_arrays(n_trials=24, seed=5)[0])
    decoder = quick(str(original)).fit(spoken())
    saved, expected = decoder.save_pretrained(tmp_path / "saved"), decoder.predict(test).tolist()
    shutil.rmtree(original)

    np.testing.assert_array_equal(brainzoo.load_pretrained(saved).encode(test), decoder.encode(test))
    assert "There is no language model at" in refusal("predict", saved, test)
    assert [each["text"] for each in as_json("predict", saved, test, "--lm", tiny_lm)] == expected
    as_json("finetune", saved, test, "--trials", 12, "--lm", tiny_lm, "--out", tmp_path / "tuned")
    assert json.loads((tmp_path / "tuned" / "config.json").read_text())["arguments"]["lm"] == str(original)

    halved = shutil.copytree(tiny_lm, tmp_path / "halved")
    transformers.AutoModelForCausalLM.from_pretrained(tiny_lm, dtype=torch.bfloat16).save_pretrained(halved)
    assert len(as_json("predict", saved, test, "--lm", halved)) == 24


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"seed": 1}, "its output differs"),
        ({"width": 32}, "its embeddings are 32 wide, not 64"),
        ({"extra_words": ["quick brown fox"] * 99}, "its tokenizer differs"),
    ],
)
@pytest.mark.slow
def test_another_language_model_is_refused(other, cause, writer, tmp_path):
    with pytest.raises(brainzoo.BrainzooError, match=f"not the language model .* {cause}"):
        brainzoo.load_pretrained(writer.save_pretrained(tmp_path / "saved"), lm=make_tiny_lm(tmp_path / "lm", **other))


def test_the_same_embeddings_with_another_layer_are_refused(writer, tiny_lm, tmp_path):
    sibling, model = (
        shutil.copytree(tiny_lm, tmp_path / "lm"),
        transformers.AutoModelForCausalLM.from_pretrained(tiny_lm),
    )
    model.model.layers[1].mlp.down_proj.weight.data *= 0.5
    model.save_pretrained(sibling)
    with pytest.raises(brainzoo.BrainzooError, match="its output differs"):
        brainzoo.load_pretrained(writer.save_pretrained(tmp_path / "saved"), lm=sibling)


def test_half_precision_has_more_leeway_than_another_model(writer, tiny_lm, tmp_path):
    for kind in (torch.float32, torch.bfloat16):
        copy, model = (
            shutil.copytree(tiny_lm, tmp_path / str(kind)),
            transformers.AutoModelForCausalLM.from_pretrained(tiny_lm),
        )
        model.model.norm.weight.data *= 1.08  # as far off as GPT-2 is in bfloat16
        model.to(kind).save_pretrained(copy)
        with (
            pytest.raises(brainzoo.BrainzooError, match="its output differs")
            if kind == torch.float32
            else nullcontext()
        ):
            brainzoo.load_pretrained(writer.save_pretrained(tmp_path / "saved"), lm=copy)


def test_bitsandbytes_cannot_reach_the_package_that_fetches_native_code(tmp_path, monkeypatch):
    (tmp_path / "kernels.py").write_text("get_kernel = 'from the Hub'")
    (tmp_path / "bitsandbytes.py").write_text(
        "try:\n from kernels import get_kernel\nexcept ImportError:\n get_kernel = None"
    )
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("kernels", "bitsandbytes"):
        monkeypatch.setitem(sys.modules, name, None)  # so that it is put back as it was
        del sys.modules[name]
    _quantization(LMOptions(quantization="nf4"), torch.float32)
    assert sys.modules["bitsandbytes"].get_kernel is None and import_module("kernels").get_kernel == "from the Hub"


def test_a_language_model_comes_from_the_hub(hub, tiny_lm, tmp_path):
    hub.repositories["lab/tiny"] = repository = Repository()
    repository.commit("v1", {path.name: path.read_bytes() for path in type(tmp_path)(tiny_lm).iterdir()})
    decoder = quick("lab/tiny@v1").fit(spoken(n_trials=24))
    local = brainzoo.load_pretrained(decoder.save_pretrained(tmp_path / "saved"), lm=tiny_lm)
    assert local.predict(spoken(n_trials=4)).tolist() == decoder.predict(spoken(n_trials=4)).tolist()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("lab/gated", "it is gated. Accept its terms"),
        ("lab/gated/weights.gguf", "it is gated. Accept its terms"),
        ("lab/absent", "the Hub has no such model"),
        ("/no/such/folder", "There is no language model at"),
        ("absent.gguf", "There is no language model at"),
        ("{tmp}", "holds no language model"),
        ("{tmp}/notes.txt", "is no GGUF file"),
        ("{tmp}/cut/model.gguf", "Cannot load the language model"),
    ],
)
def test_a_model_that_cannot_be_had_gets_its_cause(name, cause, hub, tmp_path):
    hub.repositories["lab/gated"] = Repository(gated=True)
    (tmp_path / "notes.txt").write_text("hello")
    (tmp_path / "cut").mkdir()
    (tmp_path / "cut" / "model.gguf").write_bytes(b"GGUF\x03\0\0\0\x01")
    with pytest.raises(brainzoo.BrainzooError, match=cause):
        quick(name.format(tmp=tmp_path)).fit(spoken(n_trials=12))


def test_lora_for_layers_that_the_model_lacks_names_those_it_has(tmp_path):
    with pytest.raises(brainzoo.BrainzooError, match=r"LoRA cannot adapt q_proj, v_proj.*c_attn"):
        quick(make_tiny_lm(tmp_path, kind="gpt2"), lm_options={"lora_rank": 2}).fit(spoken(n_trials=12))


def test_a_text_longer_than_the_model_can_take_is_refused(tiny_lm):
    with pytest.raises(brainzoo.BrainzooError, match="the language model has 128"):
        quick(tiny_lm).fit(spoken({"text": [f"{'dog ' * 200}{at}" for at in range(12)]}, n_trials=12))


def with_generation_config(lm, folder, **settings):
    shutil.copytree(lm, folder)
    (folder / "generation_config.json").write_text(json.dumps({"bos_token_id": 0, "eos_token_id": 1, **settings}))
    return str(folder)


def continued(lm, beams=1):
    return load(lm, LMOptions()).prompter.generate(torch.empty(1, 0, 64), ["We will"], beams, 6, True)[0]


def test_a_models_own_generation_settings_change_nothing(tiny_lm, tmp_path):
    expected, (about,) = continued(tiny_lm), load(tiny_lm, LMOptions()).prompter.tokens(" about")
    llama_2 = {"do_sample": True, "temperature": 0.6, "top_p": 0.9, "max_length": 4096, "pad_token_id": 0}
    own = with_generation_config(tiny_lm, tmp_path / "lm", suppress_tokens=[about], **llama_2)
    assert (continued(own), expected[:10]) == (expected, "talk about")


def test_every_end_token_of_the_model_ends_a_text(tiny_lm, tmp_path):
    (about,) = load(tiny_lm, LMOptions()).prompter.tokens(" about")
    own = with_generation_config(tiny_lm, tmp_path / "lm", eos_token_id=[1, about])
    assert continued(own) == "talk about"


def test_a_local_reply_ends_at_the_tokenizers_end_and_keeps_its_start(tiny_lm, tmp_path):
    tokenizer = transformers.AutoTokenizer.from_pretrained(tiny_lm, eos_token="Ġabout")
    tokenizer.chat_template = "<s>{{ messages[-1].content }}{{ '' if enable_thinking is false else '<think>' }}"
    tokenizer.save_pretrained(own := with_generation_config(tiny_lm, tmp_path / "lm"))
    replier, given = LocalModel(own), []
    assert replier.reply([{"role": "user", "content": "We will"}]) == "talk"
    with replier._prompter.embeddings.register_forward_pre_hook(lambda _, inputs: given.append(inputs[0])):
        replier.reply([{"role": "user", "content": "The dog. " * 50 + "We will"}])
    assert (given[0].shape[1], given[0][0, 0]) == (64, 0)


def test_lora_targets_that_adapt_nothing_get_a_notice(tiny_lm):
    with pytest.warns(Notice, match="LoRA leaves out v_prj, embed_tokens"):
        adapt(empty_model(tiny_lm), LMOptions(lora_rank=2, lora_targets=("q_proj", "v_prj", "embed_tokens")))


def test_a_token_that_may_not_read_gated_models_is_not_taken_for_a_lost_connection(hub, monkeypatch):
    hub.repositories["lab/gated"] = Repository(gated=True)
    hub.repositories["lab/gated"].commit("main", {})
    monkeypatch.setenv("HF_TOKEN", NARROW_TOKEN)
    for attempt in (empty_model, lambda name: sentences.embed_sentences(name, ["a"])):
        with pytest.raises(brainzoo.BrainzooError, match=r"answered 403 .*enable access"):
            attempt("lab/gated")


def test_loading_old_weights_asks_nobody_to_convert_them(hub, tiny_lm, tmp_path, monkeypatch):
    asked, files = [], {path.name: path.read_bytes() for path in Path(tiny_lm).iterdir()}
    monkeypatch.delenv("DISABLE_SAFETENSORS_CONVERSION", raising=False)
    monkeypatch.setattr("transformers.modeling_utils.auto_conversion", lambda name, **_: asked.append(name))
    torch.save(safetensors.torch.load(files.pop("model.safetensors")), tmp_path / "weights")
    hub.repositories["lab/old"] = Repository()
    hub.repositories["lab/old"].commit("main", {**files, "pytorch_model.bin": (tmp_path / "weights").read_bytes()})
    assert (continued("lab/old")[:10], asked) == ("talk about", [])


def test_an_encoder_in_half_precision_is_recognised_as_itself(monkeypatch):
    rounded = torch.nn.functional.normalize(torch.tensor([[1, 1, 4]], dtype=torch.bfloat16)).float().numpy()
    assert rounded[0] @ rounded[0] < 0.999
    monkeypatch.setattr(sentences, "_load", lambda _: SimpleNamespace(encode=lambda *_, **__: rounded))
    sentences.require_same_encoder("half precision", rounded[0])
    assert np.linalg.norm(sentences.embed_sentences("half precision", ["a"])) == pytest.approx(1)


def test_a_damaged_sentence_encoder_is_refused(tiny_lm, tmp_path):
    (shutil.copytree(tiny_lm, tmp_path / "cut") / "model.safetensors").write_bytes(b"junk")
    with pytest.raises(brainzoo.BrainzooError, match="Cannot load the sentence encoder"):
        sentences.embed_sentences(str(tmp_path / "cut"), ["a"])


def test_gradients_pass_through_four_bit_layers(tiny_lm):
    gradients = []
    for quantization in (None, "nf4"):
        prompter = load(tiny_lm, LMOptions(quantization=quantization)).prompter
        prompt = torch.full((3, 2, 64), 0.01, requires_grad=True)
        prompter.log_likelihoods(prompt, [prompter.tokenise(*pair) for pair in PAIRS]).sum().backward()
        gradients.append(prompt.grad.flatten())
    assert torch.cosine_similarity(*gradients, dim=0) > 0.8


def test_a_sentence_encoder_is_no_language_model(minilm):
    with pytest.raises(brainzoo.BrainzooError, match="no whole causal language model"):
        quick(minilm).fit(spoken(n_trials=12))
