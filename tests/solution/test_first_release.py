"""Files that release 0.1.0 wrote. Never remake them: they stand for those that users have kept."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from solving import example, solve

import ndnn_tf as nd
from ndnn_tf.backend import keras

DATA = Path(__file__).parents[1] / "data" / "0.1.0"


@pytest.mark.parametrize("name", ["merge", "sine"])
def test_an_interrupted_run_is_refused_by_its_release_and_still_loads(name, tmp_path):
    """The run was of the merge, but fingerprints of different releases cannot be compared."""
    folder = shutil.copytree(DATA / "run", tmp_path / "run")
    before = {file.name: file.read_bytes() for file in folder.iterdir()}
    with pytest.raises(nd.ProblemError, match=rf"release 0\.1\.0 .* this is {nd.__version__}"):
        solve(example(name), tol=1e-4, log_dir=folder, resume=True)
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == before
    found, expected = nd.load(folder), pd.read_csv(DATA / "run.csv")
    assert found.status == "stopped"
    pd.testing.assert_frame_equal(found.sample(expected.t.unique(), 11), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["gauss-newton", "adam"])
def test_keras_models_give_their_values(name):
    kind, expected = nd.NDNN, pd.read_csv(DATA / "models.csv")
    model = keras.saving.load_model(DATA / f"{name}.keras")
    assert isinstance(model, kind)
    assert model(expected[["x", "t"]].to_numpy())[:, 0].numpy() == pytest.approx(expected[name], abs=1e-8)
