"""The model file: TOML, whose sections are the arguments of ``Model``."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from bayes_degrade.errors import InputError
from bayes_degrade.files import read_text
from bayes_degrade.model.covariates.settings import Covariates
from bayes_degrade.model.inspector_error import InspectorError
from bayes_degrade.model.model import Model
from bayes_degrade.options import plain, refuse_unknown
from bayes_degrade.processes.families import FAMILIES
from bayes_degrade.records.settings import DataSettings
from bayes_degrade.states import States
from bayes_degrade.text import listing, suggestion

SECTIONS = (
    "data",
    "states",
    "process",
    "covariates",
    "inspector_error",
    "priors",
    "scenarios",
    "parameters",
)


def read_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file.

    Examples
    --------
    >>> path = folder / "pipes.toml"
    >>> _ = path.write_text('[states]\\norder = ["good", "fair", "poor"]')
    >>> bd.read_model(path).labels
    {'rate': ('good>fair', 'fair>poor')}
    """
    sections = read_sections(Path(path))
    with errors_in(path):
        return model_from_sections(sections)


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    """The sections of a model file, with their keys not yet checked."""
    text = read_text(path)
    with errors_in(path):
        try:
            sections = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"not valid TOML: {error}. Correct it there. "
                'Text needs straight quotes, as in "next", and a number its first digit, as in 0.9.'
            ) from None
        for name, keys in sections.items():
            if not isinstance(keys, dict):
                raise InputError(
                    f"`{name}` stands outside any section. Put it under one of "
                    f"{listing(f'[{section}]' for section in SECTIONS)}."
                )
        refuse_unknown(sections, SECTIONS, "among the sections")
    if isinstance(sections.get("priors", {}).get("previous"), str):
        sections["priors"]["previous"] = str(path.parent / sections["priors"]["previous"])
    return sections


@contextmanager
def errors_in(path: object) -> Iterator[None]:
    """Name the file in any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def model_from_sections(sections: Mapping[str, Mapping[str, Any]]) -> Model:
    """The model that these sections describe."""
    process = dict(sections.get("process", {}))
    family = process.pop("family", "markov")
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(
            f"unknown `family` '{family}' under [process].{suggestion(family, FAMILIES)} "
            f"The families are {listing(FAMILIES)}."
        )
    for key in process:
        owners = [name for name, kind in FAMILIES.items() if key in kind.__dataclass_fields__]
        if owners and family not in owners:
            raise InputError(
                f'`{key}` under [process] is for `family = "{owners[0]}"`, but the family is '
                f'"{family}". Change the family, or remove the key.'
            )
    refuse_unknown(
        process, ["family", *(f.name for f in fields(FAMILIES[family]))], "under [process]"
    )
    error, covariates = sections.get("inspector_error"), sections.get("covariates")
    return Model(
        data=DataSettings.from_keys(sections.get("data", {})),
        states=States.from_keys(sections.get("states", {})),
        process=FAMILIES[family].from_keys(process),
        inspector_error=None if error is None else InspectorError.from_keys(error),
        covariates=None if covariates is None else Covariates.from_keys(covariates),
        priors=sections.get("priors"),
        scenarios=sections.get("scenarios"),
        parameters=sections.get("parameters"),
    )


def model_to_sections(model: Model) -> dict[str, Any]:
    """The sections that ``model_from_sections`` turns back into this model."""
    sections = {
        "data": model.data.to_keys(),
        "states": model.states.to_keys(),
        "process": {"family": model.process.family, **model.process.to_keys()},
        "inspector_error": model.inspector_error and model.inspector_error.to_keys(),
        "covariates": model.covariates and model.covariates.to_keys(),
        "priors": model.priors,
        "scenarios": model.scenarios,
        "parameters": plain(model.parameters),
    }
    return {name: keys for name, keys in sections.items() if keys is not None}
