"""A Dask cluster

`fit(signals, client=client)` with the slice solver and `update="mod"`, 100 atoms of 11×11 and
λ = 1, on a `LocalCluster` of single-threaded processes. The signals are 8 collages of 300×300. The
scheduler and the client share the workers' cores. Time and bytes are taken over iterations 6 to 25,
after the signals have been sent.

Bytes are counted where Dask writes to its sockets, in every process. They include the atoms, the
statistics, the task descriptions, the heartbeats and every hop through the scheduler, but no TCP
headers. The figure for 100 workers is an estimate, not a measurement: 50 times the bytes of two
workers, as if each of the 100 had as many signals as each of these two.
"""

import importlib.util
import time
from typing import Any

from reproduce.bench import inputs
from reproduce.bench.harness import Bench

N_SIGNALS, WARM_UP = 8, 5
_written = [0]  # bytes, in this process


def run(bench: Bench) -> None:
    if importlib.util.find_spec("distributed") is None:
        bench.skip("the cluster", "it needs Dask, from the `dask` extra")
        return
    one, two = (bench.measure(fit, workers, bench.smoke) for workers in (1, 2))
    cells = {
        name: {"seconds": out["seconds"], "kB sent": out["bytes"] / 1e3}
        for name, out in {"one worker": one, "two workers": two}.items()
    }
    bench.table("an iteration", cells, digits=None)
    bench.record("two workers against one", one["seconds"] / two["seconds"], "×")
    estimate = 50 * two["bytes"] / 1e6
    bench.record("sent an iteration by 100 workers", estimate, "MB", note="an estimate")


def fit(n_workers: int, smoke: bool) -> dict[str, Any]:
    """The seconds and bytes of an iteration on a new cluster."""
    from distributed import Client, LocalCluster

    side, timed = (24, 3) if smoke else (300, 20)
    signals = [inputs.collage((side, side), seed) for seed in range(N_SIGNALS)]
    marks = []
    cluster = LocalCluster(
        n_workers=n_workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        count_writes()
        client.run(count_writes)

        def mark(progress: Any) -> None:
            if progress.iteration in (WARM_UP, WARM_UP + timed):
                marks.append((time.perf_counter(), written() + sum(client.run(written).values())))

        model = inputs.learner(smoke, update="mod", max_iter=WARM_UP + timed, tol=0, callback=mark)
        model.fit(signals, client=client)
    (start, before), (end, after) = marks
    return {"seconds": (end - start) / timed, "bytes": (after - before) / timed}


def count_writes() -> None:
    """From now on, add up what this process sends. Dask keeps no such total."""
    from distributed.comm.tcp import TCP

    write = TCP.write

    async def counting(*args: Any, **kwargs: Any) -> int:
        size = await write(*args, **kwargs)
        _written[0] += size
        return size

    TCP.write = counting  # type: ignore[method-assign]


def written() -> int:
    return _written[0]
