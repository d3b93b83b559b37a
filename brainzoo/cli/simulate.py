from pathlib import Path
from typing import Annotated

import typer

from brainzoo.cli.options import parse_overrides
from brainzoo.cli.output import Output, command


@command
def simulate(
    out: Annotated[Path, typer.Option(help="A new folder for the recordings.")],
    modality: Annotated[str, typer.Option(metavar="fnirs|eeg", help="Raw SNIRF, or EEG as FIF.")] = "fnirs",
    subjects: Annotated[int, typer.Option(help="How many people.")] = 1,
    runs: Annotated[int, typer.Option(help="Files per person.")] = 4,
    trials: Annotated[int, typer.Option(help="Trials per file.")] = 24,
    effect: Annotated[
        list[str] | None,
        typer.Option(metavar="PERIOD=SIZE", help="The class effect in baseline, cue or task. Default: task=1."),
    ] = None,
    pairs: Annotated[int, typer.Option(help="fNIRS optode pairs, two channels each.")] = 194,
    individuality: Annotated[float, typer.Option(help="From 0, where people respond alike, to 1.")] = 0.5,
    seed: Annotated[int, typer.Option(help="Another seed gives new runs of the same people.")] = 0,
    paradigm: Annotated[
        str, typer.Option(metavar="sentences|keywords", help="Three fixed sentences, or a new one for each trial.")
    ] = "sentences",
) -> Output:
    """Write simulated recordings with a known answer."""
    from brainzoo.sources.simulation.folder import simulate as write

    sizes = {"subjects": subjects, "runs": runs, "trials": trials, "pairs": pairs}
    effects = parse_overrides(effect, flag="--effect")
    files = write(
        out, modality=modality, paradigm=paradigm, effects=effects, individuality=individuality, seed=seed, **sizes
    )
    value = {"out": str(out), "simulated": True, "files": list(map(str, files))}
    return Output(value, [f"Wrote {len(files)} simulated recordings to {out}"])
