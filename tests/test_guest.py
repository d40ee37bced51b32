"""The package as a guest in someone's process: its streams, threads and files stay as they were."""

import os
import stat
import subprocess
import sys
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from solving import solve
from threadpoolctl import threadpool_info, threadpool_limits

import ndnn_tf as nd
from ndnn_tf.backend import keras

SAVED = Path(__file__).parent / "data" / "sod.ndnn"
SHOCK = nd.Problem(nd.Burgers(), (0, 1), 0.2, nd.Piecewise([0.5], [1, 0]))


def test_starting_tensorflow_prints_nothing():
    """oneDNN, which some processors turn on, announces itself at any log level."""
    environment = {name: value for name, value in os.environ.items() if name != "TF_CPP_MIN_LOG_LEVEL"}
    run = subprocess.run(
        [sys.executable, "-c", "from ndnn_tf.backend import tf; tf.ones(1)"],
        env=environment | {"TF_ENABLE_ONEDNN_OPTS": "0"},
        capture_output=True,
        check=True,
    )
    assert run.stdout + run.stderr == b""


def test_a_solve_needs_no_standard_streams(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None)
        patch.setattr(sys, "stdout", None)
        solution = nd.solve(SHOCK)
    assert solution.fronts(0.2).x.tolist() == pytest.approx([0.6])


@pytest.fixture
def two_blas_threads():
    """Set by a thread that ends, as threadpoolctl would keep all others from changing the limit."""

    def in_passing(action):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(action).result()

    solve(SHOCK)  # Loads every BLAS.
    limit = in_passing(lambda: threadpool_limits(2, "blas"))
    yield
    in_passing(limit.restore_original_limits)


def test_overlapping_solves_give_back_the_blas_threads(two_blas_threads):
    """The first to begin is the first to end."""
    first_in, second_in, first_out, during = threading.Event(), threading.Event(), threading.Event(), []

    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def pausing(arrived, go_on):
        def pause(logs):
            arrived.set()
            assert go_on.wait(120)
            during.append(threads())

        return solve(SHOCK, callbacks=[keras.callbacks.LambdaCallback(on_train_begin=pause)])

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(pausing, first_in, second_in)
        assert first_in.wait(120)
        second = pool.submit(pausing, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
    assert (during, threads()) == ([{1}, {1}], {2})


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_keeps_a_files_mode(mode, tmp_path):
    path = tmp_path / "kept.ndnn"
    path.touch()
    path.chmod(mode)
    nd.load(SAVED).save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert nd.load(path).t_end == nd.load(SAVED).t_end


def test_saving_writes_through_a_named_pipe(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    for path in pipe, tmp_path / "file":
        nd.load(SAVED).save(path)
    assert pipe.is_fifo()
    reader.join(60)
    assert received == [(tmp_path / "file").read_bytes()]


def test_the_lowest_versions_do_not_exclude_each_other():
    """TensorFlow 2.20 holds tensorboard at 2.20, and 2.21 needs Keras 3.12."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    lowest = {
        r.name: Version(next(iter(r.specifier)).version) for r in map(Requirement, project["dependencies"])
    }
    assert lowest["tensorboard"] < Version("2.21") or lowest["tensorflow"] >= Version("2.21")
    assert lowest["tensorflow"] < Version("2.21") or lowest["keras"] >= Version("3.12")
