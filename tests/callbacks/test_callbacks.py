"""A user's callbacks and Keras's own, in a solve and in a hand-made fit; and saving the Keras models."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_file_loader import EventFileLoader

import ndnn_tf as nd
from ndnn_tf.backend import keras

LOSSES = {"loss", "residual", "rankine_hugoniot", "initial", "boundary"}
TRAINERS = {
    "gauss-newton": {},
    "adam": {"optimizer": "adam", "tol": 0.5, "epochs": 3, "points": 64, "width": 8},
}


@pytest.fixture(scope="module")
def merge():
    return nd.load_problem(Path(__file__).parents[2] / "examples" / "merge.toml")


class Listener(nd.SolverCallback):
    def __init__(self):
        super().__init__()
        self.heard, self.epochs = [], []

    def on_solve_begin(self, problem, solution):
        self.heard.append("begin")

    def on_stage_begin(self, stage, t):
        self.heard.append(f"stage {stage} from {t:.1f}")

    def on_event(self, event):
        self.heard.append(event.kind)

    def on_stage_end(self, stage, solution):
        self.heard.append(f"stage {stage} to {solution.t_end:.1f}")

    def on_solve_end(self, solution):
        self.heard.append(solution.status)

    def on_epoch_end(self, epoch, logs):
        assert set(logs) >= LOSSES
        self.epochs.append((epoch, logs["loss"]))


def test_a_callback_hears_everything_in_order(merge):
    listener = Listener()
    history = nd.solve(merge, callbacks=[listener], verbose=0).history
    stages = ["stage 0 from 0.0", "merge", "stage 0 to 0.4", "stage 1 from 0.4", "stage 1 to 0.6"]
    assert listener.heard == ["begin", *stages, "solved"]
    assert listener.epochs == list(zip(history.epoch, history.loss, strict=True))


def test_a_plain_keras_callback_stops_the_solve(merge, tmp_path):
    class Stop(keras.callbacks.Callback):
        def on_epoch_end(self, epoch, logs):
            self.model.stop_training = True

    solution = nd.solve(merge, callbacks=[Stop()], log_dir=tmp_path, verbose=0)
    assert solution.status == nd.load(tmp_path).status == "stopped"
    assert len(solution.history) == 1 and solution.t_end < merge.t_end


def test_a_subclass_of_the_detector_takes_its_place(merge):
    class Detector(nd.InteractionDetector):
        def on_event(self, event):
            self.found = self.interactions

    detector = Detector()
    nd.solve(merge, callbacks=[detector], verbose=0)
    assert np.allclose(detector.found, [(4 / 9, 5 / 9)], atol=1e-6)


@pytest.mark.parametrize("trainer", TRAINERS)
def test_stock_callbacks_work_in_every_stage(merge, trainer, tmp_path):
    rate = 2**-8 if trainer == "adam" else 1.0
    stopping = keras.callbacks.EarlyStopping("loss", patience=3, restore_best_weights=True)
    callbacks = [
        keras.callbacks.LearningRateScheduler(lambda epoch: rate / 2 if epoch == 1 else rate),
        stopping,
        keras.callbacks.CSVLogger(tmp_path / "stock.csv"),
        keras.callbacks.TensorBoard(str(tmp_path / "board")),
    ]
    solution = nd.solve(merge, callbacks=callbacks, verbose=0, **TRAINERS[trainer])
    history, logged = solution.history, pd.read_csv(tmp_path / "stock.csv")
    assert solution.status == "solved" and history.stage.max() >= 1
    assert history.learning_rate.tolist()[:3] == [rate, rate / 2, rate]
    assert np.allclose(logged[["epoch", *LOSSES]], history[["epoch", *LOSSES]], rtol=1e-9, atol=0)
    events = [
        e for file in tmp_path.glob("board/train/*tfevents*") for e in EventFileLoader(str(file)).Load()
    ]
    steps = [event.step for event in events for value in event.summary.value if value.tag == "epoch_residual"]
    assert sorted(steps) == history.epoch.tolist()


def test_early_stopping_ends_one_fit_and_not_the_solve(merge):
    fits = []
    impatient = keras.callbacks.EarlyStopping("loss", min_delta=1e9, patience=1)
    short_steps = nd.GaussNewton(learning_rate=0.9)  # Left alone, a fit would take many of these.
    counter = keras.callbacks.LambdaCallback(
        on_train_begin=lambda logs: fits.append([]), on_epoch_end=lambda epoch, logs: fits[-1].append(epoch)
    )
    solution = nd.solve(merge, optimizer=short_steps, callbacks=[impatient, counter], verbose=0)
    assert solution.status == "solved"
    assert max(map(len, fits)) == 2


def test_models_round_trip_through_keras_files_in_a_new_process(merge, tmp_path):
    points = np.random.default_rng(0).uniform(0, 0.4, (20, 2))
    frozen, trained = nd.NDNN(merge), nd.NDNN(merge, width=6, depth=2, points=16)
    frozen.compile()
    trained.compile("adam")
    for model in (frozen, trained):
        model.fit(epochs=2, verbose=0)
    periodic = nd.NDNN(nd.Problem(nd.Burgers(), (0, "2*pi"), 2, "sin(x)", "periodic", "periodic"))
    models = [
        frozen,
        trained,
        periodic,
        frozen.subdomain_nets[1],
        trained.subdomain_nets[1],
        frozen.front_nets[1],
    ]
    for k, model in enumerate(models):
        inputs = points[:, :1] if isinstance(model, nd.FrontNet) else points
        model.save(tmp_path / f"{k}.keras")
        np.savez(tmp_path / f"{k}.npz", inputs=inputs, outputs=model(inputs))
    script = f"""
import warnings, numpy as np
from ndnn_tf import NDNN
import keras
warnings.simplefilter("error", UserWarning)
for k in range({len(models)}):
    saved = np.load(f"{{k}}.npz")
    keras.saving.load_model(f"{{k}}.keras").save("again.keras")
    assert np.array_equal(keras.saving.load_model("again.keras")(saved["inputs"]), saved["outputs"]), k
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
