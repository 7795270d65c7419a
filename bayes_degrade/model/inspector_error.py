"""Misclassification and gross error: how a true state becomes a freshly written rating."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import StrictBool, StrictFloat

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray, Tensor, categorical
from bayes_degrade.errors import InputError
from bayes_degrade.model import carry_over
from bayes_degrade.options import Equation, Options, option
from bayes_degrade.processes.backend import NUMPY, Backend
from bayes_degrade.processes.graph import Pairs
from bayes_degrade.processes.parameters import Chances, Parameter, check_distribution
from bayes_degrade.processes.protocol import NONE
from bayes_degrade.processes.quantities import COMPLEMENT, Quantity
from bayes_degrade.records.numbering import numbered
from bayes_degrade.states import States
from bayes_degrade.text import listing

SECTION = "under [inspector_error]"
INSPECTOR_EFFECTS = ("inspector_lean", "inspector_noise")


@dataclass(frozen=True)
class InspectorError(Options):
    """Ratings can be wrong. The true state is hidden, and is summed out of the likelihood.

    Parameters
    ----------
    confusions
        The possible misclassifications, each with a probability of its own: a list of
        (true, rated) pairs, or "adjacent" for one state either way. That is the default, unless
        ``matrix`` is given.
    shared
        Whether all those of one size and direction have one probability. With adjacent
        confusions this is one distribution of errors over -1, 0 and +1.
    matrix
        Known probabilities, with a row for each true state and a column for each rating.
    carry_over
        Whether a row may repeat the rating before it with no real inspection.
    gross
        Whether a rating may be a slip that has nothing to do with the state.
    initial
        The known distribution of the true state at an asset's first rating. Without it, the
        distribution is estimated.
    by_inspector
        Whether each name in the ``inspector`` column gets its own error, partially pooled. By
        default it does wherever there is such a column.

    Examples
    --------
    >>> model = bd.Model(bd.States([1, 2, 3]), inspector_error=bd.InspectorError())
    >>> model.labels["confusion"]
    ('1>2', '2>1', '2>3', '3>2')
    """

    section = "inspector_error"

    confusions: Literal["adjacent"] | Pairs | None = option(
        '"adjacent" or a list of [true, rated] pairs', None
    )
    shared: StrictBool = option("true or false", False)
    matrix: tuple[tuple[StrictFloat, ...], ...] | None = option(
        "a list of rows of probabilities, one row for each true state", None
    )
    carry_over: StrictBool = option("true or false", False)
    gross: StrictBool = option("true or false", False)
    initial: tuple[StrictFloat, ...] | None = option(
        "a list of probabilities, one for each state", None
    )
    by_inspector: StrictBool | None = option("true or false", None)

    def equations(self) -> list[Equation]:
        source = "a known `matrix`" if self.matrix else "the `confusion` probabilities"
        fresh = r"(1 - g) E_{xy} + g / K" if self.gross else "E_{xy}"
        found = [
            Equation(
                "This is a hidden Markov model. The misclassification matrix $E$, from the true "
                f"state $x$ to the rating $y$, has {source}."
                + " With the probability `gross` $g$, a rating is any of the $K$ states."
                * self.gross
                + " A verified rating, or one of an exact state, is never wrong.",
                rf"e{'_0' * self.carry_over}(y \mid x) = {fresh}",
            )
        ]
        copied = Equation(
            "With the probability `carry_over` $c$, a row repeats the rating before it.",
            r"e(y_k \mid x) = c \cdot 1[y_k = y_{k-1}] + (1 - c) e_0(y_k \mid x)",
        )
        return found + [copied] * self.carry_over


INSPECTORS = Equation(
    r"Inspector $j$ has two normal random effects on the log odds of misclassification: "
    r"`inspector_noise` $n_j$ and `inspector_lean` $l_j$. The sign $d_{xy}$ is 1 for a rating "
    r"better than the truth, and $-1$ for a worse.",
    r"\log \frac{E_{jxy}}{E_{jxx}} = \log \frac{E_{xy}}{E_{xx}} + n_j + l_j d_{xy}",
)
"""What a model adds to its equations, where the records name inspectors."""


@dataclass(frozen=True, eq=False)
class Misrating:
    """``InspectorError`` on a scale. An exact state is never misrated, nor rated by mistake."""

    options: InspectorError
    states: States
    exact: BoolArray

    def __post_init__(self) -> None:
        if self.exact.all():
            raise InputError(
                "[inspector_error] cannot apply, as `exact` under [data] names every state, and "
                "an exact state is never misrated. Remove one of the two."
            )
        if self.options.matrix is not None and self.options.confusions is not None:
            raise InputError(f"`matrix` and `confusions` {SECTION} are both given. Keep one.")
        if self.options.initial is not None:
            self._distribution(self.options.initial, f"`initial` {SECTION}")
        _ = self.pairs, self.known

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The (true, rated) mistakes whose probabilities are parameters."""
        if self.options.matrix is not None:
            return []
        if not isinstance(self.options.confusions, tuple):
            judged = np.flatnonzero(~self.exact).tolist()
            return [(i, j) for i in judged for j in judged if abs(i - j) == 1]
        pairs = self.states.pairs(self.options.confusions, f"`confusions` {SECTION}")
        self._refuse_exact(pairs, "confusions")
        return pairs

    @cached_property
    def known(self) -> FloatArray:
        """(true, rated): the probabilities before any confusion that is a parameter."""
        rows = self.options.matrix
        if rows is None:
            return np.eye(len(self.states))
        if len(rows) != len(self.states):
            raise InputError(
                f"`matrix` {SECTION} has {len(rows)} rows. "
                f"Give one for each of the states {listing(self.states.order, 50)}."
            )
        matrix = np.array(
            [
                self._distribution(row, f"the row for state {state} of `matrix` {SECTION}")
                for state, row in zip(self.states.order, rows, strict=True)
            ]
        )
        self._refuse_exact([(i, j) for i, j in np.argwhere(matrix > 0) if i != j], "matrix")
        for j in np.flatnonzero(matrix.sum(axis=0) == 0):
            raise InputError(
                f"`matrix` {SECTION} gives the rating {self.states.order[j]} no probability in any "
                "state. Give it some. Rows are true states, and columns are ratings."
            )
        return matrix

    @property
    def direction(self) -> FloatArray:
        """(confusion,): 1 where the rating is better than the truth, and -1 where it is worse."""
        return np.array([np.sign(true - rated) for true, rated in self.pairs], dtype=np.float64)

    @property
    def directions(self) -> tuple[list[str], FloatArray]:
        """The ways in which a rating can be wrong, and (way, confusion): 1 where they agree."""
        ways = {"rating high": self.direction > 0, "rating low": self.direction < 0}
        ways = {name: which for name, which in ways.items() if which.any()}
        return list(ways), np.array(list(ways.values()), dtype=np.float64)

    def quantities(self) -> list[Quantity]:
        """The accuracy in each state. Where mistakes are shared, that in a state that has all."""
        if not self.pairs:
            return []
        true, rated = np.array(self.pairs).T
        among = {self.states.names[state]: true == state for state in np.unique(true)}
        if self.options.shared:
            among = {
                "all": np.isin(range(len(true)), np.unique(rated - true, return_index=True)[1])
            }
        return [
            Quantity(
                name="accuracy",
                label=label,
                meaning="the probability of a right rating"
                + f" in state {label}" * (label != "all"),
                parameter="confusion",
                weights=which.astype(np.float64),
                view=lambda _: COMPLEMENT,
            )
            for label, which in among.items()
        ]

    def parameters(self) -> list[Parameter]:
        """The probabilities of each kind of error. A fresh rating is right more often than not."""
        parameters: list[Parameter] = []
        if self.pairs:
            true, rated = np.array(self.pairs).T
            tie, rivals = None, true == true[:, np.newaxis]
            if self.options.shared:
                offsets, tie = np.unique(rated - true, return_inverse=True)
                rivals = np.ones((len(offsets),) * 2, dtype=bool)
            parameters.append(
                Chances(
                    name="confusion",
                    dim="mistake",
                    labels=self.states.pair_names(self.pairs),
                    centre=-1.5 - np.log(rivals.sum(axis=1)),
                    spread=2.0,
                    tie=tie,
                    rivals=rivals,
                    ceiling=0.5,
                )
            )
        for name, centre, ceiling in [("carry_over", -1.0, 1.0), ("gross", -3.0, 0.1)]:
            if getattr(self.options, name):
                parameters.append(
                    Chances(
                        name=name,
                        dim="scope",
                        labels=("all",),
                        centre=np.array([centre]),
                        spread=1.5,
                        ceiling=ceiling,
                    )
                )
        return parameters

    def matrices(self, values: Mapping[str, Tensor], shift: Tensor | None, xp: Backend) -> Tensor:
        """(rater * rated, true): the probability of each fresh rating in each state.

        ``shift`` (rater, confusion) is added to each mistake's log odds against a right rating.
        Without it there is one rater.
        """
        n = len(self.states)
        flat = xp.data(self.known.T.ravel().copy())[np.newaxis]
        if self.pairs:
            true, rated = np.array(self.pairs).T
            chances = values["confusion"][np.newaxis]
            if shift is not None:
                rivals = xp.data((true == true[:, np.newaxis]).astype(np.float64))
                shifted = chances * xp.exp(shift)
                chances = shifted / (1.0 + (shifted - chances) @ rivals)
            moves = np.zeros((len(true), n, n))
            moves[range(len(true)), rated, true], moves[range(len(true)), true, true] = 1.0, -1.0
            flat = flat + chances @ xp.data(moves.reshape(len(true), -1))
        if self.options.gross:
            judged = ~self.exact
            anything = np.where(np.outer(judged, judged), 1 / judged.sum(), np.eye(n))
            flat = flat + values["gross"][0] * (xp.data(anything.ravel()) - flat)
        return flat.reshape((-1, n))

    def possible(self, given: Mapping[str, FloatArray] | None) -> BoolArray:
        """(rated, true): whether the rating can be given under these values, or under any."""
        if given is None:
            given = {p.name: p.constrain(p.centre, NUMPY) for p in self.parameters()}
        return self.matrices(given, None, NUMPY) > 0

    def _distribution(self, chances: tuple[float, ...], place: str) -> FloatArray:
        if len(chances) != len(self.states):
            raise InputError(
                f"{place} has {len(chances)} probabilities. "
                f"Give one for each of {listing(self.states.order, 50)}."
            )
        check_distribution(self.states.names, np.array(chances), place)
        return np.array(chances)

    def _refuse_exact(self, pairs: list[tuple[int, int]], key: str) -> None:
        for pair in pairs:
            for state in np.array(pair)[self.exact[list(pair)]]:
                true, rated = (self.states.order[i] for i in pair)
                raise InputError(
                    f"`{key}` {SECTION} lets state {true} be rated {rated}, but state "
                    f"{self.states.order[state]} is `exact` under [data], so it is never confused "
                    "with another. Remove it from one of them."
                )


