"""The farthest point, in each of many directions, that lies both in an ellipsoid and in a box."""

from __future__ import annotations

import numpy as np

from pp_drcc.uncertainty.sets.ambiguity import dot_rows
from pp_drcc.validation import Floats, Ints


def farthest_in_box(
    rows: Floats, centers: Floats, radii: Floats, covariance: Floats, box: Floats
) -> tuple[Floats, Floats]:
    """For each row a, the x in the box with the most a'x and (x - center)' C^-1 (x - center) <= radius².

    Also returns b, the multipliers of the box's faces. The centres lie in the box.

    The x that maximises t a'x - (x - center)' C^-1 (x - center) / 2 in the box moves along straight
    pieces as t grows from 0, and turns where an error meets or leaves a face. We follow it to the radius.
    """
    count, size = rows.shape
    x, b, t = centers.copy(), np.zeros_like(rows), np.zeros(count)
    pull = np.zeros_like(rows)  # C^-1 (x - center), which is t (a - b)
    face = np.zeros_like(rows)  # -1 at the lower bound, 1 at the upper, 0 between
    # Maps the rates of the free errors' pull to the rates of their x, and of the other errors' pull.
    rates = np.tile(covariance + 1e-12 * np.diag(covariance.diagonal()), (count, 1, 1))
    live = np.arange(count)
    for _ in range(4 * size):  # Any b gives a valid margin, so a path that goes in circles may be cut short.
        a, at_face = rows[live], face[live]
        is_free = at_face == 0
        rate = np.einsum("ijk,ik->ij", rates, a * is_free)
        x_rate, pull_rate = rate * is_free, np.where(is_free, a, rate)

        gap = np.where(
            is_free, np.where(x_rate > 0, box[1], box[0]) - x[live], t[live, None] * a - pull[live]
        )
        closing = np.where(is_free, x_rate, np.where(at_face * (pull_rate - a) > 0, pull_rate - a, 0.0))
        waits = np.divide(gap, closing, out=np.full_like(gap, np.inf), where=closing != 0).clip(min=0)
        unused = (radii[live] ** 2 - dot_rows(pull[live], x[live] - centers[live])).clip(min=0)
        growth = dot_rows(a, x_rate)
        more = np.divide(unused, growth, out=np.full_like(growth, np.inf), where=growth > 0)
        to_radius, to_turn = np.sqrt(t[live] ** 2 + more) - t[live], waits.min(axis=1)

        step = np.minimum(to_radius, to_turn)
        is_corner = np.isinf(step)  # The box alone stops x, so t has no end.
        step[is_corner] = 0.0
        t[live] += step
        x[live] += step[:, None] * x_rate
        pull[live] += step[:, None] * pull_rate
        by_ellipsoid = pull[live] / np.where(t[live] > 0, t[live], np.inf)[:, None]
        by_ellipsoid[is_corner] = pull_rate[is_corner]
        b[live] = at_face * (at_face * (a - by_ellipsoid)).clip(min=0)

        turns = to_turn < to_radius
        if not turns.any():
            break
        live, which = live[turns], waits.argmin(axis=1)[turns]
        face[live, which] = np.sign(x_rate[turns, which])
        rates = _exchanged(rates[turns], which)
    return x, b


def _exchanged(matrices: Floats, which: Ints) -> Floats:
    """Each linear map with one input and the output of the same position swapped: a principal pivot."""
    each = np.arange(len(which))
    pivot = matrices[each, which, which][:, None]
    row, scaled_column = matrices[each, which], matrices[each, :, which] / pivot
    matrices -= scaled_column[:, :, None] * row[:, None, :]
    matrices[each, :, which], matrices[each, which] = scaled_column, -row / pivot
    matrices[each, which, which] = 1 / pivot[:, 0]
    return matrices
