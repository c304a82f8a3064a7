"""A speed device: clears most pairs of a branch and an outage without working out their margin."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_drcc.core.limits import Limits
from pp_drcc.core.network.outages import Outages
from pp_drcc.validation import Floats


def suspects_after_outages(outages: Outages, lost: Floats, room: Floats) -> Iterator[Limits]:
    """The limits whose `room` may not hold their share of a `lost` branch's flow and margin.

    Both arrays hold every branch, forward and backward.
    """
    middle, half = (lost[0] - lost[1]) / 2, (lost[0] + lost[1]) / 2
    least_room = room.min(axis=0)
    for numbers, factors in outages.blocks():
        removed = outages.branches[numbers]
        most_rise = outages.largest_factors(numbers[0], factors) * np.abs(lost[:, removed]).max()
        near = np.flatnonzero(most_rise > least_room)
        moved = np.einsum("lkj,kj->lk", factors[near], middle[removed])
        spread = np.einsum("lkj,kj->lk", np.abs(factors[near]), half[removed])
        for direction, rise in enumerate((spread + moved, spread - moved)):
            branch, position = np.nonzero(rise > room[direction, near, None])
            yield Limits(near[branch], numbers[position], np.full_like(branch, direction))
