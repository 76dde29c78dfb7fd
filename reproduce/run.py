"""What a notebook leaves behind: figures with their numbers, tables, and verdicts on claims."""

import hashlib
import io
import json
import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython import display
from matplotlib.figure import Figure
from PIL import Image

from reproduce import cache, data, style, verdicts
from reproduce.pipeline import paths

VERDICTS = {True: verdicts.HOLDS, False: verdicts.FAILS, None: verdicts.UNTESTABLE}
SMALL = "no verdict from a run this small"
_DPI = 120
_INLINE_PNG_BYTES = 150_000  # larger pictures go into the notebook as JPEG


class Run:
    """The results of one notebook on the data of ``source``. Also applies the plotting style.

    ``small`` says that the run is below the paper's sizes. It then gives no verdict that depends
    on size. A result that reads none of the paper's images belongs to ``Run("open")``, whatever
    the notebook's source, so that ``figures/`` stores it once.

    `python -m reproduce` names the folder and the record in the environment rather than in a
    parameter, so that no path gets into a notebook. Opened alone, a notebook writes to
    ``build/interactive``.
    """

    def __init__(self, source: str = "open", *, small: bool = False) -> None:
        self.source, self.small = data.check_source(source), small
        self._folder = Path(os.environ.get("REPRODUCE_OUT") or paths.build_folder() / "interactive")
        self._record = os.environ.get("REPRODUCE_RECORD")
        if os.environ.get("REPRODUCE_ONLY", source) != source:
            self._folder, self._record = paths.ignored_folder(self._folder / "executed"), None
        self._folder.mkdir(parents=True, exist_ok=True)
        style.use()

    def path(self, name: str) -> Path:
        """Where to write another result, such as a model."""
        return self._folder / name

    def figure(
        self,
        fig: Figure,
        name: str,
        caption: str,
        numbers: object,
        *,
        pixels: bool,
        paper: str = "",
    ) -> None:
        """Show a figure above its caption. Save it as ``name.png``, its numbers as ``name.csv``.

        ``numbers`` is anything that `pandas.DataFrame` takes; ``paper`` is "Figure 4" or the like.
        ``pixels`` says that the picture shows pixels of the source's images. For the paper's
        images it then goes to ``private/``, which git ignores.
        """
        private = pixels and self.source == "paper"
        if private:
            paths.ignored_folder(self.path("private"))
        file = f"private/{name}.png" if private else f"{name}.png"
        picture = render(fig)
        picture.save(self.path(file), optimize=True)
        self._exhibit(numbers, name, caption=caption, paper=paper, picture=file)

        inline = io.BytesIO(self.path(file).read_bytes())
        if len(inline.getvalue()) > _INLINE_PNG_BYTES:
            inline = io.BytesIO()
            picture.save(inline, "JPEG", quality=88)
        display.display(display.Image(inline.getvalue(), alt=paper or name.replace("_", " ")))
        display.display(display.Markdown(_caption(caption, paper)))

    def table(
        self,
        numbers: object,
        name: str,
        caption: str,
        *,
        paper: str = "",
        shown: pd.DataFrame | None = None,
    ) -> None:
        """Save a table as ``name.csv``. A named index becomes a column.

        ``shown`` is the table as a reader should see it, here and on the results page.
        """
        rows = None
        if shown is not None:
            flat = shown.reset_index()
            rows = [list(map(str, row)) for row in [flat.columns, *flat.itertuples(index=False)]]
            text = markdown_table([list(map(escaped, row)) for row in rows])
            display.display(display.Markdown(f"{text}\n\n{_caption(caption, paper)}"))
        self._exhibit(numbers, name, caption=caption, paper=paper, picture=None, rows=rows)

    def claim(
        self,
        claim: str,
        *,
        where: str,
        published: str,
        rule: str,
        measured: str,
        holds: bool | np.bool_ | str | None,
        any_size: bool = False,
    ) -> None:
        """Print and record the verdict on one of the paper's claims.

        ``where`` is its place in the paper. ``holds`` is ``rule`` evaluated on this run's
        measurements: one of `verdicts.ALL`, or True, False, or None if they cannot test it.
        ``any_size`` says that a small run can decide it too.
        """
        if holds is None or isinstance(holds, bool | np.bool_):
            holds = VERDICTS[None if holds is None else bool(holds)]
        if holds not in verdicts.ALL:
            raise TypeError(f"holds must be True, False, None or in {verdicts.ALL}; got {holds!r}")
        fields = {"published": published, "rule": rule, "measured": measured, "verdict": holds}
        printed = dict(fields)
        if self.small and not any_size and holds != verdicts.UNTESTABLE:
            printed["verdict"] = SMALL
            fields |= {"measured": f"{measured}; {SMALL}", "verdict": verdicts.UNTESTABLE}
        self._add("claims", claim=claim, where=where, data=self.source, **fields)

        print(f"{claim.rstrip('.')} ({where})")
        for label, text in printed.items():
            print(textwrap.fill(f"  {label + ':':<11}{text}", 96, subsequent_indent=13 * " "))
        print()

    def _exhibit(self, numbers: object, name: str, **entry: object) -> None:
        frame, path = pd.DataFrame(numbers), self.path(f"{name}.csv")
        frame.to_csv(path, index=any(frame.index.names), float_format="%.7g")
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        self._add("exhibits", name=name, **entry, numbers_sha256=digest)

    def _add(self, kind: str, **entry: object) -> None:
        if self._record:  # read anew each time, since a notebook may have two runs
            path = Path(self._record)
            record = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
            record.setdefault(kind, []).append(entry)
            path.write_text(json.dumps(record | {"steps": cache.counts}), encoding="utf-8")


def render(fig: Figure) -> Image.Image:
    """Close a figure and return its picture, in one channel if it has no colour."""
    buffer = io.BytesIO()
    fig.savefig(buffer, format="png", dpi=max(_DPI, fig.dpi))
    plt.close(fig)
    picture = Image.open(buffer).convert("RGB")
    return picture if np.ptp(np.asarray(picture), axis=2).any() else picture.convert("L")


def escaped(text: str) -> str:
    """One line in which nothing is read as Markdown or HTML."""
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", " ".join(str(text).split()))


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its header."""
    header, *body = rows
    return "\n".join(f"|{'|'.join(row)}|" for row in [header, ["---"] * len(header), *body])


def _caption(caption: str, paper: str) -> str:
    return f"**{escaped(paper)}.** " * bool(paper) + f"*{escaped(caption)}*"
