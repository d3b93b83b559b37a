"""Real models from the Hub, by name. Only a process of its own reaches for them, with the user's settings and cache."""

import json
import os
import subprocess
import sys

import pytest

MINILM, DISTILGPT2, GPT2 = "sentence-transformers/all-MiniLM-L6-v2", "distilbert/distilgpt2", "openai-community/gpt2"
MPNET, ROBERTA = "sentence-transformers/all-mpnet-base-v2", "FacebookAI/roberta-base"
# Kept in the environment, since pytest's workers start after conftest.py has pointed it at the tests' own Hub.
_FOUND = json.dumps({name: value for name, value in os.environ.items() if name.startswith("HF_")})
_USERS_SETTINGS = json.loads(os.environ.setdefault("USERS_HUB_SETTINGS", _FOUND))
_FETCH = """
import sys
from huggingface_hub import snapshot_download
wanted = ["*.json", "merges.txt", "vocab.txt", "model.safetensors"]
print(snapshot_download(sys.argv[1], allow_patterns=wanted, ignore_patterns=["onnx/*", "openvino/*", "coreml/*"]))
"""


def with_real_hub():
    """The variables of a process that finds models as its user's would, and not on the tests' own Hub."""
    return {name: value for name, value in os.environ.items() if not name.startswith("HF_")} | _USERS_SETTINGS


def from_hub(name):
    """The folder of the model's files."""
    done = subprocess.run([sys.executable, "-c", _FETCH, name], env=with_real_hub(), capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.strip().splitlines()[-1]
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not cached, and cannot be fetched: {cause}")
    return done.stdout.splitlines()[-1]
