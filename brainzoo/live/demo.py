"""A simulated person, their decoder and a stand-in for a chat model, so that the page runs with nothing else."""

import tempfile

from brainzoo.common.errors import without_notices
from brainzoo.data.dataset import Dataset
from brainzoo.decoder import Decoder, create_model
from brainzoo.live.interpreter import Script
from brainzoo.live.replies import Messages
from brainzoo.sources.load import load_dataset
from brainzoo.sources.simulation.design import SENTENCES
from brainzoo.sources.simulation.folder import simulate

SPEED = 8.0
SCRIPT = Script(SENTENCES)
_ANSWERS = {
    "call": "I would ring her at seven. Shall I leave a message if she is out?",
    "restaurant": "A corner table on Friday at eight is usually quiet. Shall I look for one?",
    "venus": "Its thick air of carbon dioxide lets sunlight in and hardly any heat out.",
}


class PreparedAnswers:
    name = "prepared answers, and no chat model"

    def reply(self, messages: Messages) -> str:
        return next(_ANSWERS[label] for label, sentence in SENTENCES.items() if sentence == messages[-1]["content"])


def simulated_person() -> tuple[Decoder, Dataset]:
    """Three runs train a decoder, a fourth calibrates its probabilities, and a fifth is left to replay."""
    with tempfile.TemporaryDirectory() as folder, without_notices():
        files = simulate(folder, runs=5, pairs=24, effects={"task": 0.4})
        decoder = create_model("logistic", recipe="live").fit(files[:3])
        return decoder.with_calibrated_probabilities(files[3]), load_dataset(files[4])
