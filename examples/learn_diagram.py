"""Learns a road's fundamental diagram from five detectors' counts, as a queue leaves a light.

    python examples/learn_diagram.py
    tensorboard --logdir logs          # the misfit under Scalars, and the function under Images

The units are metres, seconds and vehicles. It takes about a minute.
"""

from pathlib import Path

import keras

import ndnn_tf as nd

COUNTS = Path(__file__).with_name("diagram-counts.csv")


def road() -> nd.Problem:
    """The formula holds what is known: nothing flows on an empty road, or at the jam density."""
    keras.utils.set_random_seed(0)
    factor = keras.Sequential(
        [keras.Input((1,)), keras.layers.Dense(8, "tanh"), keras.layers.Dense(1, "softplus")]
    )
    law = nd.CustomLaw("20*u*(1 - u/jam)*v(u/jam)", parameters={"v": factor, "jam": 0.14})
    return nd.Problem(law, (-1000, 400), 240, nd.Piecewise(breaks=[-260, 0], pieces=[0.02, 0.14, 0]))


if __name__ == "__main__":
    result = nd.fit(road(), COUNTS, ["v"], log_dir="logs/diagram", overwrite=True)
    flows = result.problem.law.flux([[0.001 * k] for k in range(141)])
    print(f"The capacity is {3600 * flows.max():.0f} vehicles an hour.")
