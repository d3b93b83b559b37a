"""What `finetune` does with `--add`."""

from typing import TYPE_CHECKING, Any

from brainzoo.cli.output import Output, scores_table

if TYPE_CHECKING:
    from brainzoo.data.dataset import Dataset
    from brainzoo.decoder import Decoder
    from brainzoo.training.journal import Journal


def add_trials(decoder: "Decoder", data: "Dataset", trials: int, journal: "Journal") -> tuple["Decoder", Output]:
    """It adds the first new trials, and scores the later ones before and after."""
    from brainzoo.common.errors import without_notices
    from brainzoo.training.adding import kept_by

    is_new = kept_by(decoder.fitted).are_new(data)
    new = (data[is_new] if is_new.any() else data).grouped_for(decoder.fitted.recipe.timing.seconds)
    first, later = new.calibration_split(min(trials, len(new)))
    grown = decoder.add_trials(first, journal=journal)
    n_before, n_now = (each.fitted.history[-1].n_trials for each in (decoder, grown))
    is_regressor = decoder.task == "regress"
    scores: dict[str, Any] = {"before": None, "after": None}
    if len(later):
        scores["after"] = grown.evaluate(later)
        with without_notices():
            scores["before"] = (
                decoder.evaluate(later) if is_regressor or set(later.labels) <= set(decoder.labels) else None
            )
    value = {
        "n_added": n_now - n_before,
        "n_train": n_now,
        "n_test": len(later),
        "chance": scores["after"] and scores["after"].chance,
        "flaws": list(scores["after"].flaws) if scores["after"] else [],
        **{
            key: {name: each and each[key] for name, each in scores.items()}
            for key in ("r" if is_regressor else "accuracy", "interval", "permuted")
        },
    }
    shown = [
        f"Added {n_now - n_before} trials to the decoder's {n_before}.",
        *[scores_table(scores)] * bool(len(later)),
    ]
    return grown, Output(value, shown)
