"""What limits the errors of a net's elements: caps on plants, and physical bounds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pp_drcc.adapter.table import Table
from pp_drcc.validation import Bools, Floats


def is_capped(net: Any, uncertain: Sequence[tuple[str, int]]) -> Bools:
    """Whether each element is an sgen that never exceeds its set-point."""
    if "capped" not in net.sgen:
        return np.zeros(len(uncertain), dtype=bool)
    sgens = Table(net, "sgen")
    capped = set(sgens.labels[sgens.flags("capped", False)].tolist())
    return np.array([et == "sgen" and index in capped for et, index in uncertain], dtype=bool)


def capped_samples(net: Any, uncertain: Sequence[tuple[str, int]], samples: Floats) -> Floats:
    """The errors that reach the grid. The last axis of `samples` follows `uncertain`."""
    capped = is_capped(net, uncertain)
    return np.where(capped, np.minimum(samples, 0.0), samples) if capped.any() else samples
