"""Working out the scale of states from the ratings, where the user has not given it."""

import numpy as np

from bayes_degrade.errors import InputError
from bayes_degrade.records.cells import parse_numbers
from bayes_degrade.records.inspections import Inspections
from bayes_degrade.states import MOST_STATES, Label, States, rating_key
from bayes_degrade.text import counted, listing

USUAL_WORDS = [
    "new",
    "excellent",
    "very good",
    "good",
    "satisfactory",
    "fair",
    "poor",
    "very poor",
    "bad",
    "very bad",
    "serious",
    "critical",
    "failed",
]

GIVE_THEM = "List the states from best to worst with --states, or with `order` under [states]."


def guess_states(records: Inspections) -> tuple[States, str]:
    """The scale, and a note that says what was assumed.

    Ratings must be numbers, single letters or usual words such as "good". Numbers and letters are
    taken to worsen in the direction in which most changes go.
    """
    rated = ~records.unrated & ~np.isnan(records.time) & (records.asset >= 0)
    rows = np.flatnonzero(rated)
    rows = rows[np.lexsort((records.time[rows], records.asset[rows]))]
    ratings = records.rating[rows].remove_unused_categories()
    written = {rating_key(text): text for text in ratings.categories}
    place = f"{records.table.name}: the column '{records.settings.state}'"
    if not 2 <= len(written) <= MOST_STATES:
        raise InputError(
            f"{place} has {counted(len(written), 'different rating')}, so its scale cannot be "
            f"worked out. {GIVE_THEM}"
        )
    if set(written) <= set(USUAL_WORDS):
        return _assume([written[word] for word in USUAL_WORDS if word in written], "")

    labels: dict[str, Label]
    if np.isfinite(parse_numbers(records.column("state").iloc[rows])).all():
        values = {key: float(key) for key in sorted(written, key=float)}
        labels = {key: int(v) if v.is_integer() else v for key, v in values.items()}
    elif all(len(key) == 1 and key.isalpha() for key in written):
        labels = {key: written[key] for key in sorted(written)}
    else:
        raise InputError(
            f"{place} has the ratings {listing(written.values())}, whose order is not known.\n"
            f'{GIVE_THEM} Put any that mean "not rated" in --missing.'
        )

    positions = [list(labels).index(rating_key(text)) for text in ratings.categories]
    changes = np.diff(np.array(positions)[ratings.codes])[np.diff(records.asset[rows]) == 0]
    up, down = int((changes > 0).sum()), int((changes < 0).sum())
    if up == down:
        raise InputError(
            f"{place} rises {counted(up, 'time')} and falls as often between one inspection of an "
            f"asset and its next, so the direction of its scale is not known. {GIVE_THEM}"
        )
    order = list(labels.values())[:: 1 if up > down else -1]
    return _assume(order, f", as {max(up, down):,} of {counted(up + down, 'change')} go that way")


def _assume(order: list[Label], reason: str) -> tuple[States, str]:
    note = (
        f"Assumed that the states run from best to worst as {listing(order, MOST_STATES)}{reason}. "
        f"State {order[-1]} counts as failure."
    )
    return States(tuple(order)), note
