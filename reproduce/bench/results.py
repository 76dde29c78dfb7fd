"""The benchmark's CSV, and the page that is written from it."""

import ast
import csv
import functools
import math
import platform
import statistics
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

from reproduce import data
from reproduce.bench import SUITES

Row = dict[str, str]
COLUMNS = (
    "suite",
    "table",
    "measure",
    "column",
    "value",
    "unit",
    "status",
    "note",
    "digits",
    "data",
    "size",
    "date",
    "hardware",
    "threads",
    "versions",
)
FAILED, LEFT_OUT = "failed", "left out"
# The two tables that lead the page, with rows from every suite.
JOBS, RATIOS = "job", "task"


class Bound(NamedTuple):
    """What is known of a figure when a run was stopped short."""

    sign: Literal[">", "<"]
    value: float


Cell = float | Bound | str

OPENING = """\
# Performance

"Slice solver" is the paper's Algorithm 1. "Working set" is this project's faster solver.
"""
LEADS = {
    JOBS: "## How long ordinary jobs take",
    RATIOS: """\
## Against the fastest rivals

The last two columns are the rival's seconds divided by slicelib's: below 1, slicelib loses. A bound
means that one side was stopped short. **Ratios depend on the processor.**""",
}
METHOD = """\
## Method and hardware

```sh
python -m reproduce bench                 # every suite; leave the machine idle
python -m reproduce bench learning scale  # these suites; the others keep their figures
```

This writes [`figures/benchmark.csv`](../figures/benchmark.csv), then this page from that and the
docstrings in `reproduce/bench/`. A failed measurement stops no other. `--help` has the options.

- Each measurement has a fresh process. Seconds are wall time; slicelib's in a race are the median
  of up to three whole calls.
- Peak memory is the process's resident high-water mark, with Python, its libraries and the input.
- slicelib and SPORCO get as many threads as BLAS, which `OMP_NUM_THREADS` sets.
- Races are scored by a function that uses no contestant's code. SPORCO's FFT planning and
  statistics are off the clock. Its penalties are the best of
  [a grid](../reproduce/rivals/penalties.csv) on other data: `python -m reproduce.rivals.tune`.
- Images are contrast-normalized float32, with 100 atoms of 11×11 and λ = 1, except in the
  applications and where a section says otherwise.
"""


@functools.cache
def machine() -> Row:
    """Today's date, the hardware, the thread count and the library versions."""
    import psutil
    from threadpoolctl import threadpool_info

    from reproduce import cache

    cpu, cpuinfo = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for entry in cpuinfo.read_text().splitlines() if cpuinfo.exists() else ():
        if entry.startswith("model name"):
            cpu = entry.partition(":")[2].strip()
    memory = psutil.virtual_memory().total / 2**30
    versions = cache.versions()
    for name in ("pyfftw", "distributed"):
        for found in metadata.distributions(name=name):
            versions[name] = found.version
    blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    # NumPy and SciPy may each bring a BLAS, and they are listed in no fixed order.
    versions |= dict(sorted((pool["internal_api"], str(pool["version"])) for pool in blas))
    return {
        "date": date.today().isoformat(),
        "hardware": f"{cpu}, {psutil.cpu_count()} CPUs, {memory:.0f} GiB, {platform.system()}",
        "threads": str(cache.blas_threads()),
        "versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }


def read(path: Path) -> list[Row]:
    """The rows of a benchmark CSV; none if there is no such file."""
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        rows = [_current(row) for row in csv.DictReader(file)]
    if not rows or any(tuple(row) != COLUMNS or None in row.values() for row in rows):
        raise ValueError(f"{path} is not a benchmark CSV; move it away, or choose another --out")
    return rows


def merge(path: Path, suite: str, rows: list[Row]) -> None:
    """Replace one suite's rows and keep the others'."""
    from slicelib.files.atomic import replacing

    merged = [row for row in read(path) if row["suite"] != suite] + rows
    order = {name: index for index, name in enumerate(SUITES)}
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted(merged, key=lambda row: order.get(row["suite"], len(order))))


def number(value: float) -> str:
    """Three significant digits, or a whole number from 100 on."""
    if math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def line(row: Row) -> str:
    """One figure, for the terminal."""
    parts = (f"{row['measure']}: {_value(row)}", row["status"], row["note"])
    return " | ".join(filter(None, parts))


