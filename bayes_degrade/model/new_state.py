"""The distribution of an asset's state at age 0, which the key ``new`` under [process] gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray, Tensor
from bayes_degrade.errors import InputError
from bayes_degrade.processes.backend import Backend
from bayes_degrade.processes.parameters import Parameter, Shares, check_distribution
from bayes_degrade.processes.protocol import New
from bayes_degrade.states import States
from bayes_degrade.text import listing

NEW = "new"
"""The name of the parameter, where the distribution is estimated."""
ESTIMATED = '`start = "new"` and `new = "estimated"` under [process]'
PLACE = "`new` under [process]"
AMBIGUOUS = (
    "A first row in an exact state could then be an entry into it or a stay since new, and the "
    "records do not say which."
)


@dataclass(frozen=True, eq=False)
class NewState:
    """The key ``new`` on a scale. ``exact`` (state,) marks the states whose entries have rows."""

    key: New
    states: States
    exact: BoolArray

    def __post_init__(self) -> None:
        if self.known is None and self._eligible.sum() < 2:
            raise InputError(
                f'{PLACE} is "estimated", but every state after the best is `exact` under [data]. '
                f'{AMBIGUOUS} Remove `new`, or use `start = "observed"` with a row at age 0.'
            )
        barred = self.possible() & ~self._eligible
        if self.certain is None and barred.any():
            raise InputError(
                f"{PLACE} gives a probability to state "
                f"{listing(np.array(self.states.names)[barred])}, which is `exact` under [data]. "
                f"{AMBIGUOUS} Make that probability 0."
            )

    def __str__(self) -> str:
        if self.known is None:
            return "in an estimated state"
        if self.certain is not None:
            return f"in state {self.states.names[self.certain]}"
        shares = zip(self.states.names, self.known, strict=True)
        return "in state " + " or ".join(f"{name} ({p:g})" for name, p in shares if p)

    @cached_property
    def known(self) -> FloatArray | None:
        """(state,): the probabilities, unless they are estimated."""
        if self.key == "estimated":
            return None
        found = self.states.spread_over(
            self.states.order[0] if self.key is None else self.key, PLACE
        )
        check_distribution(self.states.names, found, PLACE)
        return found / found.sum()

    @property
    def certain(self) -> int | None:
        """The position of the state, if there is only one that it can be."""
        possible = self.possible()
        return int(possible.argmax()) if possible.sum() == 1 else None

    def possible(self, given: Mapping[str, FloatArray] | None = None) -> BoolArray:
        """(state,): whether a new asset can be in it, under the ``given`` values or under any."""
        if self.known is not None:
            return self.known > 0
        return self._eligible if given is None else given[NEW] @ self._placing > 0

    def parameters(self) -> list[Parameter]:
        """The probabilities, if they are estimated.

        A priori the log odds of the k-th state after the best, against the best, are normal with
        the mean -1 - k and the standard deviation 2.
        """
        if self.known is not None:
            return []
        among = np.flatnonzero(self._eligible)
        return [
            Shares(
                name=NEW,
                dim="new_state",
                labels=tuple(self.states.names[at] for at in among),
                centre=-1.0 - among[1:].astype(np.float64),
                spread=2.0,
                tie=np.roll(np.arange(len(among)), 1),
            )
        ]

    def listed(self, given: object) -> object:
        """A table by state under [parameters], as the list of the parameter's values."""
        if not isinstance(given, dict):
            return given
        place = f"`{NEW}` under [parameters]"
        found = self.states.spread_over(given, place)
        if found[~self._eligible].any():
            raise InputError(f"{place} gives a probability to an `exact` state. Make that 0.")
        return found[self._eligible].tolist()

    def probabilities(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        """(..., state): at these values of the parameters. Known ones have no other axis."""
        return values[NEW] @ xp.data(self._placing) if self.known is None else xp.data(self.known)

    @property
    def _eligible(self) -> BoolArray:
        """(state,): those that an uncertain state can be: the best, and any that is not exact."""
        return ~self.exact | (np.arange(len(self.exact)) == 0)

    @property
    def _placing(self) -> FloatArray:
        """(label, state): 1 at the state of each of the parameter's values."""
        return np.eye(len(self.exact))[self._eligible]