class Raters:
    """Who made some ratings. A *rater* is an inspector under one pattern of error covariates.

    ``inspector`` (row,) counts from 1, with 0 for a typical one. Where covariates act on mistakes,
    ``shift`` gives (pattern, direction) what they add to the log odds, and ``pattern`` is (row,).
    """

    def __init__(
        self,
        misrating: Misrating,
        inspector: IntArray,
        pattern: IntArray | int = 0,
        shift: Callable[[Mapping[str, Tensor], Backend], Tensor] | None = None,
    ) -> None:
        self.misrating, self._shift, size = misrating, shift, inspector.max(initial=0) + 1
        index, keys = numbered(pattern * size + inspector)
        self.index: np.ndarray = index.astype(np.int32)
        """(row,): its rater."""
        self._pattern, self._inspector = np.divmod(keys, size)

    def emission(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        """(rater * rated, true): the probability of each fresh rating in each state.

        An inspector adds noise + lean * direction to the log odds of each mistake.
        """
        misrating, shifts = self.misrating, []
        if self._inspector.any():
            lean, noise = (values[name][:, np.newaxis] for name in INSPECTOR_EFFECTS)
            own = noise + lean * xp.data(misrating.direction)[np.newaxis]
            typical = xp.data(np.zeros((1, len(misrating.pairs))))
            shifts.append(xp.concatenate([typical, own])[xp.data(self._inspector)])
        if self._shift:
            by_direction = self._shift(values, xp)[xp.data(self._pattern)]
            shifts.append(by_direction @ xp.data(misrating.directions[1]))
        return misrating.matrices(values, sum(shifts[1:], shifts[0]) if shifts else None, xp)

    def matrices(self, values: Mapping[str, FloatArray]) -> FloatArray:
        """(rater, rated, true): the same as numbers."""
        return self.emission(values, NUMPY).reshape(-1, *self.misrating.known.shape)

    def predictive(self, values: Mapping[str, FloatArray], states: FloatArray) -> FloatArray:
        """(row, rated): the distribution of each fresh rating, from that of its true state."""
        matrices = self.matrices(values)
        if len(matrices) == 1:
            return states @ matrices[0].T
        return np.einsum("rjs,rs->rj", matrices[self.index], states)

    def simulate(
        self,
        values: Mapping[str, FloatArray],
        state: IntArray,
        follows: BoolArray,
        rng: np.random.Generator,
        known: IntArray | int = NONE,
    ) -> IntArray:
        """(row,): a rating of each true ``state``, where none is ``known``. One that ``follows``
        another in its history may be its copy."""
        rating = categorical(self.matrices(values)[self.index, :, state], rng)
        rating = np.where(known == NONE, rating, known)
        if not self.misrating.options.carry_over:
            return rating
        can_copy = carry_over.copyable(follows & (known == NONE), self.misrating.exact[state])
        return carry_over.simulate(rating, can_copy, values["carry_over"], rng)
