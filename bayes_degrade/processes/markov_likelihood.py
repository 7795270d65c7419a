"""The likelihood of a continuous-time Markov chain whose rates are constant over each leg."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np

from bayes_degrade.arrays import BoolArray, Draws, FloatArray, IntArray, Tensor
from bayes_degrade.kernels import interpolation, many_patterns, markov, padded_matrices
from bayes_degrade.kernels.forward import ENDING
from bayes_degrade.kernels.uniformization import reachable
from bayes_degrade.processes.backend import NUMPY, Backend, BoundKernel
from bayes_degrade.processes.blocks import arrange_blocks, has_many_patterns
from bayes_degrade.processes.chains import Chain
from bayes_degrade.processes.constant_rates import ConstantRates
from bayes_degrade.processes.forest import Forest, grow_forest
from bayes_degrade.processes.forest_likelihood import ForestLikelihood, Steps
from bayes_degrade.processes.homogeneous import Homogeneous
from bayes_degrade.processes.parts import Parts, telescoped
from bayes_degrade.processes.protocol import Observer, Tables
from bayes_degrade.processes.step_kinds import FEWEST_PATTERNS, StepKinds
from bayes_degrade.processes.sweeps import Blocks, SweptKernel, can_sweep

FEWEST_NODES = 4000
"""A smaller forest is not worth compiling a quicker kernel for."""
FEW_GAPS = 8

Rates: TypeAlias = Callable[[Mapping[str, Tensor], Tensor | None, Backend], Tensor]
"""(pattern, edge), from the values and ``Tables.effects``."""


class ChainLikelihood(ForestLikelihood):
    """The likelihood of a chain whose rates are constant over each leg.

    Between two rows there is no entry into an exact state, or it would have a row. So a jump into
    one that can be left again leads to an extra state, which no rating matches. A row that records
    an entry into j has the emission q[:, j], the rate of entering it from each state.
    """

    in_steps = False
    """Whether the gaps are whole steps, and the rates are the probabilities in one."""

    def __init__(
        self, dynamics: Chain, observer: Observer, rates: Rates, forest: Forest | None = None
    ) -> None:
        evidence, graph, n_states = observer.evidence, dynamics.graph, len(dynamics.graph.states)
        super().__init__(dynamics, observer, forest or grow_forest(evidence))
        self.rates = rates
        self._copies: dict[int, tuple[IntArray, tuple[np.ndarray, ...]]] = {}

        source, target = graph.edges(repairs=True)
        unrecorded = evidence.exact[target] & (np.isin(target, source) | self._revived[target])
        self.edges = np.stack([source, np.where(unrecorded, n_states, target)])
        width = n_states + int(unrecorded.any())
        self.size, layers = width * self.n_layers, range(self.n_layers)
        self.edges = np.hstack([self.edges + layer * width for layer in layers])

        histories = evidence.histories
        entered = np.full(evidence.n_kinds, -1)
        entered[evidence.kind[histories.entry]] = evidence.settled[histories.entry]
        pattern = np.zeros(evidence.n_kinds, dtype=np.int64)
        last_legs = np.searchsorted(evidence.legs.rating, np.flatnonzero(histories.entry), "right")
        pattern[evidence.kind[histories.entry]] = evidence.legs.pattern[last_legs - 1]
        kind, edge = np.nonzero(entered[:, np.newaxis] == target)
        self.rated = np.repeat(entered[:, np.newaxis] < 0, n_states, axis=1).astype(np.float64)
        self.enters = np.zeros_like(self.rated)
        self.entering_edge = np.zeros(self.rated.shape, dtype=np.int64)
        self.enters[kind, source[edge]] = 1.0
        self.entering_edge[kind, source[edge]] = pattern[kind] * len(source) + edge

    def log_likelihood(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        tables = self.observer.tables(values, xp)

        def general() -> Tensor:
            return xp.call(self._kernel, *self.inputs(values, tables, xp))

        def interpolated(insist: bool) -> Tensor:
            steps, counts = self._steps
            data = *steps[:-1], counts, np.empty(0), np.array([insist])
            kernel = BoundKernel(interpolation.evaluated, data, self.size)
            found = xp.call(kernel, *self.flat_inputs(values, tables, xp))
            if self._longer is None:
                return found
            kernel, _, patterns = self._longer
            return found + xp.call(kernel, *self.inputs(values, _of(tables, patterns, xp), xp))

        def swept(_: bool) -> Tensor:
            return xp.call(cast(BoundKernel, self._swept), *self.inputs(values, tables, xp))

        if len(self.forest.nodes) < FEWEST_NODES:
            return general()
        if self.interpolates(tables):
            return xp.either(interpolated, general)
        return xp.either(swept, general) if self._swept else general()

    def parts(self, draws: Draws | None, group: IntArray) -> Parts:
        found, forest = super().parts(draws, group), self.forest
        if len(forest.nodes) < FEWEST_NODES or not self._has_plain_steps:
            return found
        used = telescoped(group, forest.node, forest.before)[1]
        if not len(single := used[forest.depth[used] == 1]):
            return found
        steps = self.step_kinds(single)
        longer = self._beyond_steps(np.bincount(used, minlength=len(forest.nodes)).astype(float))

        def terms(values: Mapping[str, FloatArray]) -> FloatArray:
            tables, logs = self.observer.tables(values, NUMPY), np.empty(len(steps.node))
            if not self.interpolates(tables):
                return found.terms(values)
            data = *steps[:-1], np.empty(0), logs, np.array([False])
            kernel = BoundKernel(interpolation.evaluated, data, self.size)
            if np.isnan(kernel.value(*self.flat_inputs(values, tables, NUMPY))):
                return found.terms(values)
            by_node = np.empty(len(forest.nodes))
            by_node[steps.node] = logs
            if longer:
                swept, ends, patterns = longer
                rest = swept.logs(*self.inputs(values, _of(tables, patterns, NUMPY), NUMPY))
                if rest is None:
                    return found.terms(values)
                by_node[ends] = rest
            return by_node[used]

        return found._replace(terms=terms)

    def interpolates(self, tables: Tables) -> bool:
        """Whether ``kernels.interpolation`` serves for the single steps, and is the quickest."""
        effects = getattr(tables.effects, "type", tables.effects)  # A graph's has the known shape.
        return effects is not None and effects.shape[-1] == 1 and self._has_plain_steps

    def step_kinds(self, nodes: IntArray) -> StepKinds:
        """Some nodes, for that kernel."""
        form = len(self.dynamics.graph.transitions), self.in_steps
        return StepKinds.of(self.forest, self.edges, form, nodes)

    def flat_inputs(
        self, values: Mapping[str, Tensor], tables: Tables, xp: Backend, *more: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """That kernel's three matrices, with any ``more`` vectors at the end of the first."""
        parts = [self.rates(values, None, xp)[0], cast(Tensor, tables.effects)[:, 0], *more]
        return xp.concatenate(parts)[np.newaxis], *self.widened(*tables[:2], xp)

    @cached_property
    def _has_plain_steps(self) -> bool:
        forest = self.forest
        if not (isinstance(self.dynamics, Homogeneous) and can_sweep(forest, self.in_steps)):
            return False
        is_plain = np.mean(forest.depth > 1) < 0.25 and self.rated.all() and not self.work
        n_gaps, n_patterns = len(np.unique(forest.gaps)), forest.evidence.n_patterns
        return bool(is_plain and min(n_patterns, len(forest.gaps) / n_gaps) >= FEWEST_PATTERNS)

    @cached_property
    def _steps(self) -> tuple[StepKinds, FloatArray]:
        """The pieces of history that are single steps, and their counts."""
        counts = self.forest.counts[:, ENDING]
        steps = self.step_kinds(np.flatnonzero((self.forest.depth == 1) & (counts != 0)))
        return steps, counts[steps.node]

    @cached_property
    def _longer(self) -> tuple[SweptKernel, IntArray, IntArray] | None:
        return self._beyond_steps(self.forest.counts[:, ENDING])

    def _beyond_steps(self, counts: FloatArray) -> tuple[SweptKernel, IntArray, IntArray] | None:
        """For ``counts`` (node,) of pieces of history: the kernel of any that have several legs,
        their last nodes, and the patterns whose rates it takes."""
        forest, is_end = self.forest, (self.forest.depth > 1) & (counts != 0)
        if not is_end.any():
            return None
        blocks, patterns = Blocks.of(forest, self.edges, self.in_steps, is_end).compact()
        return SweptKernel.of(blocks, counts, self.size), blocks.node, patterns

    @cached_property
    def _swept(self) -> SweptKernel | None:
        """None where the general kernel is the quicker: for single steps, or for many patterns."""
        forest, counts = self.forest, self.forest.counts[:, ENDING]
        is_quicker = self.in_steps or (forest.depth.max() > 1 and not has_many_patterns(forest))
        if not (is_quicker and can_sweep(forest, self.in_steps)):
            return None
        blocks = Blocks.of(forest, self.edges, self.in_steps, counts != 0)
        return SweptKernel.of(blocks, counts, self.size)

    @cached_property
    def _kernel(self) -> BoundKernel:
        """The general one, which suits a forest of any size at any values."""
        forest = self.forest
        data = self.edges, forest.gaps, forest.offsets, forest.nodes, forest.counts
        if not has_many_patterns(forest):
            return BoundKernel(markov.log_likelihood, (*data, *forest.runs), self.size)
        emits, starts_in = self.observer.supports()
        emits = (emits & (self.rated > 0)) | (self.enters > 0)
        emits, starts_in = (own > 0 for own in self.widened(emits, starts_in, NUMPY))
        reach = reachable(self.edges[0], self.edges[1], self.size)
        blocks = arrange_blocks(forest, reach, emits, starts_in)
        pattern = forest.pattern.clip(max=forest.evidence.n_patterns - 1)
        return BoundKernel(many_patterns.log_likelihood, (*data, pattern, *blocks), self.size)

    @property
    def _revived(self) -> BoolArray:
        """(state,): whether work can move an asset out of it."""
        evidence = self.forest.evidence
        found, jobs = np.zeros_like(evidence.exact), evidence.histories.work
        if evidence.work and jobs is not None:
            found[: evidence.work.n_states] = jobs.kinds.leaves.any(axis=0)
        return found

    def _inputs(self, values: Mapping[str, Tensor], xp: Backend) -> tuple[Tensor, Tensor, Tensor]:
        return self.inputs(values, self.observer.tables(values, xp), xp)

    def inputs(
        self, values: Mapping[str, Tensor], tables: Tables, xp: Backend, copies: int = 1
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The three matrices of the general kernel. Where the effects are those of several
        ``copies`` of the patterns, the emission table has as many copies, one after another."""
        emission, initial, effects = tables
        rates = self.rates(values, effects, xp)
        kind, entries = self._copied(copies)
        emission = emission if copies == 1 else emission[xp.data(kind)]
        if entries:
            edge, enters, rated = map(xp.data, entries)
            emission = emission * rated + rates.ravel()[edge] * enters
        emission, initial = self.widened(emission, initial, xp)
        if len(self.forest.work):
            given = self.work_matrices(values, xp).reshape((-1, self.size))
            emission = xp.concatenate([emission, given])
            if copies > 1:
                last = np.tile(
                    len(kind) + np.arange(len(self.forest.work) * self.size), (copies, 1)
                )
                rows = np.hstack([np.arange(len(kind)).reshape(copies, -1), last])
                emission = emission[xp.data(rows.ravel())]
        rates = rates if self.n_layers == 1 else xp.concatenate([rates, rates], axis=1)
        return rates, emission, initial

    def _copied(self, copies: int) -> tuple[IntArray, tuple[np.ndarray, ...]]:
        """The kind of each row of so many emission tables. If any is an exact entry, also (row,
        state) the place of its rate, whether it enters from there, and whether it is a rating."""
        if copies not in self._copies:
            copy, kind = np.divmod(np.arange(copies * len(self.rated)), len(self.rated))
            n_rates = self.forest.evidence.n_patterns * self.edges.shape[1] // self.n_layers
            edge = self.entering_edge[kind] + n_rates * copy[:, np.newaxis]
            entries = () if self.rated.all() else (edge, self.enters[kind], self.rated[kind])
            self._copies[copies] = kind, entries
        return self._copies[copies]

    def steps(self, values: Mapping[str, FloatArray]) -> Steps:
        rates, emission, initial = self._inputs(values, NUMPY)
        matrices, n_given = self._quick_matrices(rates), len(self.forest.work)
        if n_given:
            matrices[-n_given:] = emission[-n_given * self.size :].reshape(n_given, self.size, -1)
        return Steps(matrices, emission, initial)

    def _quick_matrices(self, rates: FloatArray) -> FloatArray:
        """``_matrices``, by a kernel that is quicker where each pattern has few gaps."""
        forest, rates = self.forest, np.array(rates, dtype=np.float64, order="C")
        has_few = len(forest.gaps) < FEW_GAPS * len(rates) and can_sweep(forest, self.in_steps)
        if has_few and len(forest.nodes) >= FEWEST_NODES:
            data = self.edges, 1.0 * forest.gaps, forest.offsets, self.in_steps
            if len(found := padded_matrices.unpadded(rates, *data, (0,) * self.size)):
                return found
        return self._matrices(rates)

    def _matrices(self, rates: FloatArray) -> FloatArray:
        """(interval, from, to), with those of work still to be filled."""
        chains, forest = ConstantRates(rates, self.edges, self.size), self.forest
        return chains.own_matrices(forest.gaps, forest.offsets)


def _of(tables: Tables, patterns: IntArray, xp: Backend) -> Tables:
    """With the effects of only some patterns."""
    return tables._replace(effects=cast(Tensor, tables.effects)[xp.data(patterns)])
