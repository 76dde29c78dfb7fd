"""The command line of ``python -m reproduce``."""

import argparse
import importlib
import io
import shlex
import sys
from pathlib import Path

from reproduce import data
from reproduce.pipeline import check, fetch, manifest, parameters, paths, report, runner

_EPILOG = """\
other commands:
  python -m reproduce fetch                   download the paper's images
  python -m reproduce bench [--help]          run the benchmark
  python -m reproduce refresh [NOTEBOOK ...]  store new outputs in the notebooks themselves
  python -m reproduce report [--check]        write the results page again, or check it

examples:
  python -m reproduce dictionary -p seed 1
  python -m reproduce --profile full --data paper
"""


def main(argv: list[str]) -> int:
    """Run a command and return its exit status."""
    # Notebooks print λ and ρ, which a Windows pipe's cp1252 cannot encode.
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if argv[:1] == ["bench"]:
        return importlib.import_module("reproduce.bench").main(argv[1:]) or 0
    commands = {"fetch": _fetch, "refresh": _refresh, "report": _report}
    try:
        return commands[argv[0]](argv[1:]) if argv and argv[0] in commands else _run(argv)
    except (ValueError, OSError, runner.NotebookError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Finished steps are in the cache.", file=sys.stderr)
        return 130


def _parser(command: str, description: str, notebooks: bool = False) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"python -m reproduce {command}".strip(),
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    if notebooks:
        names = ", ".join(map(parameters.short_name, parameters.find([])))
        text = f"the path of a notebook, or one of {names} (default: all of these)"
        parser.add_argument("notebooks", nargs="*", metavar="NOTEBOOK", help=text)
    return parser


def _run(argv: list[str]) -> int:
    parser = _parser("", "Regenerate the paper's figures and tables.", notebooks=True)
    parser.epilog = _EPILOG
    add = parser.add_argument
    add("--profile", choices=parameters.PROFILES, default="quick", help="full: the paper's sizes")
    add("--data", choices=data.SOURCES, default="open", help="paper: the images that fetch brings")
    add(
        "-p",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        dest="overrides",
        help="set a parameter in each chosen notebook that has it",
    )
    add("--out", type=Path, metavar="DIR", help="default: build/DATA, or figures/DATA for full")
    args = parser.parse_intermixed_args(argv)

    notebooks = parameters.find(args.notebooks)
    gallery = paths.figures_folder() / args.data
    out = args.out or (gallery if args.profile == "full" else paths.build_folder() / args.data)
    into_gallery = out.resolve() == gallery.resolve()
    if into_gallery and args.data == "paper":
        notebooks = _without_open_only(notebooks)
    planned = parameters.plan(notebooks, args.profile, args.data, dict(args.overrides))
    if args.data == "paper":
        data.check_paper_images()

    failed = []
    with runner.one_run(only=args.data if into_gallery else None):
        for notebook, values in planned.items():
            print(f"== {notebook.name} ({args.profile}, {args.data} data)", flush=True)
            try:
                _run_one(notebook, values, args, out)
            except runner.NotebookError as error:
                # The other notebooks do not depend on this one, and a long run should not be lost.
                print(f"error: {error}", file=sys.stderr, flush=True)
                failed.append(notebook.name)
            report.write_claims(out)
            if into_gallery:
                report.write_pages(paths.figures_folder(), paths.README)
    if failed:
        raise runner.NotebookError(f"{len(failed)} of {len(planned)} failed: {', '.join(failed)}")
    if planned:
        print(f"Results, manifest.json and claims.csv are in {out}")
    return 0


def _without_open_only(notebooks: list[Path]) -> list[Path]:
    skipped = [notebook for notebook in notebooks if parameters.open_only(notebook)]
    if skipped:
        names = ", ".join(map(parameters.short_name, skipped))
        print(f"Left out: {names}. figures/ stores these once: use --data open, or give --out.")
    return [notebook for notebook in notebooks if notebook not in skipped]


def _run_one(
    notebook: Path, values: dict[str, object], args: argparse.Namespace, out: Path
) -> None:
    own = notebook.parent == paths.NOTEBOOKS
    words = [parameters.short_name(notebook) if own else notebook.name]
    words += ["--profile", args.profile, "--data", args.data]
    words += [word for pair in args.overrides if pair[0] in values for word in ("-p", *pair)]
    entry: manifest.Entry = {"command": f"python -m reproduce {shlex.join(words)}"}
    entry |= {"profile": args.profile, "notebook_sha256": manifest.notebook_digest(notebook)}
    entry |= manifest.circumstances(args.data, parameters.defaults(notebook) | values)

    # The old entry goes first: after a failure it would describe files that have changed.
    earlier = manifest.replace(out, notebook.name, None)
    entry |= runner.execute(notebook, values, out)
    manifest.replace(out, notebook.name, entry)
    current = set().union(*map(manifest.files, manifest.read(out).values()))
    for file in manifest.files(earlier) - current if earlier else ():
        if (out / file).resolve().is_relative_to(out.resolve()):
            (out / file).unlink(missing_ok=True)
    print(f"-- {entry['seconds']} s: {', '.join(sorted(manifest.files(entry))) or 'no files'}")


def _fetch(argv: list[str]) -> int:
    description = "Download the paper's images into SLICELIB_DATA, or else into the user's cache."
    _parser("fetch", description).parse_args(argv)
    sources, folder = data.paper_sources(), data.paper_folder()
    failures = fetch.fetch(sources, folder)
    fatal = [line for line in failures if not line.startswith(data.LARGE_PEPPERS)]
    for line in failures:
        note = f"warning: {line}. Table 2 will take the smaller Peppers"
        print(f"error: {line}" if line in fatal else note, file=sys.stderr)
    print(f"{len(sources) - len(failures)} of {len(sources)} images are in {folder}, checked")
    return 1 if fatal else 0


def _refresh(argv: list[str]) -> int:
    description = "Run notebooks with their defaults, and store the outputs that nbval checks."
    args = _parser("refresh", description, notebooks=True).parse_args(argv)
    runner.refresh(parameters.find(args.notebooks))
    return 0


def _report(argv: list[str]) -> int:
    parser = _parser(
        "report", "Write the results pages and the README's blocks from the manifests."
    )
    text = "write nothing; say whether figures/ holds the results of the present code"
    parser.add_argument("--check", action="store_true", help=text)
    if not parser.parse_args(argv).check:
        report.write_pages(paths.figures_folder(), paths.README)
        return 0
    faults = check.faults(paths.figures_folder(), paths.README)
    print("\n".join(faults) or "The results in figures/ are those of the present code.")
    return 1 if faults else 0
