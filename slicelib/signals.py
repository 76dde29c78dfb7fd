"""Read a collection of signals, and say so when its shape may not mean what the user thinks."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slicelib import checks
from slicelib.checks import Shape, Signals


def split(
    signals: Any, y: object, mask: Any, atom_shape: Shape, channel_axis: int | None
) -> tuple[list[ArrayLike], list[ArrayLike | None]]:
    """Split a list, a stack or a single signal into signals, each with its mask or None."""
    ndim = len(atom_shape)
    axes = ndim + (channel_axis is not None)
    listed = isinstance(signals, list | tuple) and len(signals) > 0
    if listed and not (is_lazy(signals[0]) or np.ndim(signals[0]) >= axes):
        listed = isinstance(signals[0], np.ndarray | str)  # otherwise nested lists of numbers
    if not listed:
        signals = signals if is_dask_array(signals) else checks.real_array(signals, "signals")
        if signals.ndim != axes + 1:
            one = isinstance(mask, list | tuple) and len(mask) == 1 and hasattr(mask[0], "shape")
            _refuse_mask_as_labels(y, 1, signals.shape, channel_axis)
            return [signals], [mask[0] if one else mask]
        few = max(atom_shape[0] - 1, 4) if ndim == 1 else 4  # so short an axis may hold channels
        if channel_axis is None and signals.shape[-1] <= few < len(signals):
            raise ValueError(
                f"signals has shape {signals.shape}, which is ambiguous for {ndim}-D atoms: pass "
                "channel_axis=-1 if the last axis holds channels, or a list of signals if not"
            )

    shape = (-1,) if is_lazy(signals[0]) else np.shape(signals[0])
    _refuse_mask_as_labels(y, len(signals), shape, channel_axis)
    if hasattr(mask, "ndim") and not is_lazy(mask) and (mask.ndim == ndim or mask.shape == shape):
        return list(signals), [mask] * len(signals)
    masks = [None] * len(signals) if mask is None else mask
    if not hasattr(masks, "__len__") or len(masks) != len(signals):
        given = len(masks) if hasattr(masks, "__len__") else repr(mask)
        raise ValueError(f"mask must hold one mask for each of {len(signals)} signals; got {given}")
    return list(signals), list(masks)


def warn_if_misread(
    given: Signals, signals: list[ArrayLike], atom_shape: Shape, channel_axis: int | None
) -> None:
    """Warn of very many channels in a short signal, or of channels that were read as signals."""
    shape = () if is_lazy(signals[0]) else np.shape(signals[0])
    if len(shape) != len(atom_shape) + (channel_axis is not None):
        return
    *size, channels = checks.channels_last(np.broadcast_to(0, shape), channel_axis).shape
    count, series = len(signals), len(atom_shape) == 1
    if channels > max(min(size), 4) and (series or np.less(size, atom_shape).any()):
        advice = f"channel_axis counts the axes of one signal: pass channel_axis={np.argmin(shape)}"
    elif (
        channel_axis is None
        and not isinstance(given, list | tuple)
        and (
            size[0] < min(count, max(count / 2, 4 * atom_shape[0]), 512)
            if series
            else 4 * size[-1] <= min(count, *size[:-1])
        )
    ):
        advice = "Pass channel_axis=-1 if the last axis holds channels, or a list of signals if not"
    else:
        return
    reading = f"{count} signal(s) of shape {tuple(size)} with {channels} channel(s)"
    warnings.warn(f"signals was read as {reading}. {advice}", UserWarning, stacklevel=5)


def _refuse_mask_as_labels(y: object, n_signals: int, shape: Shape, axis: int | None) -> None:
    """A pipeline may pass labels, even one-hot ones. A mask has the shape of the signals."""
    first = y[0] if isinstance(y, list | tuple) and len(y) else y
    if isinstance(first, np.ndarray) and first.shape != (n_signals,):
        shapes = {shape, tuple(n for i, n in enumerate(shape) if axis not in (i, i - len(shape)))}
        if {first.shape, first.shape[1:]} & shapes and np.isin(first, (0, 1)).all():
            raise TypeError("y is ignored, but it looks like a mask; pass that as mask=...")


def for_each(value: Any, name: str, n_signals: int, ndim: int) -> list[ArrayLike]:
    """A number or map for each signal, from one for all or from a list or stack of maps."""
    sized = isinstance(value, list | tuple) or np.ndim(value) > 0
    if not (sized and len(value) and np.ndim(value[0]) == ndim):
        return [value] * n_signals
    if len(value) != n_signals:
        raise ValueError(
            f"{name} must hold a map for each of {n_signals} signals; got {len(value)}"
        )
    return list(value)


def is_lazy(signal: object) -> bool:
    """Whether this is a Dask loader or future."""
    return type(signal).__module__.startswith(("dask.delayed", "distributed."))


def is_dask_array(signal: object) -> bool:
    return type(signal).__module__.startswith("dask.array")
