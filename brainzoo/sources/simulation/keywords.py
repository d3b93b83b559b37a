"""MindSpeech's paradigm: a topic and keywords are given, and the person imagines a sentence with them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from brainzoo.sources.labelling.events import Events

TOPICS = {
    "animals": ("dog", "cat", "horse", "rabbit", "sheep", "tiger"),
    "food": ("bread", "cheese", "soup", "rice", "apple", "cake"),
    "music": ("piano", "guitar", "drum", "violin", "choir", "melody"),
    "space": ("moon", "planet", "rocket", "comet", "galaxy", "orbit"),
    "travel": ("train", "hotel", "airport", "ticket", "suitcase", "ferry"),
    "weather": ("rain", "snow", "wind", "storm", "fog", "thunder"),
}
KEYWORDS = tuple(word for words in TOPICS.values() for word in words)
# No opening belongs to a topic, so the context gives nothing away.
OPENINGS = ("I often think", "We will talk", "She was reading", "They never asked", "He is writing", "You may dream")
ENDINGS = ("about the {} and the {}.", "about a {} near some {}.", "about that {} with this {}.")
KEYWORD_SHARE = 0.5  # of a keyword's response, against its topic's


def with_sentences(events: Events, rng: np.random.Generator) -> Events:
    """Each event's label is its topic. It gets two of that topic's keywords in a sentence."""
    contexts = rng.choice(OPENINGS, len(events))
    texts = [
        f"{context} {rng.choice(ENDINGS).format(*rng.choice(TOPICS[topic], 2, replace=False))}"
        for context, topic in zip(contexts, events.labels, strict=True)
    ]
    return replace(events, columns={"text": np.array(texts), "context": contexts})


def keywords_in(text: str) -> list[str]:
    return [word for word in (each.strip(".,;:!?") for each in text.lower().split()) if word in KEYWORDS]


def topics_of(texts: Iterable[str]) -> np.ndarray:
    """The topic of each text's first keyword, or '' where it has none."""
    topic_of = {word: topic for topic, words in TOPICS.items() for word in words}
    return np.array([next(map(topic_of.get, keywords_in(text)), "") for text in texts])
