"""Slow, plain computations that share no code with the package. States are counted from 0."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm


def generator(n_states, pairs, rates):
    """Q, from pairs of states that are counted from 1."""
    q = np.zeros((n_states, n_states))
    for (i, j), rate in zip(pairs, rates, strict=True):
        q[i - 1, j - 1] = rate
    return q - np.diag(q.sum(axis=1))


def confusion_matrix(n_states, pairs, chances):
    return np.eye(n_states) + generator(n_states, pairs, chances)


@dataclass
class Hidden:
    """A hidden Markov model, written out as its definition."""

    q: np.ndarray
    errors: np.ndarray
    first: np.ndarray
    exact: set = field(default_factory=set)
    carry_over: float = 0.0
    gross: float = 0.0

    def move(self, gap, entering):
        """Over a gap, no exact state is entered, unless at its very end."""
        unrecorded = self.q.copy()
        for j in self.exact:
            unrecorded[np.arange(len(self.q)) != j, j] = 0
        p = expm(unrecorded * gap)
        return p @ (self.q - np.diag(np.diag(self.q))) if entering else p

    def chance(self, state, rating, before, verified):
        """Of a rating, which is a set of states."""
        if verified or state in self.exact or rating <= self.exact:
            return float(state in rating)
        judged = set(range(len(self.q))) - self.exact
        fresh = (1 - self.gross) * self.errors[state, list(rating)].sum()
        fresh += self.gross * len(rating & judged) / len(judged)
        if before is None or before <= self.exact:
            return fresh
        return (1 - self.carry_over) * fresh + self.carry_over * (rating == before)

    def paths(self, times, ratings, verified=None):
        """Every path of true states, with its joint probability with the ratings."""
        verified = verified or [False] * len(times)
        befores = [None, *ratings[:-1]]
        moves = [
            self.move(gap, rating <= self.exact and rating != before)
            for gap, rating, before in zip(np.diff(times), ratings[1:], ratings, strict=False)
        ]
        rows = list(zip(ratings, befores, verified, strict=True))
        chances = [[self.chance(s, *row) for s in range(len(self.q))] for row in rows]
        return {
            path: self.first[path[0]]
            * np.prod([move[i, j] for move, i, j in zip(moves, path, path[1:], strict=False)])
            * np.prod([chance[state] for chance, state in zip(chances, path, strict=True)])
            for path in itertools.product(*(np.flatnonzero(chance) for chance in chances))
        }

    def marginals(self, *history):
        """(rating, state), given the whole history."""
        paths = self.paths(*history)
        weights = np.array(list(paths.values()))
        return np.tensordot(weights / weights.sum(), np.eye(len(self.q))[np.array(list(paths))], 1)
