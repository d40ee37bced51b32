"""The record through which callbacks ask for a new decomposition, and learn of the last."""

from itertools import permutations

import numpy as np
import pytest
from solving import example, solve

import ndnn_tf as nd
from ndnn_tf.backend import keras
from ndnn_tf.reference import closed_form, lax_oleinik

MERGE = closed_form(5)


class Request(keras.callbacks.Callback):
    def __init__(self, t, lines=()):
        super().__init__()
        self.request = t, lines

    def on_train_end(self, logs=None):
        self.model.report.redecompose(*self.request)


def test_a_requested_line_follows_its_characteristic_and_survives_a_resume(tmp_path):
    class Stop(nd.SolverCallback):
        def on_event(self, event):
            self.model.stop_training = True

    sine, x = example("sine"), np.linspace(0.1, 6.2, 40)
    exact = lax_oleinik(sine)
    part = solve(sine, callbacks=[Request(0.3, [1.0]), Stop()], log_dir=tmp_path)
    assert part.t_end == 0.3 and part.events.to_numpy().tolist() == [[0.3, 1.0, "line"]]
    whole = solve(sine, log_dir=tmp_path, resume=True)
    assert whole.fronts(0.8).x.tolist() == pytest.approx([1 + 0.5 * float(exact(1.0, 0.3))], abs=1e-5)
    assert whole(x, sine.t_end) == pytest.approx(exact(x, sine.t_end), abs=1e-4)


def test_requests_wait_for_their_stage_and_leave_events_alone():
    class Listener(nd.SolverCallback):
        def on_solve_begin(self, problem, solution):
            self.heard = []
            for t in (-1, 0, 0.1, 0.5, 0.6, 7):
                self.model.report.redecompose(t)

        def on_accept(self, report):
            assert report.accepted and report.plan.clock.start == report.stage.start
            self.heard.append(
                (report.stage.end, [event.kind for event in getattr(report.change, "events", ())])
            )

    listener = Listener()
    solve(MERGE.problem, callbacks=[listener])
    assert listener.heard == [(0.1, []), (pytest.approx(4 / 9), ["merge"]), (0.5, []), (0.6, [])]


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_the_order_of_callbacks_does_not_matter(order):
    model = nd.NDNN(MERGE.problem)
    model.compile()
    callbacks = [Request(0.25, [1.5]), nd.InteractionDetector(), nd.Redecomposer()]
    model.fit(epochs=3, callbacks=[callbacks[k] for k in order], verbose=0)
    assert [event.kind for event in callbacks[2].events] == ["line"]
    model.advance()
    assert model.interval[0] == 0.25 and model.front_positions(0.25)[-1] == pytest.approx(1.5)


@pytest.mark.parametrize(("t", "lines"), [("soon", ()), (np.nan, ()), (0.1, 0.5), (0.1, [9])])
def test_a_bad_request_is_refused(t, lines):
    with pytest.raises(nd.ProblemError, match="but it is"):
        nd.NDNN(MERGE.problem).report.redecompose(t, lines)
