import os
import signal
import socket
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import ndnn_tf as nd
from ndnn_tf.backend import keras
from ndnn_tf.cluster import connection as cluster
from ndnn_tf.cluster import residents
from ndnn_tf.cluster.local import LocalWorkers

X = np.linspace(-1, 2, 301)


def merging(left=2, t_end=0.6):
    initial = nd.Piecewise(breaks=[0, 1], pieces=[left, lambda x: 4 * x, -4])
    return nd.Problem(law=nd.Burgers(), domain=(-1, 2), t_end=t_end, initial=initial)


def schwarz(**options):
    return nd.solve(merging(), method="schwarz", verbose=0, **options)


def assert_identical(first, second):
    for t in np.linspace(0, first.t_end, 4):
        np.testing.assert_array_equal(first(X, t), second(X, t))
    pd.testing.assert_frame_equal(first.history, second.history, check_exact=True)


def at_epoch(number, action):
    return keras.callbacks.LambdaCallback(on_epoch_begin=lambda epoch, logs: epoch == number and action())


def workers_of(process):
    return [child for child in process.children() if "ndnn_tf.cluster.local" in child.cmdline()]


@pytest.fixture(scope="module")
def in_process():
    return schwarz()


@pytest.fixture(scope="module")
def local():
    with LocalWorkers(2) as local:
        yield local


@pytest.fixture(scope="module")
def client(local):
    with Client(local.address, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


def test_workers_give_the_same_bits_and_keep_nothing(client, in_process):
    def runs_held():
        return list(client.run(lambda: len(residents._HOMES)).values())

    during = []
    assert_identical(
        schwarz(workers=client, callbacks=[at_epoch(1, lambda: during.extend(runs_held()))]), in_process
    )
    assert during == [1, 1]
    assert runs_held() == [0, 0]


@pytest.mark.long
def test_a_keras_optimizer_survives_the_loss_of_the_workers_memory(client):
    options = {"optimizer": "adam", "tol": 0.5, "width": 6, "points": 64, "epochs": 3, "method": "schwarz"}
    initial = nd.Piecewise(breaks=[0], pieces=[2, lambda x: x])
    problem = nd.Problem(law=nd.Burgers(), domain=(-1, 2), t_end=0.3, initial=initial)
    wipe = at_epoch(2, lambda: client.run(lambda: residents._HOMES.clear()))
    on_workers = nd.solve(problem, workers=client, callbacks=[wipe], verbose=0, **options)
    assert_identical(on_workers, nd.solve(problem, verbose=0, **options))


def test_everything_listens_on_loopback_only(local, client):
    processes = [psutil.Process(), *(psutil.Process(process.pid) for process in local.processes)]
    listening = [link.laddr.ip for p in processes for link in p.net_connections() if link.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}


def test_a_sweep_on_workers_keeps_the_order_and_the_failures(local, client):
    problems, options = [merging(2, 0.2), merging(), merging(3, 0.2)], [{}, {"max_stages": 1}, {"seed": 1}]
    first, failed, last = nd.solve_many(problems, workers=local.address, options=options, errors="return")
    assert_identical(first, nd.solve(problems[0], verbose=0))
    assert_identical(last, nd.solve(problems[2], seed=1, verbose=0))
    assert isinstance(failed, nd.SolveError)
    assert failed.solution.t_end == pytest.approx(4 / 9, abs=1e-6)


def test_an_exception_that_does_not_unpickle_costs_only_its_own_solve(client):
    class Picky(Exception):
        def __init__(self, epoch, reason):
            super().__init__(f"{reason} at epoch {epoch}")
            self.epoch, self.lock = epoch, threading.Lock()

    def refuse():
        raise Picky(0, "tired")

    options = [{"callbacks": [at_epoch(0, refuse)]}, {"callbacks": [at_epoch(0, sys.exit)]}, {}]
    picky, left, solved = nd.solve_many(
        [merging(t_end=0.2)] * 3, workers=client, options=options, errors="return"
    )
    assert isinstance(picky, Picky) and (str(picky), picky.epoch) == ("tired at epoch 0", 0)
    assert isinstance(left, nd.SolveError) and "SystemExit" in str(left)
    assert solved.status == "solved"


@pytest.mark.parametrize("method", ["sweep", "schwarz"])
def test_an_adaptive_cluster_may_start_with_no_workers(method, in_process, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 20)
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_kwargs": quiet}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **loopback) as adaptive,
        Client(adaptive, set_as_default=False) as client,
    ):
        adaptive.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        if method == "sweep":
            (found,) = nd.solve_many([merging()], workers=client, method="schwarz")
        else:
            found = schwarz(workers=client)
    assert_identical(found, in_process)


