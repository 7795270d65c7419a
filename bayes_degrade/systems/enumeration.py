"""Any structure of a few independent units, exactly: by a sum over all their states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.sparse import csr_array

from bayes_degrade.arrays import FloatArray
from bayes_degrade.systems.layout import Layout
from bayes_degrade.systems.trees import Solution

MOST_CASES = 2**16


@dataclass(frozen=True, eq=False)
class Enumeration:
    """It has the methods of a ``TreeSolver``."""

    layout: Layout

    @cached_property
    def cost(self) -> float:
        n_units = self.layout.counts.sum()
        n_cases = math.prod(self._sizes) if n_units <= math.log2(MOST_CASES) else np.inf
        return n_cases * n_units / 2 if n_cases <= MOST_CASES else np.inf

    @cached_property
    def levels(self) -> FloatArray:
        return np.unique(self._table)

    def solve(self, chances: Sequence[FloatArray], effects: bool) -> Solution:
        layout, table = self.layout, self._table
        each = [chances[component] for component in layout.units.component]
        place = np.searchsorted(self.levels, table.ravel())
        by_level = csr_array((np.ones(table.size), (place, np.arange(table.size))))
        found = [np.zeros((3, *own.shape, own.shape[1])) for own in chances]
        for unit, component in enumerate(layout.units.component if effects else ()):
            rest = _joint([np.ones((len(each[0]), 1)), *each[:unit], *each[unit + 1 :]])
            own = np.moveaxis(table, unit, -1).reshape(rest.shape[1], -1)
            size, works = abs(own[:, :, None] - own[:, None]), 1.0 * (own >= layout.demand)
            outcomes = np.stack([size > 0, size, works[:, None] - works[:, :, None]])
            mean = rest @ outcomes.reshape(3, len(own), -1) / layout.counts[component]
            found[component] += mean.reshape(found[component].shape)
        return Solution((by_level @ _joint(each).T).T, found)

    @cached_property
    def _sizes(self) -> list[int]:
        return [len(self.layout.values[component]) for component in self.layout.units.component]

    @cached_property
    def _table(self) -> FloatArray:
        """The value of the whole, with an axis for each unit's state."""
        states, units = np.indices(self._sizes).reshape(len(self._sizes), -1).T, self.layout.units
        return self.layout.evaluate(units.values[units.component, states]).reshape(self._sizes)


def _joint(chances: Sequence[FloatArray]) -> FloatArray:
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), chances)
