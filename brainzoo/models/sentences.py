"""Sentence encoders, from the Hub or a folder."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, missing_extra

PROBE = "The quick brown fox asks for a table for two."
COSINE_TEMPERATURE = 0.05


def require_same_encoder(encoder: str | None, probe: np.ndarray | None) -> None:
    """`probe` is the embedding of `PROBE` that a decoder stored, or None if it had no encoder."""
    if probe is None or encoder is None:
        raise BrainzooError("This decoder was trained without sentences, so it cannot rank any.")
    now = embed_sentences(encoder, [PROBE])[0]
    if now.shape != probe.shape or now @ probe < 0.999:
        raise BrainzooError(f"'{encoder}' is not the sentence encoder that this decoder was trained with.")


def embed_sentences(encoder: str, sentences: Sequence[str]) -> np.ndarray:
    """`(sentence, dimension)`, each of unit length."""
    distinct, places = np.unique(np.asarray(sentences, dtype=str), return_inverse=True)
    return _embed(encoder, tuple(distinct.tolist()))[places]


@functools.lru_cache(maxsize=16)  # folds and permutations ask for the same sentences again and again
def _embed(encoder: str, sentences: tuple[str, ...]) -> np.ndarray:
    embeddings = _load(encoder).encode(list(sentences), normalize_embeddings=True, show_progress_bar=False)
    return embeddings.astype(np.float64)


@functools.lru_cache(maxsize=1)
def _load(encoder: str) -> Any:
    try:
        from sentence_transformers import SentenceTransformer
        from transformers.utils import logging
    except ImportError as error:
        raise missing_extra("A sentence encoder", "text") from error
    logging.disable_progress_bar()
    folder = Path(encoder).expanduser()
    try:
        return SentenceTransformer(str(folder) if folder.exists() else encoder, trust_remote_code=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise BrainzooError(
            f"Cannot load the sentence encoder '{encoder}' ({str(error).splitlines()[0]:.200}). Give a Hub id while "
            "online, a folder with --set model.encoder=FOLDER, or model.encoder=null to decode labels without one."
        ) from error
