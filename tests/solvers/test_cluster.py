"""Fits on a real cluster of processes, bound to loopback."""

import os
import signal

import numpy as np
import pytest
from planted import plant, recovery

import slicelib as sl

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")

STACK, ATOMS = plant((40, 48), (5, 5), count=5)
SIGNALS = [x[: 40 - 3 * i, :, 0] for i, x in enumerate(STACK)]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def model(**options):
    init = np.random.default_rng(0).standard_normal((6, 7, 7))
    defaults = {"update": "mod", "init": init, "max_iter": 24, "tol": 0, "random_state": 0}
    return sl.ConvDictionaryLearning(6, (7, 7), 0.2, **defaults | options)


@pytest.mark.parametrize("options", [{}, {"init": "patches", "update": "online"}])
def test_the_cluster_equals_the_local_fit(client, options, tmp_path):
    masks = [x > 0.4 for x in SIGNALS]
    local = model(**options).fit(SIGNALS, mask=masks)
    remote = model(**options).fit(SIGNALS, mask=masks, client=client)
    np.testing.assert_allclose(remote.atoms_, local.atoms_, atol=1e-6)
    np.testing.assert_allclose(remote.history_["objective"], local.history_["objective"])
    assert all(isinstance(code, distributed.Future) for code in remote.codes_)
    remote.save(tmp_path / "model.npz")
    for theirs, ours in zip(sl.load(tmp_path / "model.npz").codes_, local.codes_, strict=True):
        np.testing.assert_allclose(theirs.maps(), ours.maps(), atol=1e-6)


def test_loaders_run_on_the_workers_with_the_working_set(client):
    here = os.getpid()
    loaders = [dask.delayed(lambda x=x: x if os.getpid() != here else None)() for x in SIGNALS]
    fitted = model(solver="working_set", update="ksvd", init="patches").fit(loaders, client=client)
    assert recovery(ATOMS, fitted.atoms_) > 0.95
    with pytest.raises(TypeError, match="client"):
        model().fit(loaders)


def test_what_cannot_run_on_a_cluster_is_refused_by_name(client):
    with pytest.raises(ValueError, match="update='ksvd'"):
        model(update="ksvd").fit(SIGNALS, client=client)
    with pytest.raises(ValueError, match="NaN"):
        model().fit([SIGNALS[0], SIGNALS[1] * np.nan], client=client)


def test_a_lost_worker_does_not_change_the_dictionary(client):
    address, pid = next(iter(client.run(os.getpid).items()))
    kill = lambda progress: os.kill(pid, signal.SIGTERM) if progress.iteration == 13 else None  # noqa: E731
    remote = model(callback=kill).fit(SIGNALS, client=client)
    assert address not in client.nthreads()
    np.testing.assert_allclose(remote.atoms_, model().fit(SIGNALS).atoms_, atol=1e-6)


def test_codes_of_a_closed_client_are_named_as_lost(client, tmp_path):
    with distributed.Client(client.scheduler.address, set_as_default=False) as own:
        fitted = model(max_iter=3).fit(SIGNALS, client=own)
        assert fitted.inverse_transform(fitted.codes_)[0].shape == SIGNALS[0].shape
    with pytest.raises(ValueError, match="codes=False"):
        fitted.save(tmp_path / "model.npz")
    fitted.save(tmp_path / "model.npz", codes=False)
