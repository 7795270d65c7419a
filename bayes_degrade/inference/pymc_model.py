"""The PyMC model, and its likelihood alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_degrade.arrays import FloatArray, Tensor
from bayes_degrade.errors import InputError
from bayes_degrade.inference.tensors import TENSORS
from bayes_degrade.inference.versions import import_arviz
from bayes_degrade.model.binding import Binding, Records
from bayes_degrade.model.model import Model
from bayes_degrade.model.observation import STARTS
from bayes_degrade.options import refuse_unknown
from bayes_degrade.processes.parameters import Effects, Parameter, Positive
from bayes_degrade.text import listing

import_arviz()
import pymc as pm  # noqa: E402


def to_pymc(model: Model, records: Records) -> Any:
    """A plain ``pymc.Model``, to extend and sample as you like.

    It has a variable for each parameter, with labelled dimensions, and the potential ``ratings``.

    Examples
    --------
    >>> pymc_model = bd.to_pymc(model, records)
    >>> pymc_model.free_RVs, pymc_model.coords["transition"]
    ([rate], ('1>2', '2>3'))
    """
    return build(Binding(model, records))


def pymc_log_likelihood(model: Model, records: Records, **parameters: Tensor) -> Tensor:
    """The log-likelihood as a scalar PyTensor variable, for a PyMC model of your own.

    Parameters
    ----------
    model, records
        The model's priors and given values play no part.
    **parameters
        A vector for each name in ``model.labels``, in the order of its labels. With inspector
        error, ``initial`` and ``restart`` may be given too, and are otherwise uniform. Inspectors
        have their own error if ``inspector_lean`` and ``inspector_noise`` are given.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as own:
    ...     years = pm.Gamma("years", mu=10, sigma=4, shape=2)
    ...     _ = pm.Potential("ratings", bd.pymc_log_likelihood(model, records, rate=1 / years))
    >>> own.free_RVs
    [years]
    """
    effects = {"inspector_lean", "inspector_noise"}
    binding = Binding(model, records, inspectors=None if effects & set(parameters) else ())
    labels = binding.model.labels | {p.name: p.labels for p in binding.observation.parameters()}
    labels = {name: at for name, at in labels.items() if not name.endswith("_spread")}
    refuse_unknown(parameters, labels, "among the parameters")
    values = {}
    for name, at in labels.items():
        if name not in parameters and name in STARTS:
            continue
        if name not in parameters:
            raise InputError(
                f"`{name}` is missing. Pass it, with a value for each of {listing(at)}."
            )
        value = pt.as_tensor(parameters[name])
        if value.ndim > 1 or value.type.shape not in [(), (None,), (1,), (len(at),)]:
            raise InputError(
                f"`{name}` has the shape {value.type.shape}. "
                f"Pass a vector with a value for each of {listing(at)}."
            )
        if value.type.shape in [(), (1,)]:
            value = value * np.ones(len(at))
        values[name] = pt.specify_shape(value, len(at))
    return binding.likelihood.log_likelihood(values, TENSORS)


def build(binding: Binding) -> Any:
    """The PyMC model of a binding. Each parameter adds one free variable, in their order."""
    coords = {parameter.dim: parameter.labels for parameter in binding.parameters}
    with pm.Model(coords=coords, model=None) as pymc_model:
        values: dict[str, Tensor] = {}
        for parameter in binding.parameters:
            values[parameter.name] = _prior(parameter, values)
        pm.Potential("ratings", binding.likelihood.log_likelihood(values, TENSORS))
    return pymc_model


def starting_point(
    binding: Binding, pymc_model: Any, free: Mapping[str, FloatArray]
) -> dict[str, FloatArray]:
    """The model's value variables at these free coordinates, or else at the prior's centre."""
    return {
        pymc_model.rvs_to_values[variable].name: free.get(parameter.name, parameter.centre)
        for parameter, variable in zip(binding.parameters, pymc_model.free_RVs, strict=True)
    }


def _prior(parameter: Parameter, earlier: Mapping[str, Tensor]) -> Tensor:
    name, centre, size = parameter.name, TENSORS.data(parameter.centre), len(parameter.centre)
    if isinstance(parameter, Positive) and parameter.tie is None:
        return pm.LogNormal(name, centre, parameter.spread, shape=size, dims=parameter.dim)
    if isinstance(parameter, Effects):
        # A group with many records samples best as it is, and one with few in units of the
        # spread. Each is placed between the two by how much its own records say.
        spread = earlier[parameter.spread_parameter][0]
        own = 1 - 1 / (1 + parameter.information * parameter.spread**2)
        scale = spread ** TENSORS.data((1 - own) ** 2)
        values = scale * pm.Normal(f"{name}_free", 0.0, spread / scale, shape=size)
        values -= (values * TENSORS.data(own / own.sum())).sum()
    else:
        free = pm.Normal(f"{name}_free", centre, parameter.spread, shape=size)
        values = parameter.constrain(free, TENSORS)
    return pm.Deterministic(name, values, dims=parameter.dim)
