"""Which of a solved net's limits bind and which are broken, so that all pictures agree."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pp_drcc.adapter.results import LEAST_PRICE
from pp_drcc.plotting.canvas import amount, element_label


def limit_states(net: Any, et: str) -> pd.DataFrame:
    """For each branch or bus: its `price` if it binds and its `overload` if it is broken, or else 0."""
    results = net[f"res_{et}"].reindex(net[et].index).astype(float)
    overload = results.filter(like="overload_").sum(axis=1)
    price = results.filter(like="shadow_price").abs().sum(axis=1)
    return pd.DataFrame(
        {"price": price.where((price > LEAST_PRICE) & (overload == 0), 0.0), "overload": overload}
    )


def overload_in_words(net: Any, et: str, overload: float) -> str:
    if et == "bus":
        return f"{amount(overload)} pu outside"
    unit = "MVA" if "ac" in net.res_drcc and et != "dcline" else "MW"
    return f"{amount(overload)} {unit} over"


def with_outage(net: Any, et: str, element: int, outage_et: str = "", outage_element: int = -1) -> str:
    after = f"\nwith {element_label(net, outage_et, outage_element)} out" if outage_et else ""
    return element_label(net, et, element) + after
