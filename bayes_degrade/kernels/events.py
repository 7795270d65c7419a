"""The discrete-event simulation of a system, from the paths of its units."""

from typing import NamedTuple

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.kernels.compiled import unmanaged, unmanaged_inlined
from bayes_degrade.kernels.structures import Board, Tree, put, settle, what_if

VALUE, NEXT, NEXT_SIZE, PREVIOUS, PREVIOUS_SIZE, BIRNBAUM = range(6)
"""What is tallied for each component."""


class Runs(NamedTuple):
    """The paths. Each starts at time 0, and has one jump past the horizon if there is any."""

    start: IntArray
    """(run, unit): where its path starts."""
    stop: IntArray
    time: FloatArray
    state: IntArray


class Units(NamedTuple):
    """What the units are worth."""

    component: IntArray
    """(unit,)"""
    values: FloatArray
    """(component, state)"""
    extremes: FloatArray
    """(component, 2): its lowest value and its highest."""
    demand: float


class Tallies(NamedTuple):
    """Even runs and odd runs are kept apart, as two *halves*."""

    changes: FloatArray
    """(half, time + 1, component, measure): the sums, as differences along the times."""
    spells: FloatArray
    """(3, spell): a value of the system, and the first and last + 1 of its (half, time + 1)."""
    failure: FloatArray
    """(run,): the time of the first, if it is within the horizon."""
    first_half: int
    """That of the first run."""


@unmanaged
def sweep(
    tree: Tree,
    board: Board,
    units: Units,
    runs: Runs,
    times: FloatArray,
    horizon: float,
    out: Tallies,
    queue: IntArray,
    due: FloatArray,
) -> int:
    """Take each run's events in order, and give the number of spells. With no ``times``, a run
    ends at its first failure. ``queue`` (2, unit) and ``due`` (unit,) are room to work in."""
    heap, cursor, n_units, n_spells = queue[0], queue[1], len(due), 0
    for run in range(len(runs.start)):
        for unit in range(n_units):
            heap[unit], cursor[unit] = unit, runs.start[run, unit]
            _arrive(tree, board, units, runs, run, unit, cursor[unit], due)
        for place in range(n_units // 2 - 1, -1, -1):
            _sink(heap, due, place)
        now, done, half = 0.0, 0, (run + out.first_half) & 1
        out.failure[run] = np.inf
        while True:
            whole, soon, upto = settle(tree, board), due[heap[0]], done
            if whole < units.demand and now < out.failure[run]:
                out.failure[run] = now
                if not len(times):
                    break
            while upto < len(times) and times[upto] < soon:
                upto += 1
            if upto > done:
                _tally(tree, board, units, runs, run, cursor, out.changes[half], done, upto)
                out.spells[0, n_spells], shift = whole, half * (len(times) + 1)
                out.spells[1, n_spells], out.spells[2, n_spells] = shift + done, shift + upto
                done, n_spells = upto, n_spells + 1
            if not soon <= horizon:
                break
            now = soon
            while due[heap[0]] == now:  # Events at one time act together.
                cursor[heap[0]] += 1
                _arrive(tree, board, units, runs, run, heap[0], cursor[heap[0]], due)
                _sink(heap, due, 0)
    return n_spells


@unmanaged_inlined
def _arrive(
    tree: Tree,
    board: Board,
    units: Units,
    runs: Runs,
    run: int,
    unit: int,
    at: int,
    due: FloatArray,
) -> None:
    put(tree, board, unit, units.values[units.component[unit], runs.state[at]])
    due[unit] = runs.time[at + 1] if at + 1 < runs.stop[run, unit] else np.inf


@unmanaged_inlined
def _sink(heap: IntArray, due: FloatArray, place: int) -> None:
    unit = heap[place]
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap):
            child += int(due[heap[child + 1]] < due[heap[child]])
        if due[heap[child]] >= due[unit]:
            break
        heap[place], place = heap[child], child
    heap[place] = unit


@unmanaged_inlined
def _tally(
    tree: Tree,
    board: Board,
    units: Units,
    runs: Runs,
    run: int,
    cursor: IntArray,
    changes: FloatArray,
    first: int,
    last: int,
) -> None:
    whole = board.value[len(board.value) - 1]
    for unit in range(len(cursor)):
        at, component = cursor[unit], units.component[unit]
        value = units.values[component, runs.state[at]]
        after = units.values[component, runs.state[min(at + 1, runs.stop[run, unit] - 1)]]
        before = units.values[component, runs.state[max(at - 1, runs.start[run, unit])]]
        ahead = abs(what_if(tree, board, unit, value, after) - whole)
        behind = abs(what_if(tree, board, unit, value, before) - whole)
        worst = what_if(tree, board, unit, value, units.extremes[component, 0]) >= units.demand
        best = what_if(tree, board, unit, value, units.extremes[component, 1]) >= units.demand
        found = value, 1.0 * (ahead > 0), ahead, 1.0 * (behind > 0), behind, 1.0 * best - worst
        for measure in range(6):
            changes[first, component, measure] += found[measure]
            changes[last, component, measure] -= found[measure]
