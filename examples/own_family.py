"""A family of your own: the Pólya process, in which some assets wear faster than others.

Each asset moves from one state to the next at a constant pace of its own, which is never seen.
The paces have a gamma distribution, of mean ``rate`` and shape ``shape``: a gamma frailty. It
integrates out exactly. After n moves by the age t, the hazard of the next is

    (shape + n) / (shape / rate + t),

so it falls while an asset keeps its state and leaps at each move. The number of moves between two
ages is negative binomial. Covariates multiply that hazard.

    python examples/own_family.py FOLDER

The records are simulated. To open the saved fit, import this module before ``bd.load``.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

import bayes_degrade as bd
from bayes_degrade.options import option
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.processes.graph import Graph, build_graph
from bayes_degrade.processes.parameters import Positive
from bayes_degrade.processes.protocol import EFFECTS, Process
from bayes_degrade.processes.transition_matrices import MatrixDynamics


@dataclass(frozen=True)
class Polya(Process):
    """The [process] section. Its fields are the keys."""

    family = "polya"
    by_transition = False  # The closed form needs one factor on all the hazards.

    start: Literal["observed", "new"] = option('"observed" or "new"', "observed")

    def on(self, states):
        return PolyaDynamics(build_graph(states, "next", repairs=False))


@dataclass(frozen=True, eq=False)
class PolyaDynamics(MatrixDynamics):
    graph: Graph

    meanings: ClassVar = {
        "rate": "The mean pace of the fleet, in moves per unit of time.",
        "shape": "How alike the paces are: their coefficient of variation is 1 / sqrt(shape).",
    }

    def parameters(self, span, ages):
        """A priori there is about one move in ``span``, and the paces vary by about a half."""
        one = {"dim": "scope", "labels": ("all",)}
        return [
            Positive(name="rate", centre=-np.log([span]), spread=2.0, vanishes=False, **one),
            Positive(name="shape", centre=np.log([4.0]), spread=1.0, bounds=(0.05, 1e4), **one),
        ]

    def matrices(self, values, start, end, stops, repairs, xp):
        """From state n, m moves have the probability (r + m - 1 choose m) p^r (1 - p)^m.

        There r = shape + n, and p is the ratio of shape / rate + age at the two ages. The formula
        uses ``xp``, so it also gives the gradient and the PyMC graph.
        """
        shape, scale, factor = terms(values, xp)
        log_p = factor * xp.log((scale + start) / (scale + end))
        size, moving, columns = len(stops), -xp.expm1(log_p), []
        for n in range(size):
            stop = next(at for at in range(n, size) if stops[at] or at == size - 1)
            probability, row = xp.exp((shape + n) * log_p), []
            for m in range(stop - n):
                row.append(probability)
                probability = probability * moving * (shape + n + m) / (m + 1)
            none = 0.0 * log_p
            rest = xp.clip(1.0 - sum(row, none), 0.0, 1.0)
            columns += [none] * n + row + [rest] + [none] * (size - 1 - stop)
        flat = xp.concatenate([column[..., np.newaxis] for column in columns], axis=-1)
        return flat[..., xp.data(np.arange(size**2).reshape(size, size))]

    def waits(self, values, effects, start, rng):
        """The next move comes when the integral of the hazard reaches an exponential variate."""
        shape, scale, factor = terms(self.under(values, effects, NUMPY), NUMPY)

        def wait(now):
            more = rng.standard_exponential(len(now.age)) / factor[now.pattern]
            with np.errstate(over="ignore"):
                later = (scale + start.clock + now.age) * np.expm1(more / (shape + now.state))
            works = now.state < len(self.graph.states) - 1
            return np.where(works, now.age + later, np.inf), now.state + 1

        return wait

    def time_in_state(self, draws):
        """Optional: the default integrates ``matrices`` over time, and a closed form is quicker."""
        shape, scale, factor = terms(draws, NUMPY)
        power = (shape + np.arange(len(self.graph.states))[:, np.newaxis]) * factor
        power[-1] = 0.0
        with np.errstate(divide="ignore"):
            return (scale / (power - 1).clip(0)).T


def terms(values, xp):
    """The shape, the scale of age, and the factor that any covariates put on the hazards."""
    shape, rate = values["shape"][..., 0], values["rate"][..., 0]
    return shape, shape / rate, xp.exp(values[EFFECTS][..., 0]) if EFFECTS in values else 1.0


def main(out):
    states = bd.States(["sound", "weathered", "decayed", "failed"])
    model = bd.Model(states, Polya(), data=bd.DataSettings(unit="years"))
    truth = bd.Model(states, Polya(), parameters={"rate": [0.08], "shape": [3.0]})
    records = bd.simulate(truth, assets=800, times=[0, 6, 12, 20, 30], seed=1)

    fit = bd.fit(model, records, seed=1, progress=False)
    print(bd.summary(fit).loc[["rate", "shape"]])
    print(bd.predictive_checks(fit, seed=1))
    bd.write_results(fit, out)

    actions = {"replace": bd.Action(10, "sound", renews=True)}
    bd.write_plan(bd.Plan(fit, 0.95, actions, failure_cost=20, horizon=30), out / "plan")
    print(f"Simulated records. The report, the saved fit and the plan are in {out}.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out"))
