"""Saved solutions: old files stay readable, and bad files get a clear error."""

import json
import os
import pickle
import zipfile
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ndnn_tf as nd
from ndnn_tf.geometry.coordinates import Chart, Clock
from ndnn_tf.geometry.stage import Stage

DATA = Path(__file__).parents[1] / "data"


def same(a, b):
    if is_dataclass(a):
        return all(same(getattr(a, field.name), getattr(b, field.name)) for field in fields(a))
    if isinstance(a, tuple):
        return len(a) == len(b) and all(map(same, a, b))
    return np.array_equal(a, b)


def rewritten(path, change, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(DATA / "sod.ndnn") as old, zipfile.ZipFile(path, "w", compression) as new:
        contents = json.loads(old.read("solution.json"))
        change(contents)
        new.writestr("solution.json", json.dumps(contents))
        new.writestr("numbers.f64", old.read("numbers.f64"))
    return path


@pytest.mark.parametrize("name", ["birth", "sod", "dry-bed", "adam"])
def test_files_of_version_1_still_give_their_values(name):
    """Never remake these files: they stand for those that users have kept."""
    expected = pd.read_csv(DATA / f"{name}.csv")
    found = nd.load(DATA / f"{name}.ndnn").sample(expected.t.unique(), 11)
    # The networks magnify round-off, which differs between processors.
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-6)


def test_saving_keeps_every_field_and_shares_hidden_layers(tmp_path):
    solution = nd.load(DATA / "birth.ndnn")
    solution.save(tmp_path / "copy.ndnn")
    copy = nd.load(tmp_path / "copy.ndnn")
    assert same(solution, copy)
    branches = [basis for stage in copy.stages for net in stage.patches + stage.paths for basis in net.bases]
    assert len(set(branches)) == len({branch.mixing.tobytes() for branch in branches}) < len(branches)


@pytest.mark.parametrize(("kind", "count"), [(Stage, 10), (Chart, 6), (Clock, 4)])
def test_the_format_knows_every_field(kind, count):
    assert len(fields(kind)) == count, (
        "Add the new field to solution/encoding.py, with a default for old files."
    )


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    solution, path = nd.load(DATA / "sod.ndnn"), tmp_path / "sod.ndnn"
    solution.save(path)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*sod\.ndnn'"):
        replace(solution, status="stopped").save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert nd.load(path).status == "solved"


def test_damage_is_refused_or_harmless(tmp_path):
    whole, path = (DATA / "sod.ndnn").read_bytes(), tmp_path / "damaged.ndnn"
    original, random = nd.load(DATA / "sod.ndnn"), np.random.default_rng(0)
    # The archive's own records are at its two ends.
    for place in [*range(50), *random.integers(len(whole), size=100), *range(len(whole) - 150, len(whole))]:
        flipped = bytearray(whole)
        flipped[place] ^= 1 << int(random.integers(8))
        for content in (flipped, whole[:place]):
            path.write_bytes(content)
            try:
                assert same(nd.load(path), original)
            except nd.ProblemError as error:
                assert "damaged.ndnn" in str(error)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.update(version=4), "version 4, newer"),
        (lambda c: c.update(format="other"), "not a saved solution"),
        (lambda c: c.pop("stages"), "damaged .it lacks 'stages'"),
        (lambda c: c["branches"][0]["mixing"].update(shape=[10**9, 10**9]), "damaged"),
        (lambda c: c["stages"][0]["patches"].pop(), "damaged"),
        (lambda c: c["stages"][0]["patches"][0]["weights"].update(shape=[1, 1]), "damaged"),
        (lambda c: c["law"].update(variables=["u"]), "damaged"),
    ],
)
def test_inconsistent_files(tmp_path, change, message):
    with pytest.raises(nd.ProblemError, match=message):
        nd.load(rewritten(tmp_path / "odd.ndnn", change))


def test_foreign_missing_and_compressed_files(tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps({"u": 1}))
    np.savez(tmp_path / "arrays.npz", u=[1])
    rewritten(tmp_path / "small", lambda contents: None, zipfile.ZIP_DEFLATED)
    messages = {
        "pickle": "not a saved",
        "arrays.npz": "not a saved",
        "none": "Cannot read",
        "small": "compressed",
    }
    for name, message in messages.items():
        with pytest.raises(nd.ProblemError, match=message):
            nd.load(tmp_path / name)


@pytest.mark.parametrize("name", ["lake", "dry-bed"])
def test_format_2_as_release_0_2_wrote_it(name):
    stored = Path(__file__).parents[1] / "data" / "0.2.0" / name
    found, expected = nd.load(stored.with_suffix(".ndnn")), pd.read_csv(stored.with_suffix(".csv"))
    pd.testing.assert_frame_equal(found.sample(expected.t.unique(), 11), expected, rtol=0, atol=1e-6)
    assert found.captured == []
