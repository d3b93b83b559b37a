"""onnxruntime repeats the decoder, on inputs that the export never saw."""

import json

import numpy as np
import onnxruntime
import pytest

import brainzoo
from brainzoo.hub.export import export_onnx
from brainzoo.models.base.registry import CLASS_TASKS, architectures
from tests.support.commands import as_json, refusal
from tests.support.haemoglobin import FORECASTERS, haemoglobin, noise, small
from tests.support.language import spoken
from tests.support.planted import planted, planted_arrays


def run_onnx(folder, **inputs):
    session = onnxruntime.InferenceSession(folder / "model.onnx")
    return session.run(None, {each.name: inputs[each.name] for each in session.get_inputs()})


@pytest.mark.parametrize(
    "name", [name for name, each in architectures().items() if each.neural and each.task in CLASS_TASKS]
)
@pytest.mark.slow
def test_classifiers(name, tmp_path):
    decoder, test = brainzoo.create_model(name, epochs=1).fit(planted()), planted(seed=1, n_trials=7)
    export_onnx(decoder.fitted, tmp_path)
    batch = decoder.fitted.prepare(test)[1]
    probabilities, features = run_onnx(tmp_path, signal=batch.signal.numpy(), subject=batch.subject.numpy())
    np.testing.assert_allclose(probabilities, decoder.predict_proba(test), atol=1e-3)
    np.testing.assert_allclose(features, decoder.encode(test), atol=1e-3)


@pytest.mark.parametrize("name", FORECASTERS)
@pytest.mark.slow
def test_forecasters(name, tmp_path):
    decoder = small(name, epochs=1, recipe=["pair_up"]).fit(haemoglobin(noise(0)))
    export_onnx(decoder.fitted, tmp_path)
    signal = noise(1, 8, 10 if architectures()[name].any_channels else 4)
    forecast, _ = run_onnx(tmp_path, signal=signal[None].astype(np.float32))
    np.testing.assert_allclose(forecast, decoder.predict(haemoglobin(signal)), atol=1e-4)


@pytest.mark.slow
def test_a_decoder_that_writes_exports_its_prompt(writer, tmp_path):
    export_onnx(writer.fitted, tmp_path)
    test = spoken(seed=9, n_trials=2)
    prompt, _ = run_onnx(tmp_path, signal=writer.fitted.prepare(test)[1].signal.numpy())
    np.testing.assert_allclose(prompt[:, 1:-1].reshape(2, -1), writer.encode(test), atol=1e-4)


@pytest.mark.slow
def test_the_recipe_beside_it_is_enough_to_prepare_the_input(decoder, saved, tmp_path):
    out = tmp_path / "out"
    assert as_json("export", saved, "--out", out)["difference"] < 1e-4
    recipe, arrays = json.loads((out / "recipe.json").read_text()), planted_arrays(seed=1, n_trials=1)
    centre, scale = (np.array(recipe["learnt"][f"0.pooled.{name}"])[:, None] for name in ("centre", "scale"))
    probabilities, _ = run_onnx(out, signal=((arrays["X"] - centre) / scale).astype(np.float32))
    np.testing.assert_allclose(probabilities, decoder.predict_proba(arrays), atol=1e-4)
    assert ([step["name"] for step in recipe["recipe"]], recipe["labels"]) == (["robust_scale"], list(decoder.labels))
    assert b"site-packages" not in (out / "model.onnx").read_bytes()

    assert "--overwrite" in refusal("export", saved, "--out", out)
    estimator = brainzoo.create_model("lda").fit(planted()).save_pretrained(tmp_path / "lda")
    assert "Only neural ones export" in refusal("export", estimator, "--out", tmp_path / "no")
