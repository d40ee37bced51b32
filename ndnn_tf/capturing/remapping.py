"""From the means on one grid to those on another, with the same totals."""

import numpy as np

from ndnn_tf.capturing.cells import Cells
from ndnn_tf.capturing.grid import Grid
from ndnn_tf.capturing.profiles import gradients, limited_changes
from ndnn_tf.numerics.arrays import Array


def remapped(old: Cells, state: Array, new: Cells) -> Array:
    """Each old cell holds a straight line, or in deep water a straight surface, so a lake stays still."""
    scheme, widths = old.scheme, old.grid.widths
    pieces = Cells(scheme, Grid(np.union1d(old.grid.edges, new.grid.edges), old.grid.domain), np.empty(0))
    owners = np.searchsorted(old.grid.edges, pieces.grid.edges[:-1], side="right") - 1

    def means(values: Array, cells: Cells) -> Array:
        firsts = np.searchsorted(pieces.grid.edges, cells.grid.edges[:-1])
        totals, volumes = (
            np.add.reduceat(each, firsts, axis=-1) for each in (values * pieces.volumes, pieces.volumes)
        )
        return np.asarray(totals / volumes)

    def about_mean(values: Array) -> Array:
        return np.asarray(values - means(values, old)[owners])

    surface = old.basins.floor + old.basins.depths(state[:, 0]) if old.basins else state[:, 0] + old.bed
    rows = np.vstack([state.T, surface])
    changes = limited_changes(gradients(rows, old.per_distance), widths, old.per_distance)
    if scheme.size == 1:  # A slope from one side could lead past the edge of the law's range.
        changes *= (old.per_distance[:-1] > 0) & (old.per_distance[1:] > 0)
    offsets = about_mean(pieces.grid.centres - old.grid.centres[owners]) / widths[owners]
    if pieces.basins:
        slopes = (changes[-1] / widths)[owners]
        held = pieces.basins.held(surface[owners] + changes[-1, owners] * offsets, slopes)
        total = means(held, old)
        deep = (np.abs(total - state[:, 0]) < state[:, 0] / 2)[owners]
        shares = np.where(deep, held / np.where(deep, total[owners], 1), 1)
        deep &= (np.abs(changes[0]) < state[:, 0] / 2)[owners]
        flows = np.where(deep, state[owners, 1] + changes[1, owners] * offsets, state[owners, 1] * shares)
        return means(np.stack([state[owners, 0] * shares, flows]), new).T
    level = (old.clearance(state[:, 0], changes[-1]) > 0) & scheme.has_bed
    if scheme.drains:  # Beside a front onto nothing, straight lines would give wild velocities.
        changes[:-1] *= level | (np.abs(changes[0]) < state[:, 0] / 2)
    changes[0] = np.where(level, changes[-1], changes[0])
    values = state.T[:, owners] + changes[:-1, owners] * offsets
    values[0] -= level[owners] * about_mean(pieces.bed)
    return means(values, new).T
