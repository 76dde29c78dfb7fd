"""`fetch` against a server on loopback. The real addresses are not tested."""

import functools
import hashlib
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from reproduce import data
from reproduce.pipeline.command import main

FILES = {"fruit/1.jpg": b"first image", "standard/house.png": b"second image"}


@pytest.fixture
def remote(tmp_path, monkeypatch):
    """The served folder, with the project's list of sources pointed at it."""
    served = tmp_path / "served"
    served.mkdir()
    handler = functools.partial(SimpleHTTPRequestHandler, directory=served)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        sources = []
        for number, (file, contents) in enumerate(FILES.items()):
            (served / str(number)).write_bytes(contents)
            url = f"http://127.0.0.1:{server.server_port}/{number}"
            sources += [{"file": file, "sha256": hashlib.sha256(contents).hexdigest(), "url": url}]
        monkeypatch.setattr(data, "paper_sources", lambda: sources)
        monkeypatch.setenv("SLICELIB_DATA", str(tmp_path / "images"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        server.shutdown()


def local():
    folder = data.paper_folder()
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


def test_fetch_downloads_once_and_mends_damage(remote):
    with pytest.raises(FileNotFoundError, match="python -m reproduce fetch"):
        data.check_paper_images()
    assert main(["fetch"]) == 0
    assert local() == FILES

    (remote / "0").unlink()  # a sound local copy needs no server
    data.paper_file("standard/house.png").write_bytes(b"cut")
    with pytest.raises(ValueError, match="house.png is damaged"):
        data.check_paper_images()
    assert main(["fetch"]) == 0
    assert local() == FILES


@pytest.mark.parametrize("contents", [b"another image", None], ids=["wrong hash", "not found"])
def test_a_bad_download_is_named_and_not_kept(remote, capsys, contents):
    if contents is None:
        (remote / "0").unlink()
    else:
        (remote / "0").write_bytes(contents)
    assert main(["fetch"]) == 1
    assert "error: fruit/1.jpg" in capsys.readouterr().err
    assert local() == {"standard/house.png": b"second image"}


def test_the_larger_peppers_may_be_missing(remote, capsys, monkeypatch):
    monkeypatch.setattr(data, "LARGE_PEPPERS", "standard/house.png")
    (remote / "1").unlink()
    assert main(["fetch"]) == 0
    assert "warning: standard/house.png" in capsys.readouterr().err
    data.check_paper_images()