def test_a_problem_that_cannot_travel_gets_a_clear_error(client):
    lock = threading.Lock()
    problem = merging(left=lambda x: 2 + 0 * x + lock.locked())
    with pytest.raises(nd.ProblemError, match="cannot be sent"):
        nd.solve(problem, method="schwarz", workers=client, verbose=0)


def test_killing_a_busy_worker_changes_nothing(local, client, in_process):
    victim = local.processes[0]

    def kill_with_a_task_in_hand():
        victim.send_signal(signal.SIGSTOP)
        threading.Timer(0.5, victim.kill).start()

    assert_identical(
        schwarz(workers=local.address, callbacks=[at_epoch(1, kill_with_a_task_in_hand)]), in_process
    )
    assert victim.wait() == -signal.SIGKILL


@pytest.mark.long
def test_a_lone_worker_is_replaced_and_none_outlives_the_solve(in_process, capfd, monkeypatch):
    monkeypatch.setenv("TF_ENABLE_ONEDNN_OPTS", "0")  # It would announce itself.
    others, killed = set(workers_of(psutil.Process())), []

    def kill():
        killed.extend(set(workers_of(psutil.Process())) - others)
        killed[0].kill()

    assert_identical(schwarz(workers=1, callbacks=[at_epoch(2, kill)]), in_process)
    assert len(killed) == 1
    assert set(workers_of(psutil.Process())) == others
    assert capfd.readouterr() == ("", "")


@pytest.mark.long
def test_workers_end_with_a_killed_script_that_has_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from ndnn_tf.cluster.workers import open_workers\n"
        "with open_workers(1) as workers:\n"
        "    print(workers.run(abs, [-3]), flush=True)\n"
        "    input()\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, script], env={**os.environ, "TMPDIR": str(tmp_path)}, **pipes
    ) as driver:
        assert driver.stdout.readline() == b"[3]\n"
        assert len(workers_of(psutil.Process(driver.pid))) == 1
        driver.kill()
        # The worker shares this pipe, which closes only when it too has ended.
        assert driver.communicate(timeout=60)[0] == b""
    assert not list(tmp_path.glob("ndnn-*"))


def test_an_unreachable_scheduler_gets_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(nd.ProblemError, match=f"Cannot reach a Dask scheduler at '{address}'"):
            schwarz(workers=address)


def test_a_scheduler_without_workers_gets_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 0.2)
    with LocalWorkers(0) as empty, pytest.raises(nd.SolveError, match="no workers"):
        schwarz(workers=empty.address)


def test_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(nd.ProblemError, match="`parallel` extra"):
        schwarz(workers=2)


def test_a_failed_sweep_raises_with_the_other_results():
    with pytest.raises(nd.SolveError, match=r"problems\[0\]") as caught:
        nd.solve_many([merging(), merging(t_end=0.2)], max_stages=1)
    assert caught.value.results[1](0.8, 0.02) == pytest.approx(3.2 / 1.08, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"options": [{}]}, "list of 2 dicts"),
        ({"options": {"tol": 1e-3, "seed": 1}}, "list of 2 dicts"),
        ({"tolerance": 1e-3}, "no option 'tolerance'"),
        ({"options": [{"workers": 2}, {}]}, "no option 'workers'"),
        ({"log_dir": "shared"}, "its own log_dir"),
        ({"errors": "ignore"}, "'raise' or 'return'"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(options, message):
    with pytest.raises(nd.ProblemError, match=message):
        nd.solve_many([merging(), merging()], **options)


def test_a_worker_watches_its_driver_apart_from_standard_input():
    script = (
        "import os; from ndnn_tf.cluster.local import _take_standard_input;"
        "pipe = _take_standard_input(); print(os.read(0, 9), os.read(pipe, 9))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], input=b"alive").split() == [
        b"b''",
        b"b'alive'",
    ]
