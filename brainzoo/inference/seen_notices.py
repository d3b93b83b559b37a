"""Notices for test trials that are not as new, or not as mixed, as they should be."""

import numpy as np

from brainzoo.common.errors import listing, notify
from brainzoo.common.names import natural_order
from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import first_equal, numbered_by
from brainzoo.data.table import UNNAMED_SUBJECT
from brainzoo.training.fitted import Fitted


def notify_of_known_sentences(fitted: Fitted, data: Dataset) -> None:
    if n_known := fitted.count_seen_sentences(data):
        notify(f"{n_known} of these {len(data)} sentences were trained on.")


def notify_of_overlap(fitted: Fitted, data: Dataset, n_seen: int) -> None:
    if n_seen:
        items = "recordings" if fitted.task == "forecast" else "trials"
        notify(f"The decoder was trained on {n_seen} of these {len(data)} {items}, so this is no test score.")
    known = [subject for subject in data.subjects if data.origin.identify(subject) in fitted.trained_on]
    own_subjects = {subject for each in fitted.history if not each.origin.name for subject in each.subjects}
    if fitted.is_personal:  # nobody takes its score for one of new people
        return
    if (
        own_subjects
        and UNNAMED_SUBJECT in (*data.subjects, *own_subjects)
        and set(known) <= {UNNAMED_SUBJECT}
        and not data.origin.name
    ):
        notify("The decoder may have been trained on this person, since a name is missing. See --read subject=NAME.")
    elif known:
        notify(f"The decoder was trained on these subjects, so this is no score for new people: {listing(known)}.")
    taught = [each for each in fitted.history if each.kind != "pretrain"]
    namesakes = {subject for each in taught for subject in each.subjects} & set(data.subjects) - set(known)
    if namesakes:
        notify(
            f"The decoder was trained on subjects named {listing(natural_order(namesakes))} in another dataset. "
            "These are taken to be other people."
        )


def notify_of_lone_classes(data: Dataset) -> None:
    """For a checkpoint that compares each trial with the others of its person and session."""
    sessions = numbered_by(first_equal(data.identities), first_equal(data.table["session"]))
    n_lone = sum(len(set(data.labels[sessions == each])) == 1 for each in np.unique(sessions))
    if n_lone:
        notify(
            f"The trials of {n_lone} of these people or sessions are all of one class. This checkpoint only compares "
            "a session's trials with each other, so it cannot tell sessions or people apart. If the files are of "
            "one person and sitting, give them one subject and no session."
        )


def people_new_to(encoder: Fitted, data: Dataset) -> Dataset:
    """Outside the named datasets only an unchanged recording is proof, so an equal id gets a notice."""
    new = encoder.of_new_people(data)
    if namesakes := [each for each in new.subjects if new.origin.identify(each) in encoder.trained_on]:
        notify(
            f"The encoder learnt from other recordings of people named {listing(namesakes, 6)}. They count as new "
            "here. If they are the same people, the score may be too high: leave them out with --subject."
        )
    return new
