"""Fits on a real cluster of processes, bound to loopback."""

import os
import signal
import threading
import time
from functools import partial

import numpy as np
import pytest
from planted import plant, recovery

import slicelib as sl
from slicelib import threads
from slicelib.solvers import loop

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")

STACK, ATOMS = plant((40, 48), (5, 5), count=5)
SIGNALS = [x[: 40 - 3 * i, :, 0] for i, x in enumerate(STACK)]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
solvers = pytest.mark.parametrize("options", [{}, {"solver": "working_set", "update": "ksvd"}])


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        cluster.get_client() as client,
    ):
        yield client


@pytest.fixture
def disposable():
    """A cluster in this process, with one worker of three threads."""
    options = {"n_workers": 1, "threads_per_worker": 3, "processes": False, "protocol": "tcp"}
    with (
        distributed.LocalCluster(**options, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False, timeout=1) as client,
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


def test_a_worker_lost_after_a_checkpoint_changes_nothing(client, monkeypatch):
    monkeypatch.setattr(loop, "_CHECKPOINT_PERIOD", 4)
    address, pid = next(iter(client.run(os.getpid).items()))
    kill = lambda progress: os.kill(pid, signal.SIGTERM) if progress.iteration == 7 else None  # noqa: E731
    remote = model(callback=kill, max_iter=10, lam_ratio=0.1).fit(SIGNALS, client=client)
    assert address not in client.nthreads()
    local = model(max_iter=10, lam_ratio=0.1).fit(SIGNALS)
    np.testing.assert_allclose(remote.atoms_, local.atoms_, atol=1e-6)
    np.testing.assert_allclose(sl.pool(remote.codes_), sl.pool(local.codes_), atol=1e-9)


@solvers
def test_checkpoints_bound_the_schedulers_tasks_and_change_no_result(
    disposable, options, monkeypatch
):
    monkeypatch.setattr(loop, "_CHECKPOINT_PERIOD", 3)
    options = options | {"max_iter": 12, "lam_ratio": 0.1, "positive": True}
    scheduler, counts = disposable.cluster.scheduler, []
    count = lambda _: counts.append(len(scheduler.tasks))  # noqa: E731
    remote = model(callback=count, **options).fit(SIGNALS[0], client=disposable)
    assert min(counts[9:]) < 1.5 * max(counts[:3])
    local = model(**options).fit(SIGNALS[0])
    np.testing.assert_allclose(remote.history_["objective"], local.history_["objective"])


def test_a_worker_uses_its_own_number_of_threads(disposable):
    def count(state):
        with threads.borrowed() as allowed:
            return allowed

    seen = []
    ask = lambda progress: seen.extend(progress.shards.ask(count))  # noqa: E731
    model(max_iter=1, callback=ask).fit(SIGNALS, client=disposable)
    assert seen == [3]


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a thread")
@pytest.mark.parametrize("loss", ["client", "cluster", "workers"])
def test_the_last_iteration_survives_the_loss_of_the_cluster(disposable, loss, tmp_path, request):
    main = threading.main_thread().ident
    ctrl_c = partial(signal.pthread_kill, main, signal.SIGINT)
    interrupts = [threading.Timer(delay, ctrl_c) for delay in (0.5, 30)]
    request.addfinalizer(interrupts[1].cancel)
    # A job in the background starts with SIGINT ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(partial(signal.signal, signal.SIGINT, handler))

    def lose(progress):
        if progress.iteration == 3 and loss == "workers":
            disposable.retire_workers(list(disposable.nthreads()), close_workers=False)
            disposable.cluster.scale(0)
            while disposable.nthreads():
                time.sleep(0.01)
            for interrupt in interrupts:  # the second would end a hang
                interrupt.start()
        elif progress.iteration == 3:
            (disposable if loss == "client" else disposable.cluster).close()

    fitted = model(callback=lose)
    with pytest.raises(KeyboardInterrupt if loss == "workers" else Exception):  # noqa: B017
        fitted.fit(SIGNALS, client=disposable)
    assert not interrupts[1].finished.is_set() and fitted.n_iter_ == 3
    if loss == "workers":
        with pytest.raises(ValueError, match="no workers"):
            fitted.save(tmp_path / "model.npz")
    fitted.save(tmp_path / "model.npz", codes=False)
    expected = model(max_iter=3).fit(SIGNALS)
    np.testing.assert_allclose(sl.load(tmp_path / "model.npz").atoms_, expected.atoms_, atol=1e-9)
    np.testing.assert_allclose(fitted.history_["objective"], expected.history_["objective"])
    fitted.set_params(warm_start=True, callback=None, max_iter=2)
    assert fitted.fit(SIGNALS).n_iter_ == 5


@pytest.mark.parametrize("places", [(True, True), (True, False), (False, True)])
def test_a_warm_start_keeps_its_codes_wherever_they_are(client, places):
    local, moved = (model(warm_start=True, max_iter=4, lam_ratio=0.1) for _ in range(2))
    for remote in places:
        local.fit(SIGNALS)
        moved.fit(SIGNALS, client=client if remote else None)
    assert moved.lam_ == pytest.approx(local.lam_)
    np.testing.assert_allclose(moved.history_["objective"], local.history_["objective"])
    np.testing.assert_allclose(sl.pool(moved.codes_), sl.pool(local.codes_))


@pytest.mark.parametrize("kind", ["loaders", "stack", "list", "single"])
def test_fit_transform_loads_lazy_signals_and_masks_only_on_the_workers(client, kind):
    import dask.array as da

    x, here = np.array(STACK[:2])[:, :16, :20, 0], os.getpid()

    def load(array):
        assert os.getpid() != here
        return array

    def lazy(array):
        if kind == "loaders":
            return [dask.delayed(load)(one) for one in array]
        stack = da.from_array(array, (1, 8, 20)).map_blocks(load, meta=array[:0])
        return {"stack": stack, "list": list(stack), "single": stack[0]}[kind]

    x = x[:1] if kind == "single" else x
    options = {"max_iter": 3, "positive": True, "lam_ratio": 0.3}
    expected = model(**options).fit_transform(x, mask=x > 0.4)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed for the client")):
        codes = model(**options).fit_transform(lazy(x), mask=lazy(x > 0.4), client=client)
    np.testing.assert_allclose([c.maps() for c in codes], [c.maps() for c in expected], atol=1e-6)


def test_codes_of_a_closed_client_are_named_as_lost(client, tmp_path):
    with distributed.Client(client.scheduler.address, set_as_default=False) as own:
        fitted = model(max_iter=3).fit(SIGNALS, client=own)
        assert fitted.inverse_transform(fitted.codes_)[0].shape == SIGNALS[0].shape
    with pytest.raises(ValueError, match="codes=False"):
        fitted.save(tmp_path / "model.npz")
    fitted.save(tmp_path / "model.npz", codes=False)
