"""Execute notebooks with papermill, for their results or to refresh their committed outputs."""

import json
import os
import re
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from reproduce.pipeline import manifest, parameters, paths
from slicelib.files.atomic import replacing

MAX_NOTEBOOK_BYTES = 2_000_000
_ABSOLUTE_PATH = re.compile(r"(?<![\w.:/<)\]}*~-])/[A-Za-z][\w.-]+/[\w./-]+|\b[A-Z]:\\\w+")


class NotebookError(RuntimeError):
    """A notebook failed, or its outputs may not be committed."""


class _OwnKernel(AsyncKernelManager):
    """Sees no registered kernel, so that ``python3`` is this very interpreter."""

    def __init__(self, **options: object) -> None:
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
        # Socket files open no port. Their paths are limited to about 100 bytes.
        sockets = Path(tempfile.gettempdir(), f"kernel-{uuid.uuid4().hex[:12]}")
        if os.name == "posix" and len(bytes(sockets)) < 90:
            self.transport, self.ip = "ipc", str(sockets)

    async def shutdown_kernel(  # type: ignore[override]
        self, now: bool = False, restart: bool = False
    ) -> None:
        """Stop the kernel without Jupyter's interrupt, which an idle kernel may log as an error."""
        if now:
            await super().shutdown_kernel(now, restart)
            return
        self.shutting_down = True
        await self.request_shutdown(restart)
        await self.finish_shutdown(restart=restart)  # kills a kernel that does not answer
        await self.cleanup_resources(restart)


def execute(notebook: Path, values: dict[str, object], out: Path) -> manifest.Entry:
    """Run a notebook into ``out``. Returns what its `Run` recorded, and the seconds it took."""
    executed = paths.ignored_folder(out / "executed") / notebook.name
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        record = Path(scratch, "record.json")
        with _environment(REPRODUCE_OUT=out.resolve(), REPRODUCE_RECORD=record):
            _papermill(notebook, executed, values)
        recorded = json.loads(record.read_text(encoding="utf-8") if record.exists() else "{}")
    seconds = round(time.perf_counter() - start, 1)
    entry: manifest.Entry = {"seconds": seconds, "steps": {}, "exhibits": [], "claims": []}
    entry.update(recorded)
    return entry


def refresh(notebooks: list[Path]) -> None:
    """Store the outputs of the defaults, which are ``quick`` on open data, in the notebooks."""
    out = paths.build_folder() / "refresh"
    # An empty cache, so that what is stored was computed just now.
    with tempfile.TemporaryDirectory() as cache, one_run(), _environment(REPRODUCE_CACHE=cache):
        for notebook in notebooks:
            print(f"== {notebook.name}", flush=True)
            before = notebook.read_bytes()
            execute(notebook, {}, out)
            if notebook.read_bytes() != before:
                raise NotebookError(
                    f"{notebook.name} was edited while it ran, and is left as it is"
                )
            contents = _with_outputs(notebook, out / "executed" / notebook.name)
            text = (nbformat.writes(contents) + "\n").encode()
            if found := absolute_paths(contents):
                raise NotebookError(f"{notebook.name} shows the absolute path {found[0]}")
            if len(text) > MAX_NOTEBOOK_BYTES:
                raise NotebookError(f"{notebook.name} would take {len(text):,} bytes, over 2 MB")
            with replacing(notebook) as temporary:
                temporary.write_bytes(text)


@contextmanager
def one_run(only: str | None = None) -> Iterator[None]:
    """Notebooks that run inside count as one run, and file results on ``only`` this source."""
    sources = {"REPRODUCE_ONLY": only} if only else {}
    with _environment(REPRODUCE_RUN=uuid.uuid4().hex, **sources):
        yield


def absolute_paths(notebook: nbformat.NotebookNode) -> list[str]:
    """The absolute paths in a notebook's cells and in their text outputs."""
    texts = [cell.source for cell in notebook.cells]
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        shown = output.get("data", {})
        texts += [output.get("text", ""), *(shown[k] for k in shown if k.startswith("text/"))]
    return _ABSOLUTE_PATH.findall("\n".join(texts))


def _papermill(notebook: Path, executed: Path, values: dict[str, object]) -> None:
    # papermill takes both paths for format strings.
    source, target = (re.sub("([{}])", r"\1\1", str(p.resolve())) for p in (notebook, executed))
    try:
        papermill.execute_notebook(
            source,
            target,
            values,
            kernel_name="python3",
            language="python",
            kernel_manager_class=_OwnKernel,
            progress_bar=False,
            stdout_file=sys.stdout,
            stderr_file=sys.stderr,
            start_timeout=300,
        )
    except (papermill.PapermillExecutionError, DeadKernelError) as error:
        raise NotebookError(_explain(notebook, executed, error)) from error


def _explain(notebook: Path, executed: Path, error: Exception) -> str:
    """Name the failing cell by its place in the original notebook, and quote it."""
    cells = [
        cell
        for cell in parameters.read(executed).cells
        if not {"injected-parameters", "papermill-error-cell-tag"} & set(cell.metadata["tags"])
    ]
    started = [i for i, cell in enumerate(cells) if cell.metadata.papermill.get("start_time")]
    index = max(started, default=0)
    quoted = "".join(f"    {line}\n" for line in cells[index].source.splitlines())
    if isinstance(error, papermill.PapermillExecutionError):
        cause = f"{error.ename}: {error.evalue}"
    else:
        cause = "The kernel died, perhaps for lack of memory."
    return (
        f"{notebook.name} failed in cell {index + 1}:\n{quoted}{cause}\n"
        f"The notebook as far as it ran, with any traceback: {executed}"
    )


def _with_outputs(notebook: Path, executed: Path) -> nbformat.NotebookNode:
    """The notebook with new outputs, and none of papermill's paths and times."""
    contents = parameters.read(notebook)
    for cell, ran in zip(contents.cells, parameters.read(executed).cells, strict=True):
        if cell.cell_type != "code":
            continue
        cell.execution_count, cell.outputs = ran.execution_count, []
        for output in ran.outputs:
            # How a stream is cut into pieces depends on timing.
            if "name" in output and cell.outputs and cell.outputs[-1].get("name") == output.name:
                cell.outputs[-1].text += output.text
            else:
                output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
                cell.outputs.append(output)
    contents.metadata.kernelspec = {
        "display_name": "Python 3",
        "language": "python",
        "name": "python3",
    }
    contents.metadata.language_info = {"name": "python"}
    return contents


@contextmanager
def _environment(**values: str | Path) -> Iterator[None]:
    """Set variables that the kernel inherits."""
    before = os.environ.copy()
    os.environ.update({name: str(value) for name, value in values.items()})
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)
