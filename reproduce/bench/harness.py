"""What a suite is given: a way to measure, and a way to record."""

import math
import subprocess
import time
import traceback
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path

from reproduce.bench import process, results
from reproduce.bench.process import Figures, P


class Bench:
    """One run of one suite on the data of `source`. Each row is saved as soon as it is known."""

    def __init__(self, suite: str, source: str, smoke: bool, path: Path) -> None:
        self.suite, self.source, self.smoke, self.path = suite, source, smoke, path
        self.rows: list[results.Row] = []
        self._context = {"suite": suite, "data": source, "size": "smoke" if smoke else "full"}
        self._context |= results.machine()

    @property
    def failed(self) -> bool:
        return any(row["status"] == results.FAILED for row in self.rows)

    def run(self, suite: Callable[["Bench"], None]) -> None:
        """Run a suite. If it breaks off, that is recorded and its rows so far stand."""
        print(f"\n{self.suite}", flush=True)
        start = time.perf_counter()
        try:
            suite(self)
        except Exception as error:
            traceback.print_exc()
            self.record("the rest of this suite", math.nan, note=type(error).__name__)
        except KeyboardInterrupt:
            if self.rows:  # otherwise the CSV still holds the previous run
                self.record("the rest of this suite", math.nan, note="interrupted")
            raise
        print(f"  ({time.perf_counter() - start:.0f} s)", flush=True)

    def measure(self, function: Callable[P, Figures], *args: P.args, **kwargs: P.kwargs) -> Figures:
        """Call a module-level function in its own process; see `process.call`.

        After a crash or a hang every key of the result reads NaN, as does what is made from it.
        """
        try:
            return process.call(function, *args, **kwargs)
        except subprocess.CalledProcessError as error:
            note = f"its process ended with status {error.returncode}"
        except subprocess.TimeoutExpired as error:
            note = f"stopped after {error.timeout:.0f} s"
        self.record(function.__name__, math.nan, note=note)
        return defaultdict(lambda: math.nan)

    def record(self, measure: str, value: float, unit: str = "", *, note: str = "") -> None:
        """Print and save a figure. NaN marks it as failed."""
        status = results.FAILED if math.isnan(value) else ""
        self._add(measure, value, unit=unit, status=status, note=note)
        print(f"  {results.line(self.rows[-1])}", flush=True)

    def job(self, name: str, out: Figures) -> None:
        """Add a measurement's "seconds" and peak memory to the page's table of ordinary jobs."""
        cells = {"seconds": out["seconds"], "peak MB": out["peak_mb"]}
        self.table(results.JOBS, {name: cells}, digits=None)

    def skip(self, measure: str, why: str) -> None:
        """Say what was left out, such as a method whose library is not installed."""
        self._add(measure, math.nan, status=results.LEFT_OUT, note=why)
        print(f"  {results.line(self.rows[-1])}", flush=True)

    def table(
        self, title: str, cells: Mapping[str, Mapping[str, results.Cell]], digits: int | None = 2
    ) -> None:
        """Print and save ``cells[row][column]``, with `digits` decimals or as `record` does."""
        first, decimals = len(self.rows), "" if digits is None else str(digits)
        for name, row in cells.items():
            for column, cell in row.items():
                place = {"table": title, "column": column, "digits": decimals}
                if isinstance(cell, str):
                    self._add(name, math.nan, note=cell, **place)
                elif isinstance(cell, results.Bound):
                    self._add(name, cell.value, status=cell.sign, **place)
                else:
                    self._add(name, cell, **place)
        print("", *results.grid(title, self.rows[first:]), sep="\n  ", flush=True)

    def _add(self, measure: str, value: float, **fields: str) -> None:
        row = dict.fromkeys(results.COLUMNS, "") | self._context | fields
        self.rows.append(row | {"measure": measure, "value": f"{value:.8g}"})
        results.merge(self.path, self.suite, self.rows)
