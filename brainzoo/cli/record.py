import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brainzoo.cli.options import Overrides, Reading, Seed, given, parse_overrides
from brainzoo.cli.output import Output, command, table
from brainzoo.cli.pages import Allowed, Board, BoardOptions, Host, Port, Stream, board_source, wait_at
from brainzoo.common.errors import BrainzooError, listing, notify

if TYPE_CHECKING:
    from brainzoo.live.record.schedule import Schedule
    from brainzoo.live.record.sitting import Sitting

_MOST_REQUEST_BYTES = 200_000_000  # for the uploads of the live page, as in `serve`
_DEMO_SPEEDS = {"eeg": 3.0, "fnirs": 15.0}


@command
def record(
    out: Annotated[Path, typer.Option(help="The BIDS folder. The same command goes on where it stopped.")],
    classes: Annotated[str | None, typer.Option(metavar="A,B", help="The words to imagine. Rest is added.")] = None,
    sentences: Annotated[Path | None, typer.Option(help="A table with a column 'text', and perhaps 'label'.")] = None,
    preset: Annotated[str | None, typer.Option(help="words, sentences, left_right or arithmetic.")] = None,
    trials: Annotated[int | None, typer.Option(help="How many, those of rest included; 100 by default.")] = None,
    modality: Annotated[str | None, typer.Option(metavar="eeg|fnirs", help="Whose timing the trials get.")] = None,
    subject: Annotated[str, typer.Option(help="A code for the person, and not their name.")] = "01",
    session: Annotated[str, typer.Option(help="Another day's sitting gets another.")] = "1",
    stream: Stream = None,
    board: Board = None,
    board_options: BoardOptions = None,
    demo: Annotated[bool, typer.Option("--demo", help="A simulated person answers the cues.")] = False,
    speed: Annotated[float | None, typer.Option(min=0.1, max=100, help="How much faster the demo runs.")] = None,
    reading: Reading = None,
    overrides: Overrides = None,
    seed: Seed = None,
    insist: Annotated[bool, typer.Option("--insist", help="Record a design that our checks would mark.")] = False,
    host: Host = "127.0.0.1",
    port: Port = 8765,
    allowed: Allowed = None,
) -> Output:
    """Lead one person through their trials on a web page, keep them as BIDS, and make their decoder."""
    from brainzoo.common.outputs import claim_folder
    from brainzoo.live.access import TOKEN_VARIABLE, Access
    from brainzoo.live.lsl import LSLSource
    from brainzoo.live.record.design import read_sentences
    from brainzoo.live.record.folder import SittingFolder
    from brainzoo.live.record.person import Person, PersonSource
    from brainzoo.live.record.sitting import Sitting
    from brainzoo.live.server import serving
    from brainzoo.sources.options import ReadOptions

    access = Access(host, os.environ.get(TOKEN_VARIABLE) or None, allowed or ())
    if sum(map(bool, (stream, board, demo))) > 1:
        raise BrainzooError("There is one stream at a time: --stream, --board or --demo.")
    if speed and not demo:
        raise BrainzooError("--speed is for --demo.")
    if classes is not None and sentences:
        raise BrainzooError("Give --classes or --sentences, and not both.")
    source: Any = board_source(board, board_options)
    options = ReadOptions.parse(parse_overrides(reading, flag="--read"))
    changes = read_sentences(sentences) if sentences else {}
    changes |= {} if classes is None else {"classes": [each.strip() for each in classes.split(",")]}
    # A board is EEG, and a stream's name may tell.
    implied = "fnirs" if stream and "nirs" in stream.casefold() else "eeg" if board or sentences else None
    changes |= given(trials=trials, modality=modality) | parse_overrides(overrides, seed)
    is_simulated = demo or bool(source and source.is_simulated)

    with claim_folder(out):
        preset = preset or ("sentences" if sentences else None)
        schedule = _schedule(out, subject, session, preset, changes, implied, is_simulated, insist)
        (folder := SittingFolder(out, schedule)).check()
        person, design = None, schedule.design
        if demo:
            source = PersonSource(person := Person(design), speed or _DEMO_SPEEDS[design.modality])
        source = source or LSLSource(stream or ("EEG" if design.modality == "eeg" else "NIRS"))
        sitting = Sitting(folder, source, options, person.watch if person else None)
        with serving(sitting, [source], access, port, _MOST_REQUEST_BYTES, streams=True) as address:
            wait_at(address, access)
    return _describe(sitting, address)


def _schedule(
    out: Path,
    subject: str,
    session: str,
    preset: str | None,
    changes: dict[str, Any],
    modality: str | None,
    is_simulated: bool,
    insist: bool,
) -> "Schedule":
    from brainzoo.live.record.design import Design
    from brainzoo.live.record.folder import schedule_in
    from brainzoo.live.record.schedule import Schedule

    design = Design.resolve(preset or "words", given(modality=modality) | changes)
    drawn = Schedule.draw(design, subject, session, is_simulated)
    if begun := schedule_in(out, subject, session):
        stated = [*changes, *["name"] * bool(preset)]
        other = [key for key in stated if getattr(design, key) != getattr(begun.design, key)]
        if other := other + ["being simulated"] * (begun.simulated != is_simulated):
            raise BrainzooError(
                f"The sitting {begun.name} in {out} differs in {listing(other)}. Repeat its command to go on, or "
                "choose another --session, --subject or folder."
            )
        return begun
    if drawn.flaws and not insist:
        raise BrainzooError(f"This design would be marked. {' '.join(drawn.flaws)} To record it anyway, add --insist.")
    if len(drawn.trials) != design.trials:
        notify(f"There are {len(drawn.trials)} trials, so that each of {drawn.n_runs} runs has every class as often.")
    return drawn


def _describe(sitting: "Sitting", address: str) -> Output:
    schedule, results, out = sitting.schedule, sitting.review.results, sitting.folder.root
    value = {"address": address, "out": str(out), "n_kept": len(sitting.kept), "n_trials": len(schedule.trials)}
    value |= {"simulated": schedule.simulated, "flaws": list(schedule.flaws), "decoder": None, **results}
    shown: list[Any] = [
        f"{value['n_kept']} of {value['n_trials']} {'simulated ' * schedule.simulated}trials are in {out}."
    ]
    rows = [
        [
            {"all": "all classes", "without_rest": "without rest"}[kind],
            each["n"],
            f"{each['accuracy']:.3f}{'*' * bool(schedule.flaws)}",
            "{:.3f} to {:.3f}".format(*each["interval"]),
            *(f"{each[key]:.3f}" for key in ("chance", "permuted", "p_value")),
        ]
        for kind, each in results.get("overall", {}).items()
    ]
    if rows:
        shown.append(
            table(["each run, from the earlier ones", "n", "accuracy", "95% interval", "chance", "permuted", "p"], rows)
        )
    shown += [f"* Flawed. {flaw}" for flaw in schedule.flaws] + results.get("findings", [])
    is_done = sitting.review.is_finished
    return Output(value, [*shown, f"The decoder is {results['decoder']}" if is_done else "The same command goes on."])
