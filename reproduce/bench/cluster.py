"""A Dask cluster

The slice solver with `update="mod"` fits eight collages of 300×300 on a `LocalCluster` of
single-threaded workers, whose cores the scheduler and client share. Iterations 6 to 15 are
measured. Bytes are all that Dask writes to its sockets, in every process.
"""

import importlib.util
import time
from typing import TYPE_CHECKING

from reproduce.bench import inputs
from reproduce.bench.harness import Bench
from reproduce.bench.process import Figures

if TYPE_CHECKING:
    from slicelib.solvers.progress import Progress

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


def fit(n_workers: int, smoke: bool) -> Figures:
    """The seconds and bytes of an iteration on a new cluster."""
    from distributed import Client, LocalCluster

    side, timed = (24, 3) if smoke else (300, 10)
    signals = [inputs.collage((side, side), seed) for seed in range(N_SIGNALS)]
    marks = []
    cluster = LocalCluster(
        n_workers=n_workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        count_writes()
        client.run(count_writes)

        def mark(progress: "Progress") -> None:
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

    async def counting(self: TCP, *args: object, **kwargs: object) -> int:
        size = await write(self, *args, **kwargs)
        _written[0] += size
        return size

    TCP.write = counting  # type: ignore[method-assign]


def written() -> int:
    return _written[0]