def grid(title: str, rows: list[Row]) -> list[str]:
    """The Markdown table of the cells that `Bench.table` saved."""
    cells: dict[str, Row] = {}
    for row in rows:
        cells.setdefault(row["measure"], {})[row["column"]] = _cell(row)
    columns = list(dict.fromkeys(row["column"] for row in rows))
    body = [[name, *(row.get(column, "") for column in columns)] for name, row in cells.items()]
    return _markdown([title, *columns], body)


def page(rows: list[Row]) -> str:
    """The text of docs/performance.md."""
    lines = [OPENING]
    for title, lead in LEADS.items():
        if cells := [row for row in rows if row["table"] == title]:
            lines += [lead, "", *grid(title, cells)]
    lines += [METHOD]
    runs = {row["suite"]: _run(row) for row in rows}
    one_run = len(set(runs.values())) == 1
    if one_run:
        lines += [_run(rows[0]), ""]
    for name in SUITES:
        # Parsed, not imported: the page can be written without a suite's libraries.
        source = Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8")
        title, _, method = (ast.get_docstring(ast.parse(source)) or name).partition("\n")
        lines += [f"## {title.rstrip('.')}", "", method.strip(), ""]
        if name not in runs:
            lines += [f"`python -m reproduce bench {name}` fills in this section.", ""]
        elif not one_run:
            lines += [runs[name], ""]
        own = [row for row in rows if row["suite"] == name and row["table"] not in LEADS]
        lines += _figures(_averaged(own))
    return "\n".join(lines)


def write_page(rows: list[Row], path: Path) -> None:
    from slicelib.files.atomic import replacing

    with replacing(path) as temporary:
        temporary.write_text(page(rows), encoding="utf-8")


def _current(row: Row) -> Row:
    """Read a row of version 0.1's CSV, which kept the status among other things in "verdict"."""
    if "verdict" not in row:
        return row
    row["status"] = row["verdict"] if row["verdict"] in (FAILED, LEFT_OUT) else ""
    return {column: row[column] for column in COLUMNS if column in row}


def _averaged(rows: list[Row]) -> list[Row]:
    """Turn each table that has a row for every test photograph into one row of means."""
    kept, means = [], defaultdict(list)
    for row in rows:
        if row["measure"] in data.TEST:
            means[row["table"], row["column"]].append(row)
        else:
            kept.append(row)
    for (title, _), cells in reversed(means.items()):
        mean = statistics.fmean(float(cell["value"]) for cell in cells)
        table = f"mean of {len(cells)} photographs (each is in the CSV)"
        kept.insert(0, cells[0] | {"table": table, "measure": title, "value": str(mean)})
    return kept


def _figures(rows: list[Row]) -> list[str]:
    lines = []
    for title in dict.fromkeys(row["table"] for row in rows if row["table"]):
        lines += grid(title, [row for row in rows if row["table"] == title])
    if single := [row | {"value": _value(row)} for row in rows if not row["table"]]:
        columns = ("measure", "value", "status", "note")
        used = [column for column in columns if any(row[column] for row in single)]
        lines += _markdown(used, ([row[column] for column in used] for row in single))
    return lines


def _run(row: Row) -> str:
    flags = f"--data {row['data']}" + " --smoke" * (row["size"] == "smoke")
    return (
        f"Measured on {row['date']} with `{flags}`. Hardware: {row['hardware']}. "
        f"Threads: {row['threads']}. Versions: {row['versions']}."
    )


def _cell(row: Row) -> str:
    value = float(row["value"])
    if math.isnan(value):
        return row["note"] or number(value)
    text = f"{value:,.{row['digits']}f}" if row["digits"] else number(value)
    return row["status"] + text  # a bound's sign


def _value(row: Row) -> str:
    value = float(row["value"])
    unit = "" if math.isnan(value) else row["unit"]
    return number(value) + (unit if unit in ("", "×", "%") else f" {unit}")


def _markdown(header: list[str], body: Iterable[list[str]]) -> list[str]:
    lines = [
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
        for row in [header, *body]
    ]
    return [lines[0], "|---" * len(header) + "|", *lines[1:], ""]
