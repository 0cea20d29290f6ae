"""Saved fits: one netCDF file that ArviZ opens. The layout is described in docs/saved-fits.md."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from .._version import __version__
from ..errors import InputError
from ..files.writing import replacing
from .draws import Draws, Variable

FORMAT_VERSION = 1


class SavedFit(NamedTuple):
    estimator: str
    parameters: dict[str, Any]
    facts: dict[str, Any]  # fitted values that are not arrays
    arrays: dict[str, Variable]
    draws: Draws


def write_fit(fit: SavedFit, path: str | os.PathLike) -> None:
    import xarray as xr

    tree = fit.draws.to_tree()
    tree["fit"] = xr.Dataset({name: tuple(variable) for name, variable in fit.arrays.items()})
    tree.attrs = {
        "sparsebayes_format": FORMAT_VERSION,
        "sparsebayes_version": __version__,
        "estimator": fit.estimator,
        "parameters": json.dumps(fit.parameters, default=_plain),
        "facts": json.dumps(fit.facts, default=_plain),
    }
    # Checksums turn a flipped bit into an error instead of a wrong number.
    encoding = {
        node.path: {
            name: {"fletcher32": True} for name, v in node.data_vars.items() if v.size and v.dtype.kind in "fib"
        }
        for node in tree.children.values()
    }
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def read_fit(path: str | os.PathLike) -> SavedFit:
    import xarray as xr

    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}. Give the fit.nc file itself.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
            version = tree.attrs.get("sparsebayes_format")
            if version is None:
                raise InputError(f"{path} is an HDF5 or netCDF file, but not a fit saved by sparsebayes.")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this sparsebayes reads up to {FORMAT_VERSION}. "
                    "Upgrade sparsebayes."
                )
            arrays = {
                str(name): Variable(
                    tuple(map(str, v.dims)), v.values.astype(object) if v.dtype.kind in "UT" else v.values
                )
                for name, v in tree["fit"].data_vars.items()
            }
            parameters, facts = (json.loads(tree.attrs[name]) for name in ("parameters", "facts"))
            return SavedFit(tree.attrs["estimator"], parameters, facts, arrays, Draws.from_tree(tree))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not a fit saved by sparsebayes ({error}).") from error


def _plain(value: Any) -> Any:
    """JSON for NumPy's types. A live object, such as a random generator, becomes null."""
    if hasattr(value, "to_dict") and type(value.index).__name__ != "RangeIndex":  # a Series, with its names
        return {str(name): each for name, each in value.to_dict().items()}
    return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, range) else None
