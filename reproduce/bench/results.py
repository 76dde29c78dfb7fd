"""The benchmark's CSV, and the page that is written from it."""

import ast
import csv
import math
import platform
from collections.abc import Iterable
from datetime import date
from importlib import metadata
from pathlib import Path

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
JOBS = "job"  # the table that leads the page, with rows from every suite

INTRODUCTION = """\
# Performance

`python -m reproduce bench` measures every figure on this page, saves it in
[`figures/benchmark.csv`](../figures/benchmark.csv) and writes the page. The text of each section is
the docstring of its suite in `reproduce/bench/`.

```sh
python -m reproduce bench                 # every suite; leave the machine idle
python -m reproduce bench learning scale  # these suites; the others keep their figures
python -m reproduce bench --data open     # the open stand-ins, even if the paper's images are here
python -m reproduce bench --smoke         # tiny sizes, into build/, to check that it runs
python -m reproduce bench --docs-only     # rewrite this page from the CSV
```

`--out DIR` writes both files there instead. The exit status is 1 if a measurement crashed; the
other measurements still run.

## Method

- Measurements run one after another, each in a fresh process. Ratios compare figures of one run.
- Seconds are wall time, from a single run unless a section says otherwise.
- Peak memory is the kernel's high-water mark of the process's resident memory. It includes Python,
  the imported libraries and the input. A megabyte is 10⁶ bytes.
- slicelib and FFTW use as many threads as BLAS does. `OMP_NUM_THREADS` sets that number.
- "Slice solver" is the paper's Algorithm 1. "Working set" is this project's addition.
"""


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
    versions |= {pool["internal_api"]: pool["version"] for pool in blas[:1]}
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
        value = float(row["value"])
        fixed = row["digits"] and not math.isnan(value)
        text = f"{value:,.{row['digits']}f}" if fixed else number(value)
        cells.setdefault(row["measure"], {})[row["column"]] = text
    columns = list(dict.fromkeys(row["column"] for row in rows))
    body = [[name, *(row.get(column, "") for column in columns)] for name, row in cells.items()]
    return _markdown([title, *columns], body)


def page(rows: list[Row]) -> str:
    """The text of docs/performance.md."""
    lines = [INTRODUCTION]
    suites = {name: [row for row in rows if row["suite"] == name] for name in SUITES}
    common = {_machine(row) for row in rows}
    if len(common) == 1:
        lines += [*common, ""]
    if jobs := [row for row in rows if row["table"] == JOBS]:
        lines += ["## How long ordinary jobs take", "", *grid(JOBS, jobs)]
    for name, own in suites.items():
        # Parsed, not imported: the page can be written without a suite's libraries.
        module = Path(__file__).with_name(f"{name}.py")
        if not module.exists():
            continue
        docstring = ast.get_docstring(ast.parse(module.read_text(encoding="utf-8"))) or name
        title, _, method = docstring.partition("\n")
        lines += [f"## {title.rstrip('.')}", "", method.strip(), ""]
        if not own:
            lines += [f"`python -m reproduce bench {name}` fills in this section.", ""]
            continue
        flags = f"--data {own[0]['data']}" + " --smoke" * (own[0]["size"] == "smoke")
        lines += [f"Measured on {own[0]['date']} by `python -m reproduce bench {name} {flags}`."]
        lines += [""] if len(common) == 1 else [_machine(own[0]), ""]
        lines += _figures([row for row in own if row["table"] != JOBS])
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


def _figures(rows: list[Row]) -> list[str]:
    lines = []
    for title in dict.fromkeys(row["table"] for row in rows if row["table"]):
        lines += grid(title, [row for row in rows if row["table"] == title])
    if single := [row | {"value": _value(row)} for row in rows if not row["table"]]:
        columns = ("measure", "value", "status", "note")
        used = [column for column in columns if any(row[column] for row in single)]
        lines += _markdown(used, ([row[column] for column in used] for row in single))
    return lines


def _machine(row: Row) -> str:
    return f"Hardware: {row['hardware']}. Threads: {row['threads']}. Versions: {row['versions']}."


def _value(row: Row) -> str:
    value = float(row["value"])
    unit = "" if math.isnan(value) else row["unit"]
    return number(value) + (unit if unit in ("", "×", "%") else f" {unit}")


def _markdown(header: list[str], body: Iterable[list[str]]) -> list[str]:
    rows = [header, ["---"] * len(header), *body]
    return [
        *("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows),
        "",
    ]
