"""The paper's unimodal ambiguity sets, D2 to D5."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pp_drcc.uncertainty.errors import ForecastErrors, LocalErrors
from pp_drcc.uncertainty.estimation.modes import estimate_mode_region
from pp_drcc.uncertainty.estimation.unimodality import check_unimodality
from pp_drcc.uncertainty.sets import unimodal_factor
from pp_drcc.uncertainty.sets.ambiguity import (
    AmbiguitySet,
    Cones,
    Epsilon,
    column,
    dot_rows,
    lengths,
    unit_rows,
)
from pp_drcc.uncertainty.sets.moment_sets import FactorSet
from pp_drcc.uncertainty.sets.possible_modes import PossibleModes, possible_modes
from pp_drcc.uncertainty.sets.regions import Box, Ellipsoid, Region
from pp_drcc.validation import Floats, InputError, finite_array, number

# Errors never change, so a time series estimates their region once.
_ESTIMATED: WeakKeyDictionary[ForecastErrors, Region] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Unimodal(AmbiguitySet):
    """Every alpha-unimodal distribution with the errors' mean and covariance and a mode in `mode`.

    Parameters
    ----------
    mode
        A point in MW (the paper's D2); a `Box`, an `Ellipsoid` or a list of them, meaning their union
        (D3); `"mean"` (D4); or `"any"` (D5). By default a box is estimated from the samples, with a
        fixed seed; errors without samples, and `AdaptiveErrors`, get `"any"`.
    alpha
        At least 1. 1 is ordinary unimodality of every projection; larger values assume less.
    """

    mode: Any = None
    alpha: float = 1

    def __post_init__(self) -> None:
        number("alpha", self.alpha, at_least=1)
        if isinstance(self.mode, str):
            if self.mode not in ("mean", "any"):
                raise InputError(f"mode must be 'mean', 'any', a point or a region, not {self.mode!r}.")
        elif isinstance(self.mode, Sequence) and any(isinstance(each, Region) for each in self.mode):
            if not all(isinstance(each, Region) for each in self.mode):
                raise InputError(
                    "A union of modes lists only Box and Ellipsoid; write a point p as Box(p, p)."
                )
            object.__setattr__(self, "mode", tuple(self.mode))
        elif not isinstance(self.mode, Region | None):
            object.__setattr__(self, "mode", finite_array("mode", self.mode, ndim=1))

    def fit(self, errors: ForecastErrors) -> AmbiguitySet:
        mode = _default_mode(errors) if self.mode is None else self.mode
        if isinstance(mode, str):
            return _ClosedForm(mode, self.alpha)
        if isinstance(mode, np.ndarray):
            mode = Box(mode, mode)
        parts = []
        for region in mode if isinstance(mode, tuple) else [mode]:
            check_size(region, errors, "mode")
            parts.append(possible_modes(region, errors, self.alpha))
        if all(part.anchor is None for part in parts):
            raise InputError(
                "No unimodal distribution with this mean and covariance has its mode there (the paper's "
                f"Assumption 1). A mode lies within {np.sqrt(self.alpha * (self.alpha + 2)):.3g} standard "
                f"deviations of the mean in every direction. The mean is {errors.mean_mw.round(3)} MW, the "
                f"standard deviation {errors.std_mw.round(3)} MW. Move or widen it, or use mode='any'."
            )
        return _ModeRegions([part for part in parts if part.anchor is not None], self.alpha)

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return self.fit(errors).worst_errors(errors, rows, epsilon)


def check_size(region: Box | Ellipsoid, errors: ForecastErrors, name: str) -> None:
    if len(region.center) != len(errors.elements):
        raise InputError(
            f"{name} has {len(region.center)} entries, but there are {len(errors.elements)} errors. "
            "Give one per error, in the same order."
        )


def _default_mode(errors: ForecastErrors) -> Any:
    # A region from the few samples of one time would be slow to find, and rule out next to nothing.
    if errors.samples is None or isinstance(errors, LocalErrors):
        return "any"
    if errors not in _ESTIMATED:
        check_unimodality(errors)
        _ESTIMATED[errors] = estimate_mode_region(errors)
    return _ESTIMATED[errors]


@dataclass(frozen=True)
class _ClosedForm(FactorSet):
    mode: str
    alpha: float

    def _factor(self, epsilon: Epsilon) -> Epsilon:
        if self.mode == "mean":
            return unimodal_factor.mode_at_mean_factor(self.alpha, epsilon)
        return unimodal_factor.any_mode_factor(self.alpha, epsilon)


@dataclass(frozen=True)
class _ModeRegions(AmbiguitySet):
    parts: list[PossibleModes]
    alpha: float

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        linear, spread, z = self._worst_case(errors, rows, epsilon)
        root = self.parts[0].root
        return linear + spread * _shrink(unit_rows(_shrink(rows @ root, z)), z) @ root.T

    def _centers(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats | None:
        return np.broadcast_to(errors.mean_mw, rows.shape) if len(self.parts) == 1 else None

    def _cones(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Cones:
        linear, spread, z = self._worst_case(errors, rows, epsilon)
        return Cones(linear, lambda a: spread * _shrink(a @ self.parts[0].root, z))

    def _bounds(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        """Exact when the regions lie inside Assumption 1's ellipsoid, and larger otherwise."""
        radius, divisor = self._radius(rows)
        factors = []
        for part in self.parts:
            middle, width = rows @ part.offsets.center / divisor, part.offsets.half_width(rows) / divisor
            factors.append(
                unimodal_factor.worst_offset(middle - width, middle + width, self.alpha, epsilon)[1]
            )
        return rows @ errors.mean_mw + radius * np.max(factors, axis=0)

    def _radius(self, rows: Floats) -> tuple[Floats, Floats]:
        """The paper's R, and R made safe to divide by."""
        radius = lengths(rows @ self.parts[0].root)
        return radius, np.where(radius > 0, radius, np.inf)

    def _worst_case(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> tuple[Floats, ...]:
        """The paper's cone at the worst tau and mode: its linear part, its weight, and the mode as z."""
        divisor = self._radius(rows)[1]
        found = [self._worst_offset(part, rows, divisor, epsilon) for part in self.parts]
        u, factors, offsets = (np.array(each) for each in zip(*found, strict=True))
        best = factors.argmax(axis=0), np.arange(len(rows))
        spread, skew = unimodal_factor.worst_weights(u[best], self.alpha, epsilon)
        z = offsets[best] @ self.parts[0].whitener
        z /= column(lengths(z).clip(min=1))
        return errors.mean_mw + column(skew) * offsets[best], column(spread), z

    def _worst_offset(
        self, part: PossibleModes, rows: Floats, divisor: Floats, epsilon: Epsilon
    ) -> tuple[Floats, Floats, Floats]:
        """The worst u, k(u), and a possible mode that attains it.

        The whole region's ends are cheap. They give way to the possible ends only in the rows where
        the mode that they point to is impossible.
        """
        assert part.anchor is not None
        each = np.arange(len(rows))
        ends = np.array([part.offsets.farthest(-rows), part.offsets.farthest(rows)])
        settled = np.zeros((2, len(rows)), dtype=bool)
        at_anchor = rows @ part.anchor / divisor
        while True:
            reach = np.einsum("sij,ij->si", ends, rows) / divisor
            u, factors = unimodal_factor.worst_offset(reach[0], reach[1], self.alpha, epsilon)
            side = (u >= at_anchor).astype(int)
            span = reach[side, each] - at_anchor
            share = ((u - at_anchor) / np.where(span != 0, span, np.inf)).clip(0, 1)
            offsets = part.anchor + column(share) * (ends[side, each] - part.anchor)
            redo = ~part.is_possible(offsets) & ~settled[side, each]
            if not redo.any():
                return u, factors, offsets
            ends[side[redo], redo] = part.farthest(column(2 * side[redo] - 1) * rows[redo])
            settled[side[redo], redo] = True


def _shrink(vectors: Floats, z: Floats) -> Floats:
    """Apply (I - z z')^(1/2) to each row. On L'a, that gives the paper's Lambda a."""
    return vectors - z * column(dot_rows(z, vectors) / (1 + np.sqrt((1 - dot_rows(z, z)).clip(min=0))))
