"""The model file: one ``.npz`` with a format version and no pickle. docs/api.md lists its keys."""

import json
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from slicelib import checks
from slicelib.files.atomic import replacing
from slicelib.model.code import Code

FORMAT_VERSION = 2  # version 1 lacks lam_ratio, positive and lam_max, whose defaults suit it


def write(
    path: str | os.PathLike[str],
    parameters: dict[str, Any],
    fitted: dict[str, Any],
    codes: Sequence[Code],
) -> None:
    arrays: dict[str, Any] = fitted | {"format_version": FORMAT_VERSION, "n_codes": len(codes)}

    def set_aside(value: Any) -> Any:
        """JSON refers to an array by its key."""
        if isinstance(value, np.generic):
            return value.item()
        arrays[key := f"parameter{len(arrays)}"] = checks.real_array(value, "a parameter")
        return {"array": key}

    for name in ("pursuit", "update"):
        if callable(parameters[name]):
            message = f"{name} is a callable, which a file cannot hold: set it again after loading"
            warnings.warn(message, stacklevel=3)
    storable = {
        name: value
        for name, value in parameters.items()
        if not (callable(value) or type(value).__module__.startswith("numpy.random"))
    }
    arrays["parameters"] = json.dumps(storable, default=set_aside)
    for index, code in enumerate(codes):
        needles = code.needles
        parts = {"data": needles.data, "indices": needles.indices, "indptr": needles.indptr}
        parts |= {"lam": code.lam, "objective": code.objective}
        parts |= {"dual": code.dual, "dual_dot_signal": code.dual_dot_signal}
        arrays |= {f"code{index}_{name}": value for name, value in parts.items()}
    # Given a file rather than a name, NumPy leaves the suffix alone.
    with replacing(path) as temporary, open(temporary, "wb") as file:
        np.savez_compressed(file, **arrays)


@contextmanager
def reading(
    path: str | os.PathLike[str],
) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray], list[Code]]]:
    """Yield the parameters, arrays and codes. Any failure, in the block too, blames the file."""
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                version = int(archive["format_version"])
                if 1 <= version <= FORMAT_VERSION:
                    arrays = dict(archive)
                    parameters = _parameters(arrays)
                    codes = [_code(arrays, i, parameters) for i in range(arrays["n_codes"])]
                    yield parameters, arrays, codes
                    return
        except Exception as error:  # damage surfaces from zipfile, zlib, json, NumPy and SciPy
            raise ValueError(
                f"{os.fspath(path)} is damaged, or is not a slicelib model ({type(error).__name__})"
            ) from error
    raise ValueError(
        f"{os.fspath(path)} has format version {version}, and this slicelib reads up to "
        f"{FORMAT_VERSION}. A newer file needs a newer slicelib: upgrade it"
    )


def _parameters(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    parameters = json.loads(
        str(arrays["parameters"]),
        object_hook=lambda found: arrays[found["array"]] if "array" in found else found,
    )
    if isinstance(parameters["atom_shape"], list):
        parameters["atom_shape"] = tuple(parameters["atom_shape"])
    checks.atoms(arrays["atoms"], parameters["channel_axis"] is not None)
    return parameters


def _code(arrays: dict[str, np.ndarray], index: int, parameters: dict[str, Any]) -> Code:
    def part(name: str) -> Any:
        value = arrays[f"code{index}_{name}"]
        return value if value.ndim else float(value)

    shape = len(part("indptr")) - 1, len(arrays["atoms"])
    needles = sparse.csr_array((part("data"), part("indices"), part("indptr")), shape)
    needles.check_format()
    code = Code(
        needles,
        arrays["atoms"],
        part("lam"),
        part("objective"),
        parameters["channel_axis"],
        dual=part("dual"),
        dual_dot_signal=part("dual_dot_signal"),
        positive=parameters.get("positive", False),
    )
    if code.canvas.n_positions != shape[0]:
        raise ValueError("the needles do not fit their signal")
    return code
