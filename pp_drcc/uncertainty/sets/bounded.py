"""Any set, for errors that cannot leave a box.

For every b, margin(a - b) + (the most of b'xi in the box) is a margin for a. The least of these is convex:
its worst errors are the farthest that lie both among the set's own worst errors and in the box.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, Epsilon, column, dot_rows, lengths
from pp_drcc.uncertainty.sets.ellipsoid_in_box import farthest_in_box
from pp_drcc.validation import Bools, Floats

_BLOCK_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Bounded(AmbiguitySet):
    """`base` for `errors` between `box[0]` and `box[1]`, which may be infinite.

    Errors marked `may_vanish` are never positive, and may turn out anywhere from their value to 0: a
    curtailed plant first loses what it was spilling.
    """

    base: AmbiguitySet
    errors: ForecastErrors
    box: Floats
    may_vanish: Bools

    @cached_property
    def _borne_out(self) -> Floats:
        """The box as far as it can count for rows other than totals."""
        errors = self.errors
        if len(errors.elements) == 1:
            return self.box
        # Far from an ellipsoid, the b that we find would give cuts that are not tangents.
        if self.base._centers(errors, np.ones_like(self.box), 0.25) is None:
            return np.full_like(self.box, np.inf) * [[-1], [1]]
        # Samples from beyond the box describe other hours. Taken together with it, their moments would let
        # one plant's bound rule out the losses of all that are correlated with that plant.
        seen = errors.mean_mw + np.outer([-1, 1], errors.std_mw) if errors.samples is None else errors.samples
        return np.array(
            [np.minimum(self.box[0], seen.min(axis=0)), np.maximum(self.box[1], seen.max(axis=0))]
        )

    def _harmful(self, rows: Floats) -> Floats:
        """Without the relief that a loss would bring, where that loss may not come."""
        return np.where(self.may_vanish, np.minimum(rows, 0.0), rows)

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        harmful, epsilon = self._harmful(rows), np.broadcast_to(epsilon, len(rows))
        worst = self.base.worst_errors(self.errors, harmful, epsilon)
        inside = worst.clip(*self._borne_out)
        if rows.shape[1] > 1:
            beyond = np.flatnonzero((inside != worst).any(axis=1) & harmful.any(axis=1))
            step = 1 + _BLOCK_ENTRIES // rows.shape[1] ** 2
            for block in (beyond[first : first + step] for first in range(0, len(beyond), step)):
                inside[block] = self._within(harmful[block], worst[block], epsilon[block])
        return np.where(harmful == rows, inside, 0.0)

    def _within(self, rows: Floats, worst: Floats, epsilon: Floats) -> Floats:
        """b is the best for an ellipsoid that reaches as far as the set, and so exact if the set is one."""
        errors, box = self.errors, self._borne_out
        centers = self.base._centers(errors, rows, epsilon)
        assert centers is not None
        centers = centers.clip(*box)
        spread = lengths(rows @ errors.covariance_root)
        radii = dot_rows(rows, worst - centers).clip(min=0) / np.where(spread > 0, spread, np.inf)
        point, b = farthest_in_box(rows, centers, radii, errors.covariance, box)

        own = self.base.worst_errors(errors, rows - b, epsilon)
        margin = np.minimum(dot_rows(rows - b, own) + most_in_box(b, box), most_in_box(rows, box))
        # For a set of another shape the point misses that margin a little, and slides along its faces to it.
        has_say = column(lengths((rows - b) @ errors.covariance_root)) > 1e-8 * column(spread)
        point = np.where(has_say & (b == 0), own.clip(*box), point)
        slide = rows * np.where(b == 0, 1.0, 1e-6)
        point += column((margin - dot_rows(rows, point)) / dot_rows(rows, slide)) * slide
        return np.where((margin < dot_rows(rows, worst))[:, None], point, worst)

    def _bounds(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        rows = self._harmful(rows)
        bounds = self.base._bounds(self.errors, rows, epsilon)
        return bounds.clip(-most_in_box(-rows, self._borne_out), most_in_box(rows, self._borne_out))

    def _total_margins(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        rows = self._harmful(rows)
        return np.minimum(self.base.margins(self.errors, rows, epsilon), most_in_box(rows, self.box))

    def _risks(self, errors: ForecastErrors, rows: Floats, room: Floats) -> Floats:
        risks = np.zeros(len(rows))
        if len(possible := np.flatnonzero(most_in_box(rows, self.box) > room)):
            rows, room = rows[possible], room[possible]
            own = self.base._risks(self.errors, self._harmful(rows), room)
            risks[possible] = np.minimum(own, super()._risks(errors, rows, room))
        return risks


def most_in_box(rows: Floats, box: Floats) -> Floats:
    """The largest a'xi between `box[0]` and `box[1]`."""
    return dot_rows(rows, np.select([rows < 0, rows > 0], list(box)))
