"""Run blocks of work on as many threads as BLAS is allowed.

BLAS alone would thread the correlation product and nothing else. Here each thread takes a whole
block, pursuit included, and BLAS is held to one thread meanwhile. ``OMP_NUM_THREADS`` and
`threadpoolctl.threadpool_limits` therefore set the count. Results do not depend on it.
"""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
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


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """``[function(item) for item in items]``, in parallel."""
    waiting, results = deque(enumerate(items)), {}

    def work() -> None:
        try:
            while True:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                results[index] = function(item)
        finally:
            waiting.clear()  # an error or an interrupt stops the other threads too

    with borrowed() as count:
        helpers = []
        try:
            with suppress(RuntimeError):  # once the main thread has ended, the pool takes no work
                for _ in range(min(count, len(items)) - 1):
                    helpers.append(_pool(os.getpid()).submit(work))
            work()
        finally:
            # The caller works too and waits for no helper that has not begun, so calls may nest.
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
    return [results[index] for index in range(len(items))]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads that outlive a call, which saves a tenth of the time. A fork needs its own."""
    return ThreadPoolExecutor(os.cpu_count(), "slicelib")


# glibc hands freed megabytes back to the system, and faulting them in again took a quarter of an
# iteration. It stops doing so once it has seen one larger block freed. No page is touched here.
np.empty(30_000_000, np.uint8)
