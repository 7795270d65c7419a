"""A component that follows a fit, or a model with given parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from bayes_degrade.arrays import (
    UNTHINNED,
    BoolArray,
    Draws,
    FloatArray,
    IntArray,
    chunks,
    count_draws,
    take_draws,
    thin_draws,
)
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.model.covariates.predictor import on_edges
from bayes_degrade.prediction.curves import steady_draws
from bayes_degrade.prediction.life import typical_time
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.processes.constant_rates import ConstantRates
from bayes_degrade.processes.jumps import TooManyJumps
from bayes_degrade.processes.protocol import Dynamics, Future, Memoryless, Start
from bayes_degrade.systems.behaviour import Picks, View, WithMemory, fingerprint, first_states

NEVER = -100.0
"""The log multiplier that stands for a rate of 0."""


@dataclass(frozen=True, eq=False)
class FitBehaviour:
    """The ``Behaviour`` of one asset under a fit."""

    fit: Fit
    shares: FloatArray
    clock: float
    repairs: bool
    own: Draws | None = None
    """Its parameters under its covariates. By default they are the reference asset's."""
    future: Future | None = None
    """Effects that change its rates from time 0 on, as drift does; and planned work. One course."""
    dearness = 20.0

    @cached_property
    def _key(self) -> str:
        return fingerprint(self.fit.draws)

    @cached_property
    def _draws(self) -> Draws:
        draws = self.own or steady_draws(self.fit, "the components of a system")
        off = [] if self.repairs else [p for p in draws if p.startswith("repair_")]
        return {**draws, **{name: 0.0 * draws[name] for name in off}}

    @property
    def _dynamics(self) -> Dynamics:
        return self.fit.model.dynamics

    @property
    def _is_memoryless(self) -> bool:
        return isinstance(self._dynamics, Memoryless) and self.future is None

    @cached_property
    def sources(self) -> Mapping[str, int]:
        n_draws = count_draws(self._draws)
        return {self._key: n_draws} if n_draws > 1 else {}

    @cached_property
    def jumps(self) -> BoolArray:
        return self._dynamics.jumps({name: v.max(axis=0) for name, v in self._draws.items()})

    @cached_property
    def views(self) -> frozenset[View]:
        """With a memory, the next or the previous state is known only where there is no choice."""
        if self._is_memoryless:
            return frozenset(("state", "next", "previous"))
        if self.future and (self.future.interventions or not self.fit.model.process.by_transition):
            return frozenset()
        stays = self._dynamics.time_in_state(thin_draws(self._draws, 256))
        worsens = np.triu(self.jumps).any(axis=1)
        known: dict[View, object] = {
            "state": True,
            "next": self.jumps.sum(axis=1).max() <= 1 and np.isfinite(stays[:, worsens]).all(),
            "previous": self.jumps.sum(axis=0).max() <= 1,
        }
        return frozenset(view for view, exact in known.items() if exact)

    @property
    def step(self) -> float | None:
        return self.fit.model.process.step

    @cached_property
    def typical(self) -> float:
        return typical_time(self.fit)

    def chances(self, picks: Picks, times: FloatArray) -> FloatArray:
        return self.shares @ self._matrices(picks, times, np.zeros(len(self.shares), dtype=bool))

    def pairs(self, view: View, picks: Picks, times: FloatArray, chances: FloatArray) -> FloatArray:
        if self._is_memoryless:
            rates = cast(Memoryless, self._dynamics).intensities(self._picked(picks), True)
            if view == "previous":
                return self._with_previous(rates, times)
            shares = rates / np.maximum(rates.sum(axis=2, keepdims=True), 1e-300)
            return chances[..., np.newaxis] * shares[:, np.newaxis]
        if view == "next":
            return chances[..., np.newaxis] * self.jumps
        moved = chances.copy()
        for state in (self.shares * self.jumps.any(axis=0)).nonzero()[0]:
            stayed = self._matrices(picks, times, np.arange(len(self.shares)) != state)
            moved[..., state] -= self.shares[state] * stayed[..., state, state]
        return moved.clip(0)[..., np.newaxis] * self.jumps.T

    def staying(self, picks: Picks, times: FloatArray, stops: BoolArray) -> FloatArray:
        return self.shares @ self._matrices(picks, times, stops) @ ~stops

    def write_paths(
        self,
        pick: Mapping[str, int],
        n_paths: int,
        horizon: float,
        rng: np.random.Generator,
        time: FloatArray,
        state: IntArray,
    ) -> IntArray | None:
        values = {name: v[pick.get(self._key, 0)] for name, v in self._draws.items()}
        start = Start(first_states(self.shares, n_paths, rng), self.clock, len(time))
        future = self.future and self.future._replace(course=np.zeros(n_paths, np.int64))
        until = np.full(n_paths, horizon)
        try:
            paths = self._dynamics.simulate(values, until, rng, future, start=start)
        except TooManyJumps:
            return None
        if len(paths.age) > len(time):
            return None
        time[: len(paths.age)], state[: len(paths.age)] = paths.age, paths.state
        return np.bincount(paths.asset, minlength=n_paths)

    def _picked(self, picks: Picks) -> Draws:
        return take_draws(self._draws, picks[self._key]) if self.sources else self._draws

    def _matrices(self, picks: Picks, times: FloatArray, stops: BoolArray) -> FloatArray:
        draws = self._picked(picks)
        if self.future is None:
            return self._dynamics.transition_probabilities(draws, times, True, stops, self.clock)
        graph, future, states = self._dynamics.graph, self.future, np.arange(len(stops))

        def effects(draws: Draws, patterns: IntArray) -> FloatArray:
            """With the edges out of the ``stops`` slowed to nothing."""
            found = future.effects(draws, patterns)
            if found.shape[-1] <= len(graph.transitions):
                found = on_edges(found, graph, False, NUMPY)
            return np.where(stops[graph.edges(repairs=True)[0]], NEVER, found)

        own = future._replace(effects=effects) if stops.any() else future
        parts = (slice(n, n + UNTHINNED) for n in range(0, count_draws(draws), UNTHINNED))
        each = (self._dynamics.outlook(take_draws(draws, at), own, self.clock) for at in parts)
        return np.concatenate([o.states_by_draw(times, states, True) for o in each]).swapaxes(1, 2)

    def _with_previous(self, rates: FloatArray, times: FloatArray) -> FloatArray:
        chain, n_states = WithMemory(self.jumps), len(self.shares)
        (edges, jump), size = chain.edges, len(chain.now)
        found = np.zeros((len(rates), len(times), size))
        if len(jump):
            chains = ConstantRates(rates[:, self.jumps][:, jump], edges, size)
            for part in chunks(len(rates), len(times) * size**2):
                found[part] = self.shares @ chains[part].matrices(times)[:, :, :n_states]
        return chain.pairs(found)
