"""Measure speed, memory and quality: ``python -m reproduce bench``.

The exit status is 1 if a measurement failed; the others still run.
"""

import argparse
import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from reproduce.pipeline import paths

if TYPE_CHECKING:
    from reproduce.bench.harness import Bench

# Each is a module of this package with a `run(bench)`. Its docstring is its section of the page.
SUITES = (
    "learning",
    "coding",
    "series",
    "scale",
    "streaming",
    "cluster",
    "inpainting",
    "separation",
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run suites and rewrite the page. Return 1 if a measurement failed."""
    # Imported here, because every measured process imports this package.
    from reproduce.bench import harness, results

    parser = _parser()
    args = parser.parse_args(argv)
    if unknown := [name for name in args.suites if name not in SUITES]:
        parser.error(f"no suite named {unknown[0]!r}; choose from {', '.join(SUITES)}")
    table, page = _destinations(args.out, args.smoke)
    failed = False
    try:
        results.read(table)  # a damaged file is found before the long work
        if args.docs_only:
            table.stat()
        else:
            source = _source(args.data)
        for path in (table, page):
            path.parent.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")

    try:
        for name in () if args.docs_only else dict.fromkeys(args.suites or SUITES):
            bench = harness.Bench(name, source, args.smoke, table)
            bench.run(_import_and_run)
            failed |= bench.failed
    finally:
        results.write_page(results.read(table), page)
        print(f"\nFigures: {table}\nPage: {page}")
    return int(failed)


def _import_and_run(bench: "Bench") -> None:
    """A suite that cannot be imported fails like any other, and the next one runs."""
    importlib.import_module(f"{__name__}.{bench.suite}").run(bench)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m reproduce bench", description=__doc__)
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all)")
    add("--data", choices=("open", "paper"), help="default: the paper's images, if they are here")
    add("--smoke", action="store_true", help="tiny sizes, to check that it runs; writes to build/")
    add("--out", type=Path, metavar="DIR", help="write here instead of to figures/ and docs/")
    add("--docs-only", action="store_true", help="measure nothing; rewrite the page from the CSV")
    return parser


def _destinations(out: Path | None, smoke: bool) -> tuple[Path, Path]:
    build = paths.build_folder()
    in_checkout = paths.NOTEBOOKS.parent == build.parent
    if out is None and in_checkout and not smoke:
        return build.parent / "figures/benchmark.csv", build.parent / "docs/performance.md"
    out = out or build / ("bench-smoke" if smoke else "bench")
    return out / "benchmark.csv", out / "performance.md"


def _source(asked: str | None) -> str:
    from reproduce import data

    source = asked or "paper"
    try:
        for row in data.paper_sources() if source == "paper" else ():
            data.paper_file(row["file"])
    except FileNotFoundError:
        if asked:
            raise
        source = "open"
        print("The paper's images are not here; `python -m reproduce fetch` downloads them.")
    print(f"Data: {source} (training set: {data.training_name(source)})")
    return source
