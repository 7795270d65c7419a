"""How the values of components combine into that of a system."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from bayes_degrade.arguments import check_whole
from bayes_degrade.errors import InputError
from bayes_degrade.text import listing

Part: TypeAlias = "str | int | Structure"
"""A component's name stands for all of its members."""


@dataclass(frozen=True)
class Structure:
    """A way to combine components, or other structures. ``series`` and its like make one."""

    kind: Literal["minimum", "maximum", "k_out_of_n", "sum", "flow"]
    parts: tuple["str | Structure", ...]
    k: int | None = None
    ends: tuple[tuple[str, str], ...] = ()
    """For a flow: the source and the sink, and then the ends of each part's link."""
    directed: bool = True

    def __str__(self) -> str:
        name = f"{self.k}_out_of_n" if self.k else self.kind
        return f"{name}({listing(self.parts, 12)})"


def minimum(*parts: Part) -> Structure:
    """The lowest value of the parts.

    Examples
    --------
    >>> print(bd.minimum("deck", bd.maximum("pier 1", "pier 2")))
    minimum(deck, maximum(pier 1, pier 2))
    """
    return Structure("minimum", _checked(parts))


def maximum(*parts: Part) -> Structure:
    """The highest value of the parts.

    Examples
    --------
    >>> print(bd.maximum("pump", "spare"))
    maximum(pump, spare)
    """
    return Structure("maximum", _checked(parts))


def series(*parts: Part) -> Structure:
    """It works while every part does. That is their ``minimum``.

    Examples
    --------
    >>> bd.series("poles") == bd.minimum("poles")
    True
    """
    return minimum(*parts)


def parallel(*parts: Part) -> Structure:
    """It works while any part does. That is their ``maximum``. For capacities, see ``sum_of``.

    Examples
    --------
    >>> bd.parallel("pump", "spare") == bd.maximum("pump", "spare")
    True
    """
    return maximum(*parts)


def k_out_of_n(k: int, *parts: Part) -> Structure:
    """It works while ``k`` of the parts do: its value is their k-th highest.

    Examples
    --------
    >>> print(bd.k_out_of_n(2, "pumps", "spare"))
    2_out_of_n(pumps, spare)
    """
    check_whole("k", k, 1)
    return Structure("k_out_of_n", _checked(parts), int(k))


def sum_of(*parts: Part) -> Structure:
    """The sum of the parts' values, such as their capacities.

    Examples
    --------
    >>> print(bd.sum_of("north lane", "south lane"))
    sum(north lane, south lane)
    """
    return Structure("sum", _checked(parts))


def network_flow(
    links: Sequence[Sequence[Any]], *, source: str | int, sink: str | int, directed: bool = True
) -> Structure:
    """The largest flow from ``source`` to ``sink``.

    Parameters
    ----------
    links
        Each is (from, to, part), and the part's value is its capacity. The members of a component
        lie side by side.
    directed
        If false, each link carries flow either way.

    Examples
    --------
    >>> links = [("well", "tank", "pumps"), ("tank", "town", "main")]
    >>> print(bd.network_flow(links, source="well", sink="town"))
    flow(pumps, main)
    """
    for link in links if isinstance(links, list | tuple) else [links]:
        if not (isinstance(link, list | tuple) and len(link) == 3):
            raise InputError(f"a link of the flow is {link!r}. Write each as [from, to, part].")
    if not isinstance(directed, bool):
        raise InputError(f"`directed` is {directed!r}. Give true or false.")
    parts, pairs = _checked([link[2] for link in links]), [(str(a), str(b)) for a, b, _ in links]
    ways = pairs + [pair[::-1] for pair in pairs if not directed]
    reached, source, sink = {str(source)}, str(source), str(sink)
    while further := {b for a, b in ways if a in reached} - reached:
        reached |= further
    if sink == source or sink not in reached:
        places = dict.fromkeys(place for pair in pairs for place in pair)
        raise InputError(
            f"no way leads from the source '{source}' to another place, the sink '{sink}'. The "
            f"links join {listing(places)}. Check their names" + " and directions" * directed + "."
        )
    return Structure("flow", parts, ends=((source, sink), *pairs), directed=directed)


def _checked(parts: Sequence[Any]) -> tuple[str | Structure, ...]:
    if len(parts) == 1 and isinstance(parts[0], list | tuple):
        parts = parts[0]
    if not parts:
        raise InputError("a structure has no parts. Name at least one component in it.")
    for part in parts:
        if isinstance(part, bool) or not isinstance(part, str | int | np.integer | Structure):
            raise InputError(f"a part is {part!r}. Give a component's name, or a structure.")
    return tuple(part if isinstance(part, Structure) else str(part) for part in parts)
