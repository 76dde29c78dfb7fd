"""Run blocks of work on as many threads as BLAS is allowed.

BLAS alone would thread the correlation product and nothing else. Here each thread takes a whole
block, pursuit included, and BLAS is held to one thread meanwhile. ``OMP_NUM_THREADS`` and
`threadpoolctl.threadpool_limits` therefore set the count. Results do not depend on it.
"""

from __future__ import annotations

import ctypes
import functools
import math
import os
import platform
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar

import joblib
import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_own = threading.local()  # each thread's count and buffers


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _cpus() -> int:
    """For a BLAS that threadpoolctl cannot see. joblib knows of affinity and containers' quotas."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(int(asked), 1) if asked.isdecimal() else joblib.cpu_count()


@contextmanager
def borrowed(count: int | None = None) -> Iterator[int]:
    """Hold BLAS to one thread, and let `each` use the number it had, or ``count``."""
    if hasattr(_own, "count"):
        yield _own.count
        return
    limits, lock = ExitStack(), _pool(os.getpid())[1]
    try:
        # Some libraries have one limit for the process, and some one for each thread. If we find
        # it at 1, another call may have lowered it, and only that call knows what to restore.
        with lock:
            found = [library["num_threads"] for library in _blas().info()]
            if max(found, default=1) > 1:
                limits.enter_context(_blas().limit(limits=1))
                if [library["num_threads"] for library in _blas().info()] == found:
                    limits.close()  # the limit is another thread's to change
        limits.callback(vars(_own).pop, "count", None)
        _own.count = count or min(found or [_cpus()])
        yield _own.count
    finally:
        with lock:
            limits.close()


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """``[function(item) for item in items]``, in parallel."""
    waiting, results = deque(enumerate(items)), {}

    @borrowed(1)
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
                    helpers.append(_pool(os.getpid())[0].submit(work))
            work()
        finally:
            # The caller works too and waits for no helper that has not begun, so calls may nest.
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
    return [results[index] for index in range(len(items))]


@functools.cache
def _pool(process: int) -> tuple[ThreadPoolExecutor, threading.Lock]:
    """Threads that outlive a call, and the lock on BLAS's limits. A fork needs its own."""
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 8), "slicelib"), threading.Lock()


def scratch(name: str, shape: Sequence[int], dtype: DTypeLike) -> np.ndarray:
    """An array in memory that this thread reuses, since fresh pages are slow to touch."""
    size, buffers = math.prod(shape) * np.dtype(dtype).itemsize, vars(_own)
    if name not in buffers or len(buffers[name]) < size:
        buffers[name] = np.empty(size, np.uint8)
    return np.ndarray(shape, dtype, buffers[name])


@contextmanager
def keeping_pages() -> Iterator[None]:
    """Suspend ``MALLOC_TRIM_THRESHOLD_``, with which Dask has glibc hand freed memory back at once.

    Indexing and sparse products cannot write into `scratch`, and would fault in every result.
    """
    threshold = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not threshold.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    mallopt, trim, mmap = ctypes.CDLL(None).mallopt, -1, -3  # the options' numbers in malloc.h
    mallopt(mmap, 2**25)
    mallopt(trim, 2**27)
    try:
        yield
    finally:
        mallopt(mmap, 2**17)
        mallopt(trim, int(threshold))
