"""Run blocks of work on as many threads as BLAS is allowed.

BLAS alone would thread the correlation product and nothing else. Here each thread takes a whole
block, pursuit included, and BLAS is held to one thread meanwhile. ``OMP_NUM_THREADS`` and
`threadpoolctl.threadpool_limits` therefore set the count. Results do not depend on it.
"""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_lock = threading.Lock()
# One entry for each open `borrowed`: the thread count, and the limiter that gives it back.
_loans: list[tuple[int, Any]] = []


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def borrowed() -> Iterator[int]:
    """Hold BLAS to one thread, and yield the number it had. Calls may nest and overlap."""
    with _lock:
        if _loans:
            loan = _loans[0]
        else:
            count = min((library["num_threads"] for library in _blas().info()), default=1)
            loan = count, _blas().limit(limits=1)
        _loans.append(loan)
    try:
        yield loan[0]
    finally:
        with _lock:
            _loans.pop()
            if not _loans:
                loan[1].restore_original_limits()


def each(function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
    """``[function(item) for item in items]``, in parallel."""
    with borrowed() as count:
        if count == 1 or len(items) < 2:
            return [function(item) for item in items]
        with ThreadPoolExecutor(count) as pool:
            return list(pool.map(function, items))


# glibc hands freed megabytes back to the system, and faulting them in again took a quarter of an
# iteration. It stops doing so once it has seen one larger block freed. No page is touched here.
np.empty(30_000_000, np.uint8)
