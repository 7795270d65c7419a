"""Statements on how single stays spread, as statements on their mean and their shape."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from bayes_degrade.model.priors.section import Entry, Priors
from bayes_degrade.model.priors.statements import Statement
from bayes_degrade.processes.quantities import Stay
from bayes_degrade.states import rating_key
from bayes_degrade.text import listing, percent

NAME = "stay"
DOUBT = 0.2
"""By default, the standard deviation of the logs of the mean and of the shape."""
WORST_MISS = 0.05


@dataclass(frozen=True, eq=False)
class Implied(Statement):
    """A statement that follows from another, which is the one that it prints."""

    said: str

    def __str__(self) -> str:
        return self.said


def with_stays(priors: Priors, stays: Sequence[Stay], shapes: tuple[float, float]) -> Priors:
    """The priors, with each entry on ``stay`` replaced by what it implies."""
    own = [entry for entry in priors.entries if entry.name == NAME]
    chosen: dict[tuple[str | None, Stay], Entry] = {}
    # One with a label comes later, and so overrides one with none.
    for entry in sorted(own, key=lambda entry: entry.label is not None):
        chosen |= {(entry.expert, stay): entry for stay in _named(entry, stays)}
    implied = [e for (_, stay), entry in chosen.items() for e in _implied(entry, stay, shapes)]
    return replace(priors, entries=(*(e for e in priors.entries if e.name != NAME), *implied))


def _named(entry: Entry, stays: Sequence[Stay]) -> list[Stay]:
    labels = list(dict.fromkeys(label for stay in stays for label in stay.labels))
    if entry.position is not None:
        raise entry.statement.fault(f"is a list. Give each its label, as in `{NAME}.{labels[0]}`")
    if entry.label is None:
        return list(stays)
    found = [s for s in stays if rating_key(entry.label) in map(rating_key, s.labels)]
    if not found:
        raise entry.statement.fault(
            f"is on nothing that this model has. `{NAME}` has the labels {listing(labels, 50)}"
        )
    return found


def _implied(entry: Entry, stay: Stay, shapes: tuple[float, float]) -> Iterator[Entry]:
    """The mean and the shape are each log-normal, around those that meet the figures."""
    statement = entry.statement
    if statement.n_facts < 2 or {"distribution", "within", "per"} & statement.keys.keys():
        raise statement.fault(
            "needs two figures on single stays and no more than `doubt` beside them, as in "
            "{ mean = 20, q10 = 12 }. Their distribution is `sojourn` under [process]"
        )
    chances, values = np.array(statement.points).T
    values = np.append(values, [] if statement.mean is None else statement.mean)
    if (values <= 0).any():
        raise statement.fault(f"has {values.min():g}, but a stay must be above 0")

    def log_means(log_shape: float) -> np.ndarray:
        """The mean that each figure implies."""
        ratios = np.append(stay.quantile(np.exp(log_shape), chances), 1.0)[: len(values)]
        return np.log(values / ratios.clip(1e-300))

    grid = np.log(np.geomspace(shapes[0], shapes[1], 200))
    # An upper percentile and a mean can suit two shapes. The one with less spread is taken.
    spread = np.diff([np.log(stay.quantile(np.exp(at), np.array([0.25, 0.75]))) for at in grid])[
        :, 0
    ]
    misses = np.array([np.ptp(log_means(at)) for at in grid])
    dips = np.flatnonzero(
        (misses <= np.append(misses[1:], np.inf)) & (misses <= np.append(np.inf, misses[:-1]))
    )
    fits = [
        minimize_scalar(
            lambda at: np.var(log_means(at)),
            bounds=grid[[max(n - 1, 0), min(n + 1, 199)]],
            options={"xatol": 1e-10},
        )
        for n in dips[np.argsort(spread[dips])]
    ]
    best = min(fits, key=lambda found: max(found.fun, 1e-12)).x
    miss = np.abs(log_means(best) - log_means(best).mean()).max()
    if miss > WORST_MISS:
        raise statement.fault(
            "cannot be met: the nearest stay of this kind misses a figure by "
            f"{percent(min(miss, 1))}. Check the figures against each other, or give just two"
        )
    doubt, mean = statement.keys.get("doubt", DOUBT), log_means(best).mean()
    for key, centre in ((stay.mean, mean), (stay.shape, best)):
        keys = {"distribution": "LogNormal", "mu": round(float(centre), 6), "sigma": doubt}
        name, _, label = key.partition(".")
        yield Entry(
            name,
            label,
            Implied(keys, statement.place, f"single stays with {statement}"),
            entry.expert,
        )
