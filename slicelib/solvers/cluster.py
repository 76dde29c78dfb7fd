"""Shards on the workers of a Dask cluster.

Each worker holds one shard. Every step is a pure task on the one before it, so when a worker is
lost, Dask replays its chain elsewhere and the fit ends as it would have.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from operator import getitem
from typing import TYPE_CHECKING, Any, Concatenate

import numpy as np
from numpy.typing import ArrayLike

from slicelib import checks
from slicelib.checks import Shape
from slicelib.model.code import Code
from slicelib.solvers.problem import Problem
from slicelib.solvers.shards import Held, P, Result, Shards
from slicelib.solvers.state import State

if TYPE_CHECKING:
    from distributed import Client, Future


@dataclass(frozen=True)
class Cluster(Shards[Held]):
    """``held`` has a future for each worker, and ``numbers`` tells which signals are in it."""

    held: list[Future]
    client: Client
    workers: list[str]
    numbers: list[list[int]]

    def then(
        self, step: Callable[Concatenate[Held, P], Result], *args: P.args, **named: P.kwargs
    ) -> Cluster[Result]:
        pairs = zip(self.held, self.workers, strict=True)
        futures = [_submit(self.client, worker, step, held, *args) for held, worker in pairs]
        return Cluster(futures, self.client, self.workers, self.numbers)

    def gather(self) -> list[Held]:
        return self.client.gather(self.held)

    def codes(self: Cluster[State], channel_axis: int | None) -> list[Code]:
        lists, futures = self.then(State.codes, channel_axis).held, {}
        for codes, worker, numbers in zip(lists, self.workers, self.numbers, strict=True):
            for index, number in enumerate(numbers):
                futures[number] = _submit(self.client, worker, getitem, codes, index)
        return [futures[number] for number in sorted(futures)]


def distribute(
    client: Client,
    solver: str,
    update: object,
    signals: list[ArrayLike],
    masks: list[ArrayLike | None],
    atom_shape: Shape,
    channel_axis: int | None,
    lam: ArrayLike,
    max_nonzero: ArrayLike | None,
) -> Cluster[Problem]:
    """Deal the signals to the workers, each of which loads and checks its own."""
    if not hasattr(client, "scheduler_info"):
        raise TypeError(f"client must be a distributed.Client; got {type(client).__name__}")
    if solver == "slice" and (callable(update) or update == "ksvd"):
        raise ValueError(
            f"update={update!r} needs all the needles in one place, so it cannot run on a "
            "cluster; use update='mod', 'online' or 'trainlets', or solver='working_set'"
        )
    lams = checks.for_each(lam, "lam", len(signals), len(atom_shape))
    limits = checks.for_each(max_nonzero, "max_nonzero", len(signals), len(atom_shape))
    client.wait_for_workers(1)
    workers = sorted(client.nthreads())[: len(signals)]

    # The largest signal goes to the idlest worker. A loader's size is unknown, so all count alike.
    lazy = any(map(checks.is_lazy, signals))
    sizes = np.array([1 if lazy else np.size(signal) for signal in signals])
    numbers: list[list[int]] = [[] for _ in workers]
    loads = np.zeros(len(workers))
    for number in np.argsort(-sizes, kind="stable").tolist():
        numbers[loads.argmin()].append(number)
        loads[loads.argmin()] += sizes[number]

    held = []
    for worker, own in zip(workers, numbers, strict=True):
        place = {"workers": [worker], "allow_other_workers": True}
        data = [client.compute([part[i] for i in own], **place) for part in (signals, masks)]
        maps = [
            part[0] if np.ndim(part[0]) == 0 else [part[i] for i in own] for part in (lams, limits)
        ]
        with warnings.catch_warnings():
            # Dask suggests scattering large arrays, but scattered data dies with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            held.append(
                _submit(client, worker, Problem.of, *data, atom_shape, channel_axis, *maps, own)
            )

    cluster: Cluster[Problem] = Cluster(held, client, workers, numbers)
    found = cluster.ask(lambda problem: (problem.canvas.channels, problem.x.dtype.name))
    if len(set(found)) > 1:
        raise ValueError(f"signals on a cluster must agree in channels and dtype; got {set(found)}")
    return cluster


def _submit(client: Client, worker: str, function: Callable[..., object], *args: object) -> Any:
    return client.submit(function, *args, pure=False, workers=[worker], allow_other_workers=True)


def gathered(codes: Sequence[Any]) -> list[Code]:
    """Fetch those of the codes that a cluster holds."""
    try:
        return [code.result() if checks.is_lazy(code) else code for code in codes]
    except (RuntimeError, CancelledError) as error:
        raise ValueError(
            "the codes were on a cluster whose client has closed; use save(path, codes=False), "
            "or transform the signals again"
        ) from error
