"""A small system of Markov units as one large chain, solved by brute force."""

import itertools

import numpy as np
from scipy.linalg import expm


def with_memory(rates):
    """The states (previous, now) of one unit, and their generator. At first previous is now."""
    states = [(a, b) for a, b in np.ndindex(rates.shape) if a == b or rates[a, b]]
    moves = np.array([[rates[b, d] * (b == c != d) for c, d in states] for _, b in states])
    return states, moves - np.diag(moves.sum(axis=1))


def brute_force(units, function, demand, time):
    """``units`` has (rates, values, first state). Give the system's quantities, and each unit's."""
    pairs = []
    for rates, _, first in units:
        states, generator = with_memory(rates)
        pairs.append(np.zeros(rates.shape))
        pairs[-1][*zip(*states, strict=True)] = expm(generator * time)[states.index((first, first))]
    cases = list(itertools.product(*(range(len(values)) for _, values, _ in units)))
    whole = dict.fromkeys(["expected_state", "availability"], 0.0)
    each, works = [{} for _ in units], []
    for case in cases:
        values = [unit[1][state] for unit, state in zip(units, case, strict=True)]
        chances = [pair[:, state].sum() for pair, state in zip(pairs, case, strict=True)]
        now, chance = function(values), np.prod(chances)
        works.append(now >= demand)
        whole["expected_state"] += chance * now
        whole["availability"] += chance * works[-1]
        for n, ((rates, worth, _), state) in enumerate(zip(units, case, strict=True)):
            other = np.array([function([*values[:n], v, *values[n + 1 :]]) for v in worth])
            size = abs(other - now).round(9)
            ahead = rates[state] / (rates[state].sum() or 1)
            behind = pairs[n][:, state] / (chances[n] or 1)
            best, worst = other[[np.argmax(worth), np.argmin(worth)]] >= demand
            found = {
                "expected_state": values[n],
                "importance_next": ahead @ (size > 0),
                "importance_next_physical": ahead @ size,
                "importance_previous": behind @ (size > 0),
                "importance_previous_physical": behind @ size,
                "importance_birnbaum": int(best) - int(worst),
            }
            each[n] = {name: each[n].get(name, 0) + chance * v for name, v in found.items()}
    joint = np.zeros((1, 1))
    for rates, _, _ in units:
        own = rates - np.diag(rates.sum(axis=1))
        joint = np.kron(joint, np.eye(len(own))) + np.kron(np.eye(len(joint)), own)
    start, works = cases.index(tuple(unit[2] for unit in units)), np.array(works)
    whole["reliability"] = expm(joint * works[:, None] * time)[start] @ works
    return whole, each
