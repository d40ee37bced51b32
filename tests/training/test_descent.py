import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.models.trainers import feature_jets
from ndnn_tf.planning.architecture import Architecture
from ndnn_tf.planning.first_guess import first_guess
from ndnn_tf.planning.plan import plan_stage
from ndnn_tf.training.block_solve import BlockCholesky
from ndnn_tf.training.descent import Descent
from ndnn_tf.training.jacobian import Jacobian
from ndnn_tf.training.layout import lay_out
from ndnn_tf.training.objective import Evaluation, evaluate
from ndnn_tf.training.terms import TermBuilder
from ndnn_tf.waves.redecompose import first_decomposition
from ndnn_tf.waves.setting import Setting

RING = {"left": "periodic", "right": "periodic"}
PROBLEMS = {
    "riding on a ring": nd.Problem(nd.Burgers(), (0, 1), 0.1, "sin(2*pi*x)", **RING),
    "ring of one": nd.Problem(nd.Burgers(), (0, 1), 0.1, "1 + 0.001*sin(2*pi*x)", **RING),
    "system": nd.Problem(
        nd.ShallowWater(g=1), (0, 1), 0.1, nd.Piecewise([0.5], [("2 + x", 0), (1, 0)]), left="wall"
    ),
}


def first_stage(problem, tol):
    setting, shape = Setting.of(problem, tol), Architecture()
    plan = plan_stage(setting, shape, first_decomposition(setting), problem.t_end)
    guess = first_guess(setting, plan.decomposition, plan.clock, shape)
    layout = lay_out(setting, plan.decomposition, plan.clock)
    networks = [net for pair in zip(guess.paths, guess.patches, strict=False) for net in pair]
    networks += guess.paths[-1:] * (not problem.periodic)
    terms = TermBuilder(layout, feature_jets(layout, networks)).terms()
    return setting, terms, {block: network.weights for block, network in enumerate(networks)}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_sweep_solves_the_normal_equations(name):
    setting, terms, weights = first_stage(PROBLEMS[name], 1e-2)
    evaluation, damping = evaluate(setting, terms, weights), 1e-6
    blocks = sorted({tap.block for term in terms for tap in term.taps})
    jacobian = Jacobian(terms, evaluation, weights, blocks)
    step = BlockCholesky(jacobian, damping).solve(jacobian.gradient(evaluation.residuals))

    def weighted(rows):
        return np.concatenate(
            [(np.sqrt(term.weights)[:, None] * part).ravel() for term, part in zip(terms, rows, strict=True)]
        )

    # The inputs are linear in the weights, so differences give the columns of the whole matrix exactly.
    columns, added = [], []
    inputs = [term.inputs(weights) for term in terms]
    for block in blocks:
        for unit in np.eye(weights[block].size):
            moved = {**weights, block: weights[block] + unit.reshape(weights[block].shape)}
            changes = (
                np.einsum("prs,ps->pr", evaluation.derivatives[i], term.inputs(moved) - inputs[i])
                for i, term in enumerate(terms)
            )
            columns.append(weighted(changes))
        squares = np.square(columns[-weights[block].size :]).sum(axis=1)
        added += list(damping * (squares + 1e-3 * squares.mean()))
    matrix = np.array(columns)
    wanted = np.linalg.solve(matrix @ matrix.T + np.diag(added), matrix @ weighted(evaluation.residuals))
    found = np.concatenate([jacobian.as_weights(block, step[block]).ravel() for block in blocks])
    np.testing.assert_allclose(found, wanted, atol=1e-6 * np.abs(wanted).max())


def test_one_factor_serves_until_the_networks_can_do_no_better():
    problem = nd.Problem(nd.ShallowWater(g=1), (0, 1), 0.05, ("1 + 0.1*sin(2*pi*x)", 0), **RING)
    descent = Descent(*first_stage(problem, 1e-4), damping=1e-9, target=0.0)
    first = descent.evaluation.loss
    descent.step()
    reached, settled = descent.evaluation.loss, descent.settled
    for _ in range(3):
        descent.step()
    assert settled and reached < 1e-6 * first
    assert descent.evaluation.loss > 0.9 * reached


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_traced_derivatives_are_those_of_the_residuals(name):
    setting, terms, weights = first_stage(PROBLEMS[name], 1e-2)
    evaluation, random = evaluate(setting, terms, weights), np.random.default_rng(0)
    inputs = [term.inputs(weights) for term in terms]
    moves = [1e-6 * random.normal(size=part.shape) for part in inputs]
    ahead, behind = (
        Evaluation(setting, terms, [part + sign * move for part, move in zip(inputs, moves, strict=True)])
        for sign in (1, -1)
    )
    for i, move in enumerate(moves):
        found = np.einsum("prs,ps->pr", evaluation.derivatives[i], move)
        np.testing.assert_allclose(found, (ahead.residuals[i] - behind.residuals[i]) / 2, atol=1e-9)
