"""The container of saved fits: netCDF groups, with a description, a version and a checksum."""

import hashlib
import io
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import h5netcdf
import h5py
import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore

from bayes_degrade.arrays import chunks
from bayes_degrade.errors import InputError
from bayes_degrade.files import read_bytes, staged
from bayes_degrade.version import __version__

FORMAT_VERSION = 2
"""Version 2 only adds keys and groups, so a file of version 1 is read as it is."""
SIGNATURE = b"\x89HDF"
OURS = "bayes_degrade"
"""The group that describes the fit. Its attributes are the format's version and a checksum."""
KINDS = {"states": "a model of states", "recurrent": "recurrent failures"}
AGAIN = "Restore it from a copy, or fit the model again."

Built = TypeVar("Built")


def write_groups(
    path: Path, kind: str, description: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
) -> None:
    """The write is atomic."""
    whole = {**description, "kind": kind, "groups": list(groups)}
    # As bytes in a variable, since it can be long, and an attribute is not compressed.
    text = np.frombuffer(json.dumps(whole).encode(), dtype=np.uint8)
    groups = {**groups, OURS: xr.Dataset({"description": ("byte", text)})}
    groups[OURS].attrs = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "checksum": _checksum(groups),
    }
    # HDF5 crashes the process after a failed write, so it only ever writes to memory. The image is
    # compressed, and so is smaller than the arrays that are there already.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        for name, dataset in groups.items():
            encoding = {variable: {"zlib": True, "complevel": 1} for variable in dataset}
            # In xarray 2025.1, to_netcdf cannot write groups to memory.
            dataset.dump_to_store(H5NetCDFStore(file, group=name, mode="w"), encoding=encoding)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_bytes(image.getbuffer())


def read_groups(
    path: Path, kind: str, build: Callable[[dict[str, Any], Mapping[str, xr.Dataset]], Built]
) -> Built:
    """What ``build`` makes of the description and the groups, once they are checked for damage."""
    if read_bytes(path, len(SIGNATURE)) != SIGNATURE:
        raise InputError(f"{path} is not a saved fit, or is damaged at its start. {AGAIN}")
    try:
        with h5py.File(path) as file:
            dict(file.attrs)  # If h5netcdf met damage here, it would print a traceback later.
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        _check_version(path, groups)
        description = json.loads(groups[OURS]["description"].to_numpy().tobytes())
        ours = {name: groups[name] for name in [*description["groups"], OURS]}
        if _checksum(ours) != groups[OURS].attrs["checksum"]:
            raise InputError(f"{path} is damaged: it does not match its checksum. {AGAIN}")
        if (found := description.get("kind", "states")) != kind:
            raise InputError(
                f"{path} is a fit of {KINDS[found]}, but this needs one of {KINDS[kind]}. "
                + (
                    "Use it as a stay of a life cycle, or open it with `load_recurrent`."
                    if found == "recurrent"
                    else "Use it as a component's `model`, or open it with `load`."
                )
            )
        return build(description, groups)
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of exception.
        raise InputError(f"{path} is damaged, and cannot be read. {AGAIN}") from error


def _check_version(path: Path, groups: Mapping[str, xr.Dataset]) -> None:
    if OURS not in groups:
        raise InputError(f"{path} was not written by bayes-degrade. Give the fit.nc of a fit.")
    attrs = groups[OURS].attrs
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attrs['format_version']}, which is newer than the "
            f"{FORMAT_VERSION} that bayes-degrade {__version__} reads. Upgrade bayes-degrade."
        )


def _checksum(groups: Mapping[str, xr.Dataset]) -> str:
    digest = hashlib.sha256()
    for name in sorted(groups):
        for key in sorted(groups[name].variables, key=str):
            values = np.asarray(groups[name][key], order="C")
            digest.update(f"{name} {key} {groups[name][key].dims}".encode())
            if values.dtype.kind in "OUT":
                digest.update(json.dumps(values.tolist()).encode())
                continue
            for part in chunks(values.size, 8):
                digest.update(values.reshape(-1)[part].astype("<f8").tobytes())
    return digest.hexdigest()
