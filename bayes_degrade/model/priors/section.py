"""The [priors] section, as a list of entries."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayes_degrade.errors import InputError
from bayes_degrade.model.priors.foreign import as_keys, is_foreign
from bayes_degrade.model.priors.statements import EXAMPLES, Statement, is_statement_key
from bayes_degrade.options import plain

POOLS = ("linear", "logarithmic")
OWN_KEYS = ("experts", "pool", "previous")


class Entry(NamedTuple):
    """A statement on the quantities of one name: that with ``label``, or by default each."""

    name: str
    label: str | None
    statement: Statement
    expert: str | None
    position: tuple[int, int] | None = None
    """Its place in a list that has one statement for each label, and that list's length."""


@dataclass(frozen=True)
class Priors:
    """``weights`` are the experts'. ``previous`` is the path of a fit, or an ``Earlier``'s keys."""

    entries: tuple[Entry, ...] = ()
    weights: Mapping[str, float] | None = None
    pool: str = POOLS[0]
    previous: str | Mapping[str, Any] | None = None

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Priors":
        """From the result of ``plain_priors``."""
        pool, experts = keys.get("pool", POOLS[0]), keys.get("experts", {})
        if pool not in POOLS:
            raise InputError(
                f'`pool` under [priors] is {pool!r}. Choose "linear" or "logarithmic".'
            )
        if not isinstance(keys.get("previous", ""), str | dict):
            raise InputError("`previous` under [priors] must be a fit, or the path of a saved one.")
        if not (isinstance(experts, dict) and all(isinstance(e, dict) for e in experts.values())):
            raise InputError(
                "`experts` under [priors] must have a table for each expert, as in "
                "[priors.experts.first], with their statements under it."
            )
        entries, weights = list(_entries(keys, OWN_KEYS, None)), {}
        if isinstance(keys.get("previous"), dict):
            entries += _entries(keys["previous"].get("fixed", {}), (), None)
        for expert, said in experts.items():
            weights[expert] = weight = said.get("weight", 1)
            if type(weight) not in (int, float) or not 0 <= weight < 1e300:
                raise InputError(
                    f"`weight` under [priors.experts.{expert}] is {weight!r}. "
                    "Give a number, 0 or more."
                )
            entries += _entries(said, ("weight",), expert)
        if weights and not any(weights.values()):
            raise InputError("every expert under [priors] has the `weight` 0. Raise one of them.")
        return cls(tuple(entries), weights, pool, keys.get("previous"))


def plain_priors(given: Mapping[str, Any]) -> dict[str, Any]:
    """The ``priors`` argument as a model file would have it, so that it can be saved."""

    def converted(value: Any, place: str) -> Any:
        if is_foreign(value):
            return as_keys(value, f"`{place}` under [priors]")
        if isinstance(value, Mapping):
            return {str(k): converted(item, f"{place}.{k}") for k, item in value.items()}
        if isinstance(value, list | tuple):
            return [converted(item, place) for item in value]
        return plain(value)

    keys = {str(key): converted(value, key) for key, value in given.items() if key != "previous"}
    previous = given.get("previous")
    if isinstance(previous, os.PathLike):
        keys["previous"] = os.fspath(previous)
    elif previous is not None:
        keys["previous"] = previous.as_prior() if hasattr(previous, "as_prior") else previous
    return keys


def _entries(keys: Mapping[str, Any], skip: tuple[str, ...], expert: str | None) -> Iterator[Entry]:
    section = "[priors]" if expert is None else f"[priors.experts.{expert}]"

    def statement(value: Any, key: str) -> Statement:
        place = f"`{key}` under {section}"
        if not isinstance(value, dict) and type(value) not in (int, float):
            raise InputError(f"{place} is {value!r}. Write it like {EXAMPLES}.")
        found = Statement(value if isinstance(value, dict) else {"fixed": value}, place)
        if expert is not None and found.fixed is not None:
            raise found.fault("is fixed, which cannot be pooled. Move it under [priors]")
        return found

    for key, value in keys.items():
        name, dot, label = key.partition(".")
        if key in skip:
            continue
        if dot:
            yield Entry(name, label, statement(value, key), expert)
        elif isinstance(value, list) and value:
            for at, item in enumerate(value):
                yield Entry(name, None, statement(item, key), expert, (at, len(value)))
        elif not isinstance(value, dict) or not value:
            yield Entry(name, None, statement(value, key), expert)
        else:
            # A table may hold a statement on all the labels, and beside it some on single ones.
            general = any(is_statement_key(k) and not isinstance(v, dict) for k, v in value.items())
            labels = [k for k, v in value.items() if not general or isinstance(v, dict)]
            labels = [k for k in labels if not (general and k in ("dist", "quantiles"))]
            if general:
                rest = {k: v for k, v in value.items() if k not in labels}
                yield Entry(name, None, statement(rest, key), expert)
            for label in labels:
                yield Entry(name, label, statement(value[label], f"{name}.{label}"), expert)
