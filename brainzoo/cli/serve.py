import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from brainzoo.cli.options import LM, Device, Encoder, Reading, Step, given, load, parse_overrides
from brainzoo.cli.output import Output, command
from brainzoo.cli.pages import Allowed, Board, BoardOptions, Host, Port, Stream, board_source, wait_at
from brainzoo.common.errors import BrainzooError

if TYPE_CHECKING:
    from brainzoo.live.replies import Replier


@command
def serve(
    checkpoint: Annotated[str | None, typer.Argument(help="A shipped name, a folder or a Hub id.")] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Show it all on a simulated person.")] = False,
    stream: Stream = None,
    markers: Annotated[str | None, typer.Option(help="The name or type of the stream that starts trials.")] = None,
    triggers: Annotated[list[str] | None, typer.Option("--trigger", help="Only this marker starts a trial.")] = None,
    watch: Annotated[Path | None, typer.Option(help="A folder into which the device writes recordings.")] = None,
    replay: Annotated[str | None, typer.Option(help="A recording to play as if it were a stream.")] = None,
    speed: Annotated[float | None, typer.Option(min=0.01, max=1e4, help="Of the replay; 1 by default.")] = None,
    subject: Annotated[str | None, typer.Option(help="The person, where the checkpoint knows several.")] = None,
    reading: Reading = None,
    sentences: Annotated[Path | None, typer.Option(help="A table of each label's sentence.")] = None,
    questions: Annotated[Path | None, typer.Option(help="A table of follow-up questions by label.")] = None,
    calibrate: Annotated[str | None, typer.Option(help="Labelled trials to calibrate the probabilities on.")] = None,
    threshold: Annotated[float, typer.Option(min=0, max=1, help="Below this probability it abstains.")] = 0.6,
    auto_send: Annotated[bool, typer.Option("--auto-send", help="Send confident sentences without asking.")] = False,
    endpoint: Annotated[
        str | None, typer.Option(help="An OpenAI-compatible address; its key is OPENAI_API_KEY.")
    ] = None,
    chat_model: Annotated[str | None, typer.Option(help="The model to ask at the endpoint.")] = None,
    timeout: Annotated[float, typer.Option(min=0.01, max=3600, help="Seconds to wait for the endpoint.")] = 30,
    local_model: Annotated[
        str | None, typer.Option(help="A chat model to run here: a Hub id, folder or GGUF file.")
    ] = None,
    lm: LM = None,
    encoder: Encoder = None,
    host: Host = "127.0.0.1",
    port: Port = 8765,
    allowed: Allowed = None,
    max_upload: Annotated[float, typer.Option(min=0.001, max=1e4, help="The largest upload, in MB.")] = 200,
    gate: Annotated[str | None, typer.Option(help="A checkpoint that tells a task from rest, to ask first.")] = None,
    device: Device = None,
    step: Step = None,
    publish: Annotated[str | None, typer.Option(metavar="NAME", help="Send each answer to an LSL stream.")] = None,
    adapt: Annotated[bool, typer.Option("--adapt", help="Settle on the trials so far, as on another day.")] = False,
    board: Board = None,
    board_options: BoardOptions = None,
) -> Output:
    """Decode a stream, a folder or uploads on a web page, and hold a conversation."""
    from brainzoo.live.access import TOKEN_VARIABLE, Access

    access = Access(host, os.environ.get(TOKEN_VARIABLE) or None, allowed or ())
    if bool(checkpoint) == demo:
        raise BrainzooError("Give a checkpoint, or --demo.")
    if demo and (sentences or questions or calibrate):
        raise BrainzooError("Sentences, questions and calibration go with a checkpoint; the demo has its own.")
    if sum(map(bool, (stream, board, replay or demo))) > 1 or (markers and not stream):
        raise BrainzooError(
            "There is one stream at a time: --stream, with its --markers, or --board, or --replay, or --demo."
        )
    if step is not None and (markers or triggers):
        raise BrainzooError("--step decodes without cues, so it does not go with --markers or --trigger.")

    from brainzoo.decoder import load_pretrained
    from brainzoo.live import demo as simulated
    from brainzoo.live.conversation import Conversation
    from brainzoo.live.interpreter import Script
    from brainzoo.live.lsl import LSLSource
    from brainzoo.live.outlet import AnswerOutlet
    from brainzoo.live.replay import Replay
    from brainzoo.live.server import Source, serving
    from brainzoo.live.session import Session
    from brainzoo.live.watch import Watch
    from brainzoo.sources.options import ReadOptions

    replier, script = _replier(endpoint, chat_model, timeout, local_model), Script.read(sentences, questions)
    sources: list[Source] = [*([Watch(watch)] if watch else []), *([LSLSource(stream, markers)] if stream else [])]
    sources += [source] if (source := board_source(board, board_options)) else []
    if checkpoint:
        decoder = load_pretrained(checkpoint, lm=lm, encoder=encoder)
        if calibrate:
            trials = load(calibrate, None, None, reading, decoder)
            trials = trials.subject(subject) if subject and len(trials.subjects) > 1 else trials
            decoder = decoder.with_calibrated_probabilities(trials)
    else:
        (decoder, run), script = simulated.simulated_person(), simulated.SCRIPT
        replier = replier or simulated.PreparedAnswers()
        sources += [] if replay else [Replay(run, speed or simulated.SPEED, loop=True)]
    options = ReadOptions.parse(parse_overrides(reading, flag="--read") | given(subject=subject))
    conversation, first = Conversation(replier, threshold, auto_send), load_pretrained(gate) if gate else None
    outlet = None if publish is None else AnswerOutlet(publish)
    session = Session(decoder, conversation, script, options, triggers or (), first, step, outlet, adapt)
    sources += [Replay(session.load(replay), speed or 1)] if replay else []

    session.simulated |= bool(source and source.is_simulated)
    streams = bool(stream or board or replay or demo)
    with serving(session, sources, access, port, round(1e6 * max_upload), streams) as address:
        wait_at(address, access)
        turns = session.conversation.turns()
    return Output({"address": address, "turns": turns}, [f"Stopped after {len(turns)} trials."])


def _replier(endpoint: str | None, model: str | None, timeout: float, local: str | None) -> "Replier | None":
    from brainzoo.live.replies import Endpoint, LocalModel

    if bool(endpoint) != bool(model) or (endpoint and local):
        raise BrainzooError("Replies come from --endpoint with --chat-model, or from --local-model.")
    return Endpoint(endpoint, model, timeout) if endpoint and model else LocalModel(local) if local else None
