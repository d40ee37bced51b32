"""Every optimizer and callback that Keras has either serves a solve or is refused with the reason."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import numpy as np
import pytest
from solving import example, solve
from tensorboard.backend.event_processing.event_file_loader import EventFileLoader

import ndnn_tf as nd
from ndnn_tf.backend import keras

RAMP = nd.Problem(nd.Burgers(), (1, 2), 0.3, "x", left="1/(1 + t)")
QUICK = {"tol": 0.5, "epochs": 2, "points": 25, "width": 5}
RATE = 1e-4
WRAPPERS = {
    "LossScaleOptimizer": lambda kind: kind(keras.optimizers.Adam(RATE)),
    "MultiOptimizer": lambda kind: kind(keras.optimizers.OptimizerMap(keras.optimizers.Adam(RATE))),
}


def subclasses(module, base):
    kinds = {name: kind for name, kind in vars(module).items() if isinstance(kind, type)}
    return [name for name, kind in kinds.items() if issubclass(kind, base) and kind is not base]


def tags_and_steps(files):
    events = [event for file in files for event in EventFileLoader(str(file)).Load()]
    return [(value.tag, event.step) for event in events for value in event.summary.value]


class Weights(keras.callbacks.Callback):
    def on_train_begin(self, logs):
        self.first = self.model.get_weights()

    def on_train_end(self, logs):
        self.moved = not all(map(np.array_equal, self.first, self.model.get_weights()))


@pytest.mark.parametrize(
    "name", sorted({*subclasses(keras.optimizers, keras.optimizers.Optimizer)} - {"Ftrl", "Muon"})
)
def test_every_optimizer_trains(name):
    weights, optimizer = (
        Weights(),
        WRAPPERS.get(name, lambda kind: kind(RATE))(getattr(keras.optimizers, name)),
    )
    solution = solve(RAMP, optimizer=optimizer, callbacks=[weights], **QUICK)
    assert weights.moved and not optimizer.built
    assert solution(1.5, 0.3) == pytest.approx(1.5 / 1.3, abs=0.1)


class Fading(keras.optimizers.schedules.LearningRateSchedule):
    """It has no config, and is not registered."""

    def __init__(self, first):
        self.first = first

    def __call__(self, step):
        return self.first / (1 + 0.02 * keras.ops.cast(step, "float32"))


class Rates(nd.SolverCallback):
    def on_epoch_begin(self, epoch, logs):
        self.rate = float(np.asarray(self.model.optimizer.learning_rate))

    def on_epoch_end(self, epoch, logs):
        logs["rate"] = self.rate


@pytest.mark.parametrize(
    ("optimizer", "rates"),
    [
        (lambda: keras.optimizers.Adam(Fading(1e-3), use_ema=True), [1e-3, 5e-4]),
        (lambda: keras.optimizers.Adam(lambda: 1e-3), [1e-3, 1e-3]),
    ],
    ids=["schedule and average", "function"],
)
@pytest.mark.long
def test_a_rate_of_ones_own_starts_afresh_in_each_stage(optimizer, rates, tmp_path):
    options = {"callbacks": [Rates()], "log_dir": tmp_path, **QUICK}
    solution = solve(example("merge"), optimizer=optimizer(), **options)
    assert solution.history.rate.tolist() == pytest.approx(
        [rates[epoch] for epoch in solution.history.groupby("stage").cumcount()]
    )
    assert solution.events.t.tolist() == pytest.approx([4 / 9], abs=0.02)
    assert solve(example("merge"), optimizer=optimizer(), resume=True, **options).t_end == 0.6


def test_a_fit_with_an_average_ends_on_it():
    """An average that never forgets holds the weights after the first step, long since left behind."""
    frozen = keras.optimizers.SGD(1e-3, use_ema=True, ema_momentum=1)
    swap = keras.callbacks.SwapEMAWeights()
    averaged = solve(RAMP, optimizer=frozen, callbacks=[swap], **QUICK)
    model = nd.NDNN(RAMP, points=25, width=5, tol=0.5)
    model.compile(keras.optimizers.SGD(1e-3))
    model.fit(verbose=0)
    assert averaged(1.5, 0.2) == pytest.approx(float(model(np.array([[1.5, 0.2]]))[0, 0]), abs=1e-12)


@pytest.mark.parametrize("method", ["global", "schwarz"])
def test_gauss_newton_follows_a_schedule(method):
    history = solve(
        example("merge"), optimizer=nd.GaussNewton(Fading(0.9)), method=method, callbacks=[Rates()]
    ).history
    assert history.rate[:2].tolist() == pytest.approx([0.9, 0.9 / 1.02])
    assert history.query("stage == 1").rate.iloc[0] == pytest.approx(0.9)


def test_what_a_trainer_cannot_honour_is_refused(tmp_path):
    with pytest.raises(ValueError, match="cannot honour clipnorm=1"):
        nd.GaussNewton(clipnorm=1)
    with pytest.raises(nd.ProblemError, match="first guess"):
        solve(RAMP, optimizer="ftrl")
    with pytest.raises(nd.ProblemError, match="float64"):
        solve(RAMP, optimizer="muon")
    with pytest.raises(nd.ProblemError, match="use_ema"):
        solve(RAMP, optimizer=keras.optimizers.Adam(use_ema=True), method="schwarz")
    with pytest.raises(nd.ProblemError, match="resume=True"):
        solve(RAMP, callbacks=[keras.callbacks.BackupAndRestore(tmp_path)])


def test_a_lowered_rate_does_not_carry_into_the_next_fit():
    starts = []
    watch = keras.callbacks.LambdaCallback(
        on_train_begin=lambda logs: starts.append(float(watch.model.optimizer.learning_rate.numpy()))
    )
    plateau = keras.callbacks.ReduceLROnPlateau("loss", patience=1)
    short_steps = nd.GaussNewton(0.9)
    solution = solve(example("merge"), optimizer=short_steps, callbacks=[plateau, watch], epochs=4, tol=1e-4)
    assert solution.history.learning_rate.min() < 0.1
    assert len(starts) > 1 and starts == pytest.approx([0.9] * len(starts))
    assert solution.events.t.tolist() == pytest.approx([4 / 9], abs=1e-4)


@pytest.fixture
def monitor():
    """A server for RemoteMonitor, and the epochs that it hears of."""
    epochs = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            epochs.append(json.loads(form["data"][0])["epoch"])
            self.send_response(200)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", epochs
        server.shutdown()


@pytest.mark.parametrize("options", [{}, {"optimizer": "adam", **QUICK}], ids=["gauss-newton", "adam"])
def test_the_logging_callbacks_follow_every_epoch(options, monitor, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    history, (root, posted) = keras.callbacks.History(), monitor
    callbacks = [
        keras.callbacks.CallbackList([history, keras.callbacks.TerminateOnNaN()]),
        keras.callbacks.ModelCheckpoint(tmp_path / "{epoch}.keras"),
        keras.callbacks.ProgbarLogger(),
        keras.callbacks.RemoteMonitor(root),
        keras.callbacks.TensorBoard(tmp_path / "own", update_freq=2, histogram_freq=3),
    ]
    solution = solve(example("merge"), callbacks=callbacks, log_dir=tmp_path / "run", **options)
    epochs = solution.history.epoch.tolist()
    assert history.epoch == posted == epochs and history.history["loss"] == solution.history.loss.tolist()
    assert capsys.readouterr().out.count("rankine_hugoniot") == len(epochs)
    last = keras.saving.load_model(tmp_path / f"{len(epochs)}.keras")
    assert last(np.array([[0.0, 0.6], [1.0, 0.6]])).numpy()[:, 0] == pytest.approx([2, -4], abs=0.05)
    own, ours = (tags_and_steps(tmp_path.glob(f"{name}/**/*tfevents*")) for name in ("own", "run"))
    even = sorted(step for tag, step in own if tag == "batch_loss" and step % 2 == 0)
    assert even == [epoch + 1 for epoch in epochs[1::2]]
    assert [step for tag, step in ours if tag == "loss"] == epochs


def test_a_branch_that_is_not_taken_does_not_spoil_the_gradient():
    """Where u < 0 the flux is u, so that part of the data moves at speed 1."""
    law = nd.CustomLaw("where(u > 0, u^2.5, 0) + u")
    problem = nd.Problem(law, (0, 1), 0.1, "-1 - x", left="t - 1")
    model = nd.NDNN(problem, points=25, width=5)
    model.compile(keras.optimizers.Adam(0.01), steps_per_execution=100)
    model.subdomain_nets[0].kernel.assign(0.7 * model.subdomain_nets[0].kernel)
    assert np.isfinite(model.fit(epochs=3, verbose=0).history["loss"]).all()
    assert float(model(np.array([[0.6, 0.1]]))[0, 0]) == pytest.approx(-1.5, abs=0.03)
