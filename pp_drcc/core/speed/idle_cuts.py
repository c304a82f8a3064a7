"""A speed device: cuts that no longer matter leave the master."""

from __future__ import annotations

from collections import Counter

import numpy as np

from pp_drcc.core.network.blocks import Angles
from pp_drcc.core.period import Period
from pp_drcc.validation import Floats

_DROP_ABOVE_CUTS = 150
_KEPT_PER_LIMIT = 5
# After these the master only grows, which rules out cycles.
_DROPS_PER_LIMIT, _DROPPING_ROUNDS = 2, 60


class IdleCuts:
    """Of one period."""

    def __init__(self) -> None:
        self._drops, self._rounds = Counter[int](), 0

    def drop(self, period: Period, spare: Floats, price: Floats) -> None:
        """Keep the cuts with a price, and the tightest few of each limit that is near its rating."""
        self._rounds += 1
        if len(period.cuts) <= _DROP_ABOVE_CUTS or self._rounds > _DROPPING_ROUNDS:
            return
        if isinstance(period.dispatch, Angles):  # Finding a cut again costs that form more than keeping it.
            return
        order = np.lexsort((spare, period.cuts.key))
        cuts, spare, price = period.cuts[order], spare[order], price[order]
        first = np.searchsorted(cuts.key, cuts.key)
        is_needed = spare[first] < 0.05 * period.system.ratings[cuts.rating]
        is_needed |= np.array([self._drops[key] >= _DROPS_PER_LIMIT for key in cuts.key.tolist()])
        kept = is_needed & (np.arange(len(cuts)) - first < _KEPT_PER_LIMIT)
        # A cut that is met exactly may be part of the solver's basis.
        kept |= (price > 1e-7 * price.max()) | (spare < 1e-5)
        self._drops.update(np.setdiff1d(cuts.key, cuts.key[kept]).tolist())
        period.drop_cuts(~kept[np.argsort(order)])
