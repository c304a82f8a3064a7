"""A light table of arrays. A DataFrame would cost more than most of the work done on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pp_drcc.validation import Floats, Ints


@dataclass(frozen=True)
class Columns:
    """Arrays of one length, indexed and joined together."""

    # `dataclasses.fields` would cost more than the indexing does.
    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*[getattr(self, name)[rows] for name in self.__dataclass_fields__])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(
            *[np.concatenate([getattr(part, name) for part in parts]) for name in cls.__dataclass_fields__]
        )


def sums(group: Ints, values: np.ndarray, n_groups: int) -> Floats:
    return np.asarray(np.bincount(group, values, n_groups), dtype=float)
