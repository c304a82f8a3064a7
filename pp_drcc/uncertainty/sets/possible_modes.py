"""The part of a mode region that some distribution can have: its cut with Assumption 1's ellipsoid.

A mode m is held as the offset (mu - m)/alpha = L z, where L L' = (alpha + 2)/alpha C.
Assumption 1 is then |z| <= 1.
"""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq, lsq_linear, nnls

from pp_drcc.uncertainty.errors import ForecastErrors, matrix_root
from pp_drcc.uncertainty.sets.ambiguity import dot_rows, lengths, unit_rows
from pp_drcc.uncertainty.sets.regions import Box, Ellipsoid, Region
from pp_drcc.validation import Bools, Floats

ROUNDING = 1e-9
_NEARLY_PARALLEL = 0.9


class PossibleModes(ABC):
    """`offsets` is the whole region; `anchor` is its possible offset nearest to 0, or None."""

    offsets: Region
    anchor: Floats | None

    def __init__(self, errors: ForecastErrors, alpha: float) -> None:
        self.root = np.sqrt((alpha + 2) / alpha) * errors.covariance_root
        # Each error is measured in its own spread; a constant one, in the precision of its mean.
        self.scale = np.where(errors.std_mw > 0, lengths(self.root), 1 + np.abs(errors.mean_mw))
        self.scaled_root = self.root / self.scale[:, None]
        # The columns are orthogonal, so this is the pseudo-inverse.
        self.whitener = self.scaled_root / (self.scaled_root**2).sum(axis=0) / self.scale[:, None]

    def is_possible(self, offsets: Floats) -> Bools:
        z = offsets @ self.whitener
        inside = dot_rows(z, z) <= 1 + ROUNDING
        if self.root.shape[1] < len(self.root):
            inside &= (np.abs(z @ self.root.T - offsets) <= 1e-7 * self.scale).all(axis=1)
        return inside

    @abstractmethod
    def _farthest_z(self, rows: Floats) -> Floats: ...

    def farthest(self, rows: Floats) -> Floats:
        """The possible offset that maximises a'offset, for each row a."""
        offsets = self.offsets.farthest(rows)
        outside = ~self.is_possible(offsets)
        if outside.any():
            offsets[outside] = self._farthest_z(rows[outside]) @ self.root.T
        return offsets


def possible_modes(region: Region, errors: ForecastErrors, alpha: float) -> PossibleModes:
    return _InBox(region, errors, alpha) if isinstance(region, Box) else _InEllipsoid(region, errors, alpha)


class _InBox(PossibleModes):
    def __init__(self, box: Box, errors: ForecastErrors, alpha: float) -> None:
        super().__init__(errors, alpha)
        self.offsets = Box((errors.mean_mw - box.upper) / alpha, (errors.mean_mw - box.lower) / alpha)
        self.lower, self.upper = self.offsets.lower / self.scale, self.offsets.upper / self.scale
        self.correlation = self.scaled_root @ self.scaled_root.T
        nearest = np.zeros(len(self.root)).clip(self.offsets.lower, self.offsets.upper)
        if self.is_possible(nearest[None])[0]:
            self.anchor = nearest
            return
        z = self._project(np.zeros(self.root.shape[1]))
        self.anchor = None if z is None or z @ z > 1 + ROUNDING else self.root @ z

    def _farthest_z(self, rows: Floats) -> Floats:
        found: list[Floats] = []
        last = np.zeros(self.root.shape[1])
        for v in unit_rows(rows @ self.root):
            # The rows of a fan of cuts are nearly parallel, and meet nearly the same faces.
            z = self._by_pivoting(v, self._faces(found[-1])) if v @ last > _NEARLY_PARALLEL else None
            found.append(self._farthest_along(v) if z is None else z)
            last = v
        return np.array(found)

    def _faces(self, z: Floats) -> Floats:
        """1 where `z` lies on an upper bound, and -1 on a lower one."""
        point = self.scaled_root @ z
        return (point > self.upper - ROUNDING).astype(float) - (point < self.lower + ROUNDING)

    def _farthest_along(self, v: Floats) -> Floats:
        """The answer is the projection of t v onto the box, for the t that gives it length 1."""
        z = self._by_pivoting(v, np.zeros(len(self.root)))
        if z is not None:
            return z

        def at(log_t: float) -> Floats:
            projection = self._project(np.exp(log_t) * v)
            if projection is None:
                raise ArithmeticError("the projection onto the mode region failed")
            return projection

        for end, sign in ((14.0, 1), (-25.0, -1)):
            z = at(end)
            if sign * (z @ z - 1) <= 0:
                return z
        return at(brentq(lambda log_t: np.linalg.norm(at(log_t)) - 1, -25.0, 14.0, xtol=1e-11))

    def _by_pivoting(self, v: Floats, side: Floats) -> Floats | None:
        """Guess which bounds hold, solve for them and mend the guess. Quick, but it may not settle."""
        pull, t = self.scaled_root @ v, 1.0
        for _ in range(40):
            held = np.flatnonzero(side)
            bound = np.where(side > 0, self.upper, self.lower)[held]
            try:
                fixed, drawn = np.linalg.solve(
                    self.correlation[np.ix_(held, held)], np.column_stack([bound, pull[held]])
                ).T
            except np.linalg.LinAlgError:
                return None
            normals = self.scaled_root[held]
            base, free = fixed @ normals, v - drawn @ normals
            spare, is_vertex = 1 - base @ base, free @ free < 1e-18
            t = t / 2 if spare <= 0 else 1e9 if is_vertex else np.sqrt(spare / (free @ free))
            z = base if is_vertex else base + t * free
            point = self.scaled_root @ z
            wanted = (point > self.upper + ROUNDING).astype(float) - (point < self.lower - ROUNDING)
            if wanted[held].any():
                return None
            wanted[held] = side[held] * (side[held] * (t * drawn - fixed) >= 0)
            if spare > 0 and (wanted == side).all():
                return z if z @ z <= 1 + ROUNDING else None
            side, t = wanted, min(t, 1e3)
        return None

    def _project(self, z: Floats) -> Floats | None:
        """The nearest point of the box, or None if it has none: Lawson and Hanson's least distance."""
        point = self.scaled_root @ z
        missing = np.concatenate([self.lower - point, point - self.upper]) - ROUNDING
        size = max(1.0, float(np.linalg.norm(z)))
        matrix = np.vstack([np.hstack([self.scaled_root.T, -self.scaled_root.T]), missing / size])
        target = np.zeros(len(matrix))
        target[-1] = 1
        residual = matrix @ _least_squares_above_zero(matrix, target) - target
        return None if residual[-1] > -1e-9 else z - size * residual[:-1] / residual[-1]


