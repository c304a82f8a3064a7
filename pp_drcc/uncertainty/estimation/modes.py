"""Where the mode may lie (the paper's Xi), from the histogram peaks of resampled groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

from pp_drcc.uncertainty.estimation import resampling
from pp_drcc.uncertainty.sets.regions import Box, Ellipsoid, Region
from pp_drcc.validation import Bools, Floats, InputError, Ints, suggestion, whole_number

_MOST_JOINT = 2  # With more errors than this, the cells of a joint histogram are nearly empty.
_OUTLIER_SHARE = 0.001  # Of each tail. One wild value would otherwise set the width of every bin.
_MIXED_ROWS = 16
_CLUSTER_GAP_BINS = 1.5
_SMALLEST_CLUSTER_SHARE = 0.05


def estimate_modes(
    errors: Any,
    *,
    n_data: int | None = None,
    n_bins: int = 15,
    n_groups: int = 100,
    block_length: int | None = None,
    seed: int = 0,
) -> Floats:
    """The histogram peak of each resampled group in MW: a row per group, a column per error.

    Up to two errors that vary share a joint histogram, as in the paper. More have one each.

    Parameters
    ----------
    errors
        A `ForecastErrors` with samples, or an array or DataFrame with a row per observation in time order.
    n_data
        Rows per group (the paper's N_data). By default a third of the history, at most 1,000.
    n_bins
        Bins per axis (the paper's N_bin).
    n_groups
        How many groups to draw.
    block_length
        Consecutive rows drawn together. By default it follows the autocorrelation; the paper's is 1.
    seed
        The same seed gives the same groups.
    """
    peaks = _find_peaks(errors, n_data, n_bins, n_groups, block_length, seed)
    return peaks.in_mw(peaks.scatter)


@overload
def estimate_mode_region(
    errors: Any, *, shape: str = ..., clusters: Literal[False] = ..., **options: int | None
) -> Region: ...
@overload
def estimate_mode_region(
    errors: Any, *, shape: str = ..., clusters: Literal[True], **options: int | None
) -> list[Region]: ...
def estimate_mode_region(  # type: ignore[misc]
    errors: Any,
    *,
    shape: str = "box",
    clusters: bool = False,
    n_data: int | None = None,
    n_bins: int = 15,
    n_groups: int = 100,
    block_length: int | None = None,
    seed: int = 0,
) -> Region | list[Region]:
    """A region for `Unimodal(mode=...)` that covers the modes of single errors, their total and mixtures.

    It always holds a mode that a unimodal distribution with the samples' moments can have.

    Parameters
    ----------
    shape
        "box" or "ellipsoid".
    clusters
        True gives a list of regions, one for each separate cluster of peaks.
    errors, n_data, n_bins, n_groups, block_length, seed
        As in `estimate_modes`.
    """
    if shape not in ("box", "ellipsoid"):
        raise InputError(f"shape cannot be {shape!r}. {suggestion(shape, ['box', 'ellipsoid'])}")
    if not isinstance(clusters, bool | np.bool_):
        raise InputError(f"clusters must be True or False, not {clusters!r}; their number is found for you.")
    peaks = _find_peaks(errors, n_data, n_bins, n_groups, block_length, seed)
    regions: list[Region]
    if peaks.varies.any():
        anchors = _anchors(peaks, clusters)
        enclose = _box if shape == "box" else _ellipsoid
        regions = [enclose(peaks, _points_around(peaks, anchors, i)) for i in range(len(anchors))]
    else:
        mean = peaks.mean_mw
        regions = [Box(mean, mean) if shape == "box" else Ellipsoid(mean, np.zeros((len(mean), len(mean))))]
    return regions if clusters else regions[0]


@dataclass(frozen=True)
class _Peaks:
    """Histogram peaks of the errors that vary, in standard deviations from the mean."""

    mean_mw: Floats
    std_mw: Floats
    varies: Bools
    correlation: Floats
    rows: Floats  # Projections of unit variance: each error, then the total, then mixtures.
    bin_widths: Floats  # One per projection.
    projected: Floats  # A row per group, a column per projection.
    scatter: Floats  # A row per group, a column per error.

    @property
    def size(self) -> int:
        return len(self.correlation)

    def in_mw(self, points: Floats) -> Floats:
        result = np.tile(self.mean_mw, (len(points), 1))
        result[:, self.varies] += points * self.std_mw[self.varies]
        return result


def _find_peaks(
    errors: Any, n_data: int | None, n_bins: int, n_groups: int, block_length: int | None, seed: int
) -> _Peaks:
    samples, mean, covariance = resampling.history(errors)
    n_data = whole_number("n_data", min(1000, max(2, len(samples) // 3)) if n_data is None else n_data)
    n_bins, n_groups = whole_number("n_bins", n_bins, at_least=2), whole_number("n_groups", n_groups)
    length = resampling.chosen_block_length(block_length, samples)
    rng = np.random.default_rng(whole_number("seed", seed, at_least=0))
    groups = resampling.block_indices(len(samples), length, n_groups, rng, size=n_data)

    std = np.sqrt(covariance.diagonal())
    varies = std > 0
    size = int(varies.sum())
    correlation = covariance[np.ix_(varies, varies)] / np.outer(std[varies], std[varies])
    rows = _projections(correlation, std[varies], rng)
    series = rows @ ((samples[:, varies] - mean[varies]) / std[varies]).T
    low, widths = _bins(series, n_bins)
    # Single precision is ample for a bin number, and halves the memory traffic.
    positions = ((series - low[:, None]) / widths[:, None]).clip(-2, n_bins + 2).astype(np.float32)
    projected = np.empty((n_groups, len(rows)))
    for i in range(len(rows)):
        projected[:, [i]] = low[i] + widths[i] * _highest_bins(positions[[i]], groups, n_bins, rng)
    scatter = projected[:, :size]
    if 1 < size <= _MOST_JOINT:
        scatter = low[:size] + widths[:size] * _highest_bins(positions[:size], groups, n_bins, rng)
    return _Peaks(mean, std, varies, correlation, rows, widths, projected, scatter)


def _projections(correlation: Floats, std: Floats, rng: np.random.Generator) -> Floats:
    """Each error, the total, and mixed-sign rows like a branch's; none that is constant."""
    size = len(std)
    if size < 2:
        return np.eye(size)
    mixed = np.array([1.0, -1.0]) if size == 2 else rng.normal(size=(_MIXED_ROWS, size))
    rows = np.vstack([np.eye(size), std, mixed * std])
    variances = np.einsum("ij,ij->i", rows @ correlation, rows)
    keep = variances > 1e-10 * (rows**2).sum(axis=1)
    return rows[keep] / np.sqrt(variances[keep])[:, None]


def _bins(series: Floats, n_bins: int) -> tuple[Floats, Floats]:
    """The lower end and the bin width of the histogram of each row."""
    ordered = np.sort(series, axis=1)
    outliers = int(_OUTLIER_SHARE * series.shape[1])
    low, high = ordered[:, outliers], ordered[:, -1 - outliers]
    return low, np.maximum(high - low, 1e-3) / n_bins


def _highest_bins(
    positions: NDArray[np.float32], groups: Ints, n_bins: int, rng: np.random.Generator
) -> Floats:
    """The centre of each group's highest cell, in bins. `positions` has a row per axis."""
    n_groups, slots = len(groups), n_bins + 6
    # Each group has its own grid. On a shared one, all could agree on a centre that is not the mode.
    shifts = 2 + rng.random((len(positions), n_groups, 1), dtype=np.float32)
    cells = np.arange(n_groups, dtype=np.int32)[:, None]
    for axis, shift in zip(positions, shifts, strict=True):
        cells = cells * slots + (axis.take(groups) + shift).astype(np.int32)
    grid = (slots,) * len(positions)
    counts = np.bincount(cells.ravel(), minlength=n_groups * slots ** len(positions)).reshape(n_groups, -1)
    highest = (counts + rng.random(counts.shape)).argmax(axis=1)  # The noise only breaks ties.
    centers = np.column_stack(np.unravel_index(highest, grid)) + 0.5 - shifts[:, :, 0].T
    # A density that peaks at the end of its range (curtailed output) has its mode there, not mid-bin.
    return np.where(centers < 0.5, 0, np.where(centers > n_bins - 0.5, n_bins, centers))


def _anchors(peaks: _Peaks, clusters: bool) -> Floats:
    """A possible mode at the heart of each cluster."""
    size = peaks.size
    if size <= _MOST_JOINT:
        centers = _cluster_centers(peaks.scatter, peaks.bin_widths[:size], clusters)
    else:
        # The point of all single modes is typically impossible; the mean never is.
        totals = _cluster_centers(peaks.projected[:, [size]], peaks.bin_widths[[size]], clusters)
        centers = totals * (peaks.rows[size] @ peaks.correlation) if len(totals) > 1 else np.zeros((1, size))
    return np.array([_nearest_possible(center, peaks.correlation) for center in centers])


def _cluster_centers(points: Floats, bin_widths: Floats, clusters: bool) -> Floats:
    """The median of each run of neighbouring points, in ascending order. Stragglers make no cluster."""
    centers = []
    if clusters and len(points) > 1:
        from scipy.cluster.hierarchy import fclusterdata

        labels = fclusterdata(points / bin_widths, _CLUSTER_GAP_BINS, "distance", "chebyshev")
        large = np.flatnonzero(np.bincount(labels) >= _SMALLEST_CLUSTER_SHARE * len(points))
        centers = sorted((np.median(points[labels == label], axis=0) for label in large), key=tuple)
    return np.array(centers if len(centers) > 1 else [np.median(points, axis=0)])


def _nearest_possible(point: Floats, correlation: Floats) -> Floats:
    """A point near `point` strictly inside the paper's Assumption 1 for alpha = 1: m' C^+ m < 3."""
    if not point.any():
        return point
    variances, axes = np.linalg.eigh(correlation)
    variances, axes = variances[variances > 1e-8], axes[:, variances > 1e-8]
    # The projections on ever smaller ellipsoids, ending at the mean.
    candidates = (
        (point @ axes) * variances / (variances + np.r_[0, np.geomspace(1e-9, 1e3, 200), np.inf][:, None])
    )
    return axes @ candidates[np.argmax((candidates**2 / variances).sum(axis=1) <= 2.9)]


def _points_around(peaks: _Peaks, anchors: Floats, i: int) -> Floats:
    """What cluster `i` must hold: its anchor first, then the peaks nearer to it than to any other."""
    offsets = peaks.projected - (anchors @ peaks.rows.T)[:, None, :]
    own = np.where(np.abs(offsets).argmin(axis=0) == i, offsets[i], 0)
    # Moving along C a reaches a projection's peak at the least cost in Assumption 1's metric.
    directions = peaks.rows @ peaks.correlation
    moves = [reach[:, None] * directions for reach in (own.min(axis=0), own.max(axis=0))]
    points = [anchors[[i]], anchors[i] + np.vstack(moves)]
    if peaks.size <= _MOST_JOINT:
        distances = np.linalg.norm(peaks.scatter - anchors[:, None, :], axis=2)
        points.append(peaks.scatter[distances.argmin(axis=0) == i])
    return np.vstack(points)


def _box(peaks: _Peaks, points: Floats) -> Region:
    # Collinear errors confine the mode to a line, which rounding must not put outside the box.
    slack = 1e-3 * peaks.bin_widths[: peaks.size]
    return Box(*peaks.in_mw(np.array([points.min(axis=0) - slack, points.max(axis=0) + slack])))


def _ellipsoid(peaks: _Peaks, points: Floats) -> Region:
    if peaks.size <= _MOST_JOINT:
        center = (points.min(axis=0) + points.max(axis=0)) / 2
        form = (points - center).T @ (points - center) / len(points)
        form += np.diag(peaks.bin_widths[: peaks.size] ** 2) / 100
    else:
        # So few points cannot shape it. Like the covariance, it treats untried rows as the worst one tried.
        center, form = points[0], peaks.correlation
    offsets = points - center
    reach = np.einsum("ij,ij->i", offsets @ np.linalg.pinv(form, 1e-12, hermitian=True), offsets).max()
    std = peaks.std_mw[peaks.varies]
    shape = np.zeros((len(peaks.varies), len(peaks.varies)))
    shape[np.ix_(peaks.varies, peaks.varies)] = 1.001 * reach * form * np.outer(std, std)
    return Ellipsoid(peaks.in_mw(center[None])[0], shape)
