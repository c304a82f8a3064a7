"""The ways in which a run can fail. All but bad input count as divergence in pandapower's time series."""

from __future__ import annotations

import pandas as pd
from pandapower import OPFNotConverged

from pp_drcc.validation import InputError


class InfeasibleError(OPFNotConverged):
    """No policy keeps every limit.

    Attributes
    ----------
    conflicts
        A smallest relaxation, by total MW: move each `limit` of `et`, `element` by `missing_mw`.
    conflicts_without_uncertainty
        The same for the net without errors. It is empty if the errors alone are to blame.
    """

    def __init__(
        self, message: str, conflicts: pd.DataFrame, conflicts_without_uncertainty: pd.DataFrame
    ) -> None:
        super().__init__(message)
        self.conflicts, self.conflicts_without_uncertainty = conflicts, conflicts_without_uncertainty

    @property
    def fails_without_uncertainty(self) -> bool:
        return not self.conflicts_without_uncertainty.empty

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (str(self), self.conflicts, self.conflicts_without_uncertainty)


class SolverError(OPFNotConverged):
    """No solution passed the final check, though one may exist."""


class UnboundedError(InputError, SolverError):
    """The cost can fall without end. That is bad input, and to a time series a failed step."""


class KeywordError(InputError, TypeError):
    """An unknown keyword: bad input, and the TypeError that Python itself would raise."""
