"""What a notebook leaves behind: figures with their numbers, tables, and verdicts on claims."""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython import display
from matplotlib.figure import Figure
from PIL import Image

from reproduce import cache, data, style
from reproduce.pipeline import paths

VERDICTS = {True: "holds", False: "does not hold", None: "cannot be tested"}
_DPI = 120
_INLINE_PNG_BYTES = 150_000  # larger pictures go into the notebook as JPEG


class Run:
    """The results of one notebook on the data of ``source``. Also applies the plotting style.

    `python -m reproduce` names the folder and the record in the environment rather than in a
    parameter, so that no path gets into a notebook. Opened alone, a notebook writes to
    ``build/interactive``.
    """

    def __init__(self, source: str = "open") -> None:
        self.source = data.check_source(source)
        self._folder = Path(os.environ.get("REPRODUCE_OUT") or paths.build_folder() / "interactive")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._record: dict[str, Any] = {"exhibits": [], "claims": [], "steps": cache.counts}
        style.use()

    def path(self, name: str) -> Path:
        """Where to write another result, such as a model."""
        return self._folder / name

    def figure(
        self, fig: Figure, name: str, caption: str, numbers: Any, *, pixels: bool, paper: str = ""
    ) -> None:
        """Show a figure, and save it as ``name.png`` with its numbers as ``name.csv``.

        ``numbers`` is anything that `pandas.DataFrame` takes; ``paper`` is "Figure 4" or the like.
        ``pixels`` says that the picture shows pixels of the source's images. For the paper's
        images it then goes to ``private/``, which git ignores.
        """
        private = pixels and self.source == "paper"
        if private:
            paths.ignored_folder(self.path("private"))
        file = f"private/{name}.png" if private else f"{name}.png"
        picture = _render(fig)
        picture.save(self.path(file), optimize=True)
        self._exhibit(numbers, name, caption=caption, paper=paper, picture=file)

        inline = io.BytesIO(self.path(file).read_bytes())
        if len(inline.getvalue()) > _INLINE_PNG_BYTES:
            inline = io.BytesIO()
            picture.save(inline, "JPEG", quality=88)
        display.display(display.Image(inline.getvalue(), alt=caption))

    def table(self, numbers: Any, name: str, caption: str, *, paper: str = "") -> None:
        """Save a table as ``name.csv``. A named index becomes a column."""
        self._exhibit(numbers, name, caption=caption, paper=paper, picture=None)

    def claim(
        self, claim: str, *, where: str, published: str, rule: str, measured: str, holds: Any
    ) -> None:
        """Print and record the verdict on one of the paper's claims.

        ``where`` is its place in the paper. ``holds`` is ``rule`` evaluated on this run's
        measurements, or None if they cannot test it; ``measured`` then says why.
        """
        if not (holds is None or isinstance(holds, bool | np.bool_)):
            raise TypeError(f"holds must be True, False or None; got {holds!r}")
        fields = {"where": where, "published": published, "rule": rule, "measured": measured}
        fields["verdict"] = VERDICTS[None if holds is None else bool(holds)]
        self._add("claims", claim=claim, **fields)
        print(claim, *(f"  {label + ':':<11}{text}" for label, text in fields.items()), sep="\n")

    def _exhibit(self, numbers: Any, name: str, **entry: Any) -> None:
        frame, path = pd.DataFrame(numbers), self.path(f"{name}.csv")
        frame.to_csv(path, index=any(frame.index.names), float_format="%.7g")
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        self._add("exhibits", name=name, **entry, numbers_sha256=digest)

    def _add(self, kind: str, **entry: Any) -> None:
        self._record[kind].append(entry)
        if record := os.environ.get("REPRODUCE_RECORD"):
            Path(record).write_text(json.dumps(self._record), encoding="utf-8")


def _render(fig: Figure) -> Image.Image:
    """Close a figure and return its picture, in one channel if it has no colour."""
    buffer = io.BytesIO()
    fig.savefig(buffer, format="png", dpi=_DPI)
    plt.close(fig)
    picture = Image.open(buffer).convert("RGB")
    return picture if np.ptp(np.asarray(picture), axis=2).any() else picture.convert("L")
