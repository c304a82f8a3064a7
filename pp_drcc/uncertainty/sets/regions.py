"""Boxes and ellipsoids of error vectors: where a mode or a mean may lie (the paper's Xi)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_drcc.validation import Floats, InputError, finite_array, semidefinite_matrix


@dataclass(frozen=True, eq=False, init=False)
class Box:
    """Every point with `lower <= point <= upper`, in MW and in the order of the errors."""

    lower: Floats
    upper: Floats

    def __init__(self, lower: Any, upper: Any) -> None:
        low, high = finite_array("lower", lower, ndim=1), finite_array("upper", upper, ndim=1)
        if low.shape != high.shape:
            raise InputError(
                f"Box has {len(low)} lower and {len(high)} upper bounds; give one each per error."
            )
        if (low > high).any():
            i = int(np.argmax(low > high))
            raise InputError(f"Box has lower[{i}] = {low[i]:g} above upper[{i}] = {high[i]:g}; swap them.")
        object.__setattr__(self, "lower", low)
        object.__setattr__(self, "upper", high)

    @property
    def center(self) -> Floats:
        return (self.lower + self.upper) / 2

    def half_width(self, rows: Floats) -> Floats:
        """How far a'point reaches on either side of a'center, for each row a."""
        return np.abs(rows) @ ((self.upper - self.lower) / 2)

    def farthest(self, rows: Floats) -> Floats:
        """The point that maximises a'point, for each row a."""
        return self.center + np.sign(rows) * ((self.upper - self.lower) / 2)


@dataclass(frozen=True, eq=False, init=False)
class Ellipsoid:
    """Every point `center + shape^(1/2) u` with `|u| <= 1`. `shape` is the paper's P, in MW²."""

    center: Floats
    shape: Floats

    def __init__(self, center: Any, shape: Any) -> None:
        object.__setattr__(self, "center", finite_array("center", center, ndim=1))
        object.__setattr__(self, "shape", semidefinite_matrix("shape", shape, len(self.center)))

    def half_width(self, rows: Floats) -> Floats:
        """How far a'point reaches on either side of a'center, for each row a."""
        return np.sqrt(np.einsum("ij,ij->i", rows @ self.shape, rows).clip(min=0))

    def farthest(self, rows: Floats) -> Floats:
        """The point that maximises a'point, for each row a."""
        width = self.half_width(rows)
        return self.center + rows @ self.shape / np.where(width > 0, width, np.inf)[:, None]


Region = Box | Ellipsoid