def _least_squares_above_zero(matrix: Floats, target: Floats) -> Floats:
    """nnls is quick, but some SciPy releases give up or go wrong on dependent columns."""
    with suppress(RuntimeError, np.linalg.LinAlgError), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        weights = nnls(matrix, target)[0]
        slope = matrix.T @ (matrix @ weights - target)
        if slope.min() > -1e-11 and abs(slope @ weights) < 1e-11:
            return weights
    return lsq_linear(matrix, target, (0, np.inf), "bvls", tol=1e-15, max_iter=10 * matrix.shape[1]).x


class _InEllipsoid(PossibleModes):
    """Both bodies on common axes: |y| <= 1 and |shift + stretch y|² <= room, with z = origin + axes y."""

    def __init__(self, ellipsoid: Ellipsoid, errors: ForecastErrors, alpha: float) -> None:
        super().__init__(errors, alpha)
        self.offsets = Ellipsoid((errors.mean_mw - ellipsoid.center) / alpha, ellipsoid.shape / alpha**2)
        center, span = self.offsets.center, matrix_root(self.offsets.shape)

        # A singular covariance leaves only a slice of the region.
        off_range = (np.eye(len(center)) - self.root @ self.whitener.T) / self.scale[:, None]
        left, values, right = np.linalg.svd(off_range @ span, full_matrices=False)
        cut = values > 1e-7
        inner = right[cut].T @ (left[:, cut].T @ (off_range @ -center) / values[cut])
        center = center + span @ inner
        span = span @ right[~cut].T * np.sqrt(max(1 - inner @ inner, 0))

        self.origin = center @ self.whitener
        left, values, _ = np.linalg.svd(self.whitener.T @ span, full_matrices=False)
        left, self.stretch = left[:, values > 1e-12], values[values > 1e-12]
        self.axes, self.shift = left * self.stretch, self.origin @ left
        self.room = 1 - self.origin @ self.origin + self.shift @ self.shift

        def nearest(log_weight: float) -> Floats:
            return -self.stretch * self.shift / (self.stretch**2 + np.exp(log_weight))

        log_weight = -80.0
        if np.linalg.norm(nearest(log_weight)) > 1:
            log_weight = brentq(lambda x: np.linalg.norm(nearest(x)) - 1, -80.0, 80.0)
        anchor = center + self.root @ (self.axes @ nearest(log_weight))
        self.anchor = anchor if inner @ inner <= 1 + ROUNDING and self.is_possible(anchor[None])[0] else None

    def _farthest_z(self, rows: Floats) -> Floats:
        """Maximise over a blend of the two ellipsoids, and bisect the blend until both hold."""
        gain = rows @ self.root @ self.axes

        def best(blend: Floats) -> Floats:
            weight = 1 - blend + blend * self.stretch**2
            middle = -blend * self.stretch * self.shift / weight
            size = 1 - blend + blend * (self.room - self.shift @ self.shift)
            size = size + (weight * middle**2).sum(axis=1, keepdims=True)
            return middle + np.sqrt(size.clip(min=0) / weight) * unit_rows(gain / np.sqrt(weight))

        low, high = np.zeros((len(rows), 1)), np.ones((len(rows), 1))
        for _ in range(50):
            blend = (low + high) / 2
            outside = ((self.shift + self.stretch * best(blend)) ** 2).sum(axis=1, keepdims=True) > self.room
            low, high = np.where(outside, blend, low), np.where(outside, high, blend)
        return self.origin + best(high) @ self.axes.T
