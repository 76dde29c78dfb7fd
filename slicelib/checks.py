"""Turn what users pass into what the solvers take, or say what is wrong with it.

Inside the library every signal, mask and atom ends with a channel axis, of length 1 if gray.
"""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from operator import methodcaller

import numpy as np
from numpy.typing import ArrayLike

Shape = tuple[int, ...]
Seed = int | np.random.Generator | np.random.RandomState | None
Signals = ArrayLike | Sequence[ArrayLike]  # one array, a stack of them or a list
Signal = tuple[np.ndarray, np.ndarray | None]  # samples, zero where missing, and the mask


def number(
    value: object, name: str, low: float, high: float = math.inf, *, above: bool = False
) -> float:
    """A finite number from ``low``, or strictly ``above`` it, to ``high``."""
    allowed = f"a finite number {'>' if above else '>='} {low:g}"
    allowed += f" and <= {high:g}" if high < math.inf else ""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be {allowed}; got {value!r}")
    value = float(value)
    if not (math.isfinite(value) and low <= value <= high) or (above and value == low):
        raise ValueError(f"{name} must be {allowed}; got {value:g}")
    return value


def count(value: object, name: str) -> int:
    """A positive integer."""
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer >= 1; got {value!r}")
    if int(value) < 1:
        raise ValueError(f"{name} must be an integer >= 1; got {value}")
    return int(value)


def lam_ratio(value: object) -> float | None:
    return None if value is None else number(value, "lam_ratio", 0, 1, above=True)


def atom_shape(value: object) -> Shape:
    lengths = (value,) if isinstance(value, Integral) else value
    if not isinstance(lengths, tuple | list | np.ndarray) or not len(lengths):
        raise TypeError(f"atom_shape must be a length, or a tuple such as (11, 11); got {value!r}")
    return tuple(count(length, "each of atom_shape") for length in lengths)


def choice(value: object, name: str, names: Sequence[str], otherwise: str = "") -> None:
    """One of some names. ``otherwise`` tells what else the caller accepts."""
    if not (isinstance(value, str) and value in names):
        allowed = ", ".join(map(repr, names)) + (f", or {otherwise}" if otherwise else "")
        raise ValueError(f"{name} must be one of {allowed}; got {value!r}")


def generator(random_state: Seed) -> np.random.Generator:
    """A generator from None, a seed, or either kind of NumPy random state."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        allowed = "None, an integer >= 0 or a NumPy generator"
        raise type(error)(f"random_state must be {allowed}; got {random_state!r}") from None


def real_array(value: object, name: str) -> np.ndarray:
    """A non-empty array of real numbers. A masked array stays one."""
    try:
        array = value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be one array; got rows of different lengths") from None
    columns: list[np.dtype] = getattr(value, "dtypes", [array.dtype])
    if array.dtype == object and all(column.kind in "biuf" for column in np.array(columns).flat):
        array = methodcaller("to_numpy", float, na_value=np.nan)(value)  # pandas' nullable numbers
    if array.dtype.kind not in "biuf":
        given = array.dtype if array.dtype.kind == "c" or array.ndim else type(value).__name__
        raise TypeError(f"{name} must be an array of real numbers; got {given}")
    if array.size == 0 or array.ndim == 0:
        raise ValueError(f"{name} must be a non-empty array; got shape {array.shape}")
    return array


def finite_array(value: object, name: str) -> np.ndarray:
    array = real_array(value, name)
    if bad := np.count_nonzero(~np.isfinite(array)):
        raise ValueError(f"{name} must be finite; got {bad} NaN or infinite values")
    return array


def signal(value: object, mask: object, ndim: int, channel_axis: int | None, name: str) -> Signal:
    """One signal of ``ndim`` dimensions, as a new float array, and its mask."""
    array = real_array(value, name)
    if array.ndim != ndim + (channel_axis is not None):
        raise ValueError(
            f"{name} must have {ndim + (channel_axis is not None)} axes for {ndim}-D atoms and "
            f"channel_axis={channel_axis}; got shape {array.shape}. "
            "channel_axis names the axis that holds channels, or is None if none does"
        )
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    x = channels_last(np.array(array, np.float32 if single else float), channel_axis)

    missing = None
    if mask is not None:
        mask = real_array(mask, "mask")
        if mask.shape not in (array.shape, x.shape[:-1]):
            shapes = " or ".join(map(str, dict.fromkeys([array.shape, x.shape[:-1]])))
            raise ValueError(f"mask must have the shape of {name}, {shapes}; got {mask.shape}")
        if mask.dtype != bool and not ((mask == 0) | (mask == mask.max())).all():
            raise ValueError("mask must be boolean, True where missing; got several levels")
        axis = channel_axis if mask.shape == array.shape else None
        missing = np.broadcast_to(channels_last(np.array(mask, bool), axis), x.shape)
    if np.ma.is_masked(array):
        hidden = channels_last(np.ma.getmaskarray(array), channel_axis)
        missing = hidden if missing is None else missing | hidden
    if missing is not None:
        if missing.all():
            raise ValueError(f"mask must leave something known in {name}; got all True (missing)")
        x[missing] = 0
    if bad := np.count_nonzero(~np.isfinite(x)):
        raise ValueError(
            f"{name} must be finite outside the mask; got {bad} NaN or infinite values"
        )
    return x, missing


def atoms(value: object, channels: bool, name: str = "atoms") -> np.ndarray:
    """Atoms of shape (m, *atom_shape, channels)."""
    array = np.array(finite_array(value, name), float)
    if array.ndim < 2 + channels:
        layout = "(n_atoms, *atom_shape, channels)" if channels else "(n_atoms, *atom_shape)"
        raise ValueError(f"{name} must have shape {layout}; got {array.shape}")
    return array if channels else array[..., None]


def unit_atoms(value: object, name: str, shape: Shape, channel_axis: int | None) -> np.ndarray:
    """Atoms of a given shape, channels included, as rows of unit norm."""
    array, wanted = finite_array(value, name), shape[:-1] if channel_axis is None else shape
    if array.shape != wanted:
        raise ValueError(
            f"{name} must have shape {wanted}, to fit n_atoms, atom_shape and the signals' "
            f"channels; got {array.shape}"
        )
    rows = np.array(array, float).reshape(len(array), -1)
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    if not norms.all():
        raise ValueError(f"{name} must hold no zero atom; got one at index {norms.argmin()}")
    return rows / norms


def channels_last(array: np.ndarray, channel_axis: int | None) -> np.ndarray:
    if channel_axis is None:
        return array[..., None]
    if not (isinstance(channel_axis, Integral) and -array.ndim <= int(channel_axis) < array.ndim):
        allowed = f"None or an integer from {-array.ndim} to {array.ndim - 1}"
        raise ValueError(f"channel_axis must be {allowed}; got {channel_axis!r}")
    return np.moveaxis(array, int(channel_axis), -1)


def restore_channels(array: np.ndarray, channel_axis: int | None) -> np.ndarray:
    """The inverse of `channels_last`."""
    return array[..., 0] if channel_axis is None else np.moveaxis(array, -1, channel_axis)
