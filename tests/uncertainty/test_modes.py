"""Mode regions and the unimodality check. Run this file to print the coverage table of the docs."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, special

from pp_drcc.networks.synthetic import _sources, synthetic_errors
from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.estimation.modes import estimate_mode_region, estimate_modes
from pp_drcc.uncertainty.estimation.unimodality import check_unimodality
from pp_drcc.uncertainty.sets.regions import Box
from pp_drcc.validation import InputError

SHAPES = ["box", "ellipsoid"]
GAMMA_SHAPE = 2


def gamma_mode(weights):
    """The mode of a weighted sum of standardised gamma variables, from its characteristic function."""
    spread = np.linalg.norm(weights)
    scales = weights[weights != 0] / spread / np.sqrt(GAMMA_SHAPE)
    t = 2 * np.pi * np.fft.rfftfreq(2048, 0.01)[:, None]
    transform = np.exp(GAMMA_SHAPE * (1j * t * scales - np.log(1 + 1j * t * scales)).sum(axis=1))
    return spread * 0.01 * (np.fft.fftshift(np.fft.irfft(transform)).argmax() - 1024)


def covers(region, mean, root, row, mode):
    """Whether a point of the region that meets Assumption 1 has this projection. root root' = C."""
    if isinstance(region, Box):
        point = mean + root @ (root.T @ row) * (mode - row @ mean) / np.sum((root.T @ row) ** 2)
        if (point < region.lower).any() or (point > region.upper).any():
            matrix = np.vstack([np.linalg.inv(root), 1e3 * row])
            target = np.r_[matrix[:-1] @ mean, 1e3 * mode]
            point = optimize.lsq_linear(matrix, target, (region.lower, region.upper), method="bvls").x
        inside = abs(row @ point - mode) < 1e-3
    else:
        reach = (mode - row @ region.center) / np.sqrt(row @ region.shape @ row)
        point = region.center + reach * region.farthest(row[None])[0] - reach * region.center
        inside = abs(reach) <= 1
    return inside and np.sum(np.linalg.solve(root, point - mean) ** 2) <= 3


def coverage(size, common, shape, *, n=8760, memory=0.0, seeds=(0,)):
    """The shares of plants, totals and mixed-sign rows whose true mode is covered."""
    hits = [], [], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        own = np.diag(np.sqrt(1 - common) * np.where(np.arange(size) % 4 == 3, -1, 1))
        mixing = rng.uniform(1, 10, (size, 1)) * np.column_stack([own, np.full(size, np.sqrt(common))])
        samples = _sources((n, size + 1), 2 / np.sqrt(GAMMA_SHAPE), memory, rng) @ mixing.T
        region = estimate_mode_region(samples, shape=shape)
        mean, root = samples.mean(axis=0), np.linalg.cholesky(np.cov(samples.T))
        mixed = rng.normal(size=(10, size)) * rng.random((10, size)) ** 4  # A few plants dominate a branch.
        mixed /= np.abs(mixed).max(axis=1, keepdims=True)
        for found, rows in zip(hits, (np.eye(size), np.ones((1, size)), mixed), strict=True):
            found += [covers(region, mean, root, row, gamma_mode(row @ mixing)) for row in rows]
    return [np.mean(found) for found in hits]


def holds(region, point, slack=1e-9):
    if isinstance(region, Box):
        return (region.lower - slack <= point).all() and (point <= region.upper + slack).all()
    offset = point - region.center
    return offset @ np.linalg.solve(region.shape, offset) <= 1 + slack


def least_distance(region, errors):
    """The least (m - mu)' C^+ (m - mu) over the region's points with m - mu in the range of C."""
    import cvxpy as cp

    scale = np.where(errors.std_mw > 0, errors.std_mw, 1)

    def root(matrix):
        values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
        return vectors * np.sqrt(np.where(values > 1e-12 * values.max(), values, 0))

    u, v = cp.Variable(len(scale)), cp.Variable(len(scale))
    mode = root(errors.covariance) @ u
    if isinstance(region, Box):
        limits = [
            mode >= (region.lower - errors.mean_mw) / scale,
            mode <= (region.upper - errors.mean_mw) / scale,
        ]
    else:
        limits = [mode == (region.center - errors.mean_mw) / scale + root(region.shape) @ v, cp.norm(v) <= 1]
    return cp.Problem(cp.Minimize(cp.sum_squares(u)), limits).solve("CLARABEL")


def two_regimes(size, n=4000):
    rng = np.random.default_rng(1)
    return rng.normal(size=(n, size)) + rng.permutation(np.repeat([-5.0, 5.0], n // 2))[:, None]


def awkward_samples():
    rng = np.random.default_rng(0)
    x, y = rng.exponential(size=(2, 3000))
    return {
        "two rows": [[1.0, 5.0], [2.0, 3.0]],
        "fewer rows than plants": rng.normal(size=(3, 12)),
        "one plant": x[:, None],
        "zeros": np.zeros((50, 3)),
        "constant": np.column_stack([x, np.full(3000, 0.1), y]),
        "duplicated": np.column_stack([x, x]),
        "opposed": np.column_stack([x, -x]),
        "nearly collinear": np.column_stack([x, x + 1e-4 * y]),
        "collinear": np.column_stack([x, y, x + y, -3 * x]),
        "heavy tails": rng.standard_cauchy((3000, 2)),
        "spike": np.column_stack([x * (rng.random(3000) < 0.4), y]),
        "one event": np.eye(3000)[:, :2],
        "two values": (rng.random((3000, 2)) < 0.5) * 1.0,
        "impossible peak": np.column_stack([x, -x + 0.1 * y]),
        "unequal sizes": np.column_stack([1e-4 * x, 1e4 * y]),
        "two regimes": two_regimes(5),
    }


def test_the_reference_mode_is_that_of_a_gamma_variable():
    assert gamma_mode(np.ones(1)) == pytest.approx(-1 / np.sqrt(GAMMA_SHAPE), abs=0.011)
    assert gamma_mode(np.ones(9)) == pytest.approx(-1 / np.sqrt(GAMMA_SHAPE), abs=0.031)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("common", [0.0, 0.5])
@pytest.mark.parametrize("size", [2, 5, 100])
def test_the_region_covers_the_modes_of_plants_total_and_mixed_rows(size, common, shape):
    assert coverage(size, common, shape) == [1, 1, 1]


def test_the_peaks_alone_would_miss_the_mode_of_a_large_total():
    samples = np.random.default_rng(0).gamma(2, size=(8760, 100))
    assert estimate_modes(samples).max(axis=0).sum() < 199 < estimate_mode_region(samples).upper.sum()


def test_two_plants_stay_near_the_papers_estimator():
    samples = synthetic_errors().to_numpy()
    rng = np.random.default_rng(0)
    peaks = []
    for _ in range(400):
        counts, edges = np.histogramdd(samples[rng.integers(len(samples), size=1000)], 15)
        cell = np.unravel_index(counts.argmax(), counts.shape)
        peaks.append([edge[i : i + 2].mean() for edge, i in zip(edges, cell, strict=True)])
    ours = estimate_modes(samples, n_groups=400)
    assert ours.mean(axis=0) == pytest.approx(np.mean(peaks, axis=0), abs=0.3)
    assert ours.std(axis=0) == pytest.approx(np.std(peaks, axis=0), rel=0.25)
    box = estimate_mode_region(samples)
    assert (box.upper - box.lower < 1.25 * np.ptp(peaks, axis=0)).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_region_of_two_plants_holds_every_peak(shape):
    samples = synthetic_errors(2000)
    region = estimate_mode_region(samples, shape=shape, seed=3)
    assert all(holds(region, peak) for peak in estimate_modes(samples, seed=3))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("name", "samples"), awkward_samples().items(), ids=list(awkward_samples()))
def test_every_region_holds_a_possible_mode(name, samples, shape):
    errors = ForecastErrors.from_samples(samples, [("sgen", i) for i in range(np.shape(samples)[1])])
    regions = estimate_mode_region(errors, shape=shape, clusters=True)
    for region in [estimate_mode_region(errors, shape=shape), *regions]:
        assert least_distance(region, errors) < 3


@pytest.mark.parametrize("shape", SHAPES)
def test_a_constant_column_has_its_mode_exactly(shape):
    region = estimate_mode_region(awkward_samples()["constant"], shape=shape)
    assert region.center[1] == 0.1
    assert region.half_width(np.eye(3))[1] == 0


def test_a_spike_and_an_outlier_do_not_move_the_region():
    rng = np.random.default_rng(0)
    samples = np.column_stack([rng.normal(3, 5, 8760) * (rng.random(8760) < 0.5), rng.normal(size=8760)])
    samples[7, 1] = 1e4
    box = estimate_mode_region(samples)
    assert holds(box, np.zeros(2))
    assert (box.upper - box.lower < 4).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [1, 2, 10])
def test_clusters_separate_two_regimes(size, shape):
    regions = estimate_mode_region(two_regimes(size), shape=shape, clusters=True)
    total = np.ones((1, size)) / size
    assert len(regions) == 2
    for region, mode in zip(regions, (-5, 5), strict=True):
        assert abs(region.center.mean() - mode) < region.half_width(total)[0] < 4


@pytest.mark.parametrize("size", [2, 30])
def test_one_peak_is_one_cluster(size):
    samples = synthetic_errors(mean_mw=np.zeros(size))
    (cluster,) = estimate_mode_region(samples, clusters=True)
    assert (cluster.lower == estimate_mode_region(samples).lower).all()


def test_blocks_widen_the_scatter_of_an_autocorrelated_history():
    samples = synthetic_errors(autocorrelation=0.95)
    assert estimate_modes(samples).std() > 1.3 * estimate_modes(samples, block_length=1).std()


def test_the_seed_fixes_the_scatter():
    samples = synthetic_errors(500)
    assert (estimate_modes(samples) == estimate_modes(samples.to_numpy())).all()
    assert (estimate_modes(samples) != estimate_modes(samples, seed=1)).any()


@pytest.mark.parametrize(
    "option",
    [
        {"shape": "elipse"},
        {"clusters": 2},
        {"n_data": 0},
        {"n_bins": 1},
        {"n_groups": 1.5},
        {"block_length": 51},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        estimate_mode_region(synthetic_errors(50), **option)


@pytest.mark.parametrize("function", [estimate_modes, estimate_mode_region, check_unimodality])
def test_moments_alone_are_refused(function):
    with pytest.raises(InputError, match="from_samples"):
        function(ForecastErrors.from_moments([0], [[1]], ["a"]))


@pytest.mark.parametrize("decimals", [8, 0])
def test_a_second_peak_is_named_in_a_warning(decimals):
    samples = np.column_stack([two_regimes(1), np.random.default_rng(0).normal(0, 50, 4000)]).round(decimals)
    with pytest.warns(UserWarning, match="of sgen 4 have more than one peak"):
        table = check_unimodality(ForecastErrors.from_samples(samples, [("sgen", 4), "calm"]))
    assert table["unimodal"].to_dict() == {"sgen 4": False, "calm": True, "total": True}


def test_a_second_peak_is_found_in_an_autocorrelated_history():
    rng = np.random.default_rng(0)
    regime = (rng.random(8760) < 0.05).cumsum() % 2
    with pytest.warns(UserWarning, match="more than one peak"):
        check_unimodality(5 * regime + rng.normal(size=8760))


def test_unimodal_data_raises_no_warning():
    noise = np.random.default_rng(0).normal(size=(8760, 100))
    persistent = signal.lfilter([np.sqrt(1 - 0.98**2)], [1, -0.98], noise, axis=0)
    forecast = 100 * np.abs(noise[:, 2:4]).round(1)
    cases = {name: samples for name, samples in awkward_samples().items() if not name.startswith("two")}
    cases |= {
        "flat, the hardest case": special.ndtr(noise),
        "flat and persistent": special.ndtr(persistent),
        "rounded": noise[:, :2].round(),
        "difference of rounded": (forecast + 0.3 * noise[:, :2]).round(1) - forecast,
        "long": noise.ravel()[:100_000],
        "two rows": [[1.0], [2.0]],
    }
    for name, samples in cases.items():
        assert check_unimodality(samples)["unimodal"].all(), name


@pytest.mark.parametrize("name", ["smard_de_hourly.csv", "rts_wind_hourly.csv"])
def test_real_errors_are_unimodal_with_an_informative_region(data, name):
    table = pd.read_csv(data / name, index_col="time")
    errors = (table.filter(like="actual") - table.filter(like="forecast").to_numpy()).dropna()
    assert check_unimodality(errors)["unimodal"].all()
    box = estimate_mode_region(errors)
    assert (box.upper - box.lower < np.sqrt(3) * errors.std()).all()  # Half of what any mode may span.


if __name__ == "__main__":
    for n, memory in [(8760, 0.0), (8760, 0.85), (200, 0.85)]:
        for size, runs in [(2, 100), (10, 40), (100, 5)]:
            shares = {
                shape: np.mean(
                    [coverage(size, c, shape, n=n, memory=memory, seeds=range(runs)) for c in (0, 0.5)], 0
                )
                for shape in SHAPES
            }
            print(
                n, memory, size, {shape: (100 * share).round(1).tolist() for shape, share in shares.items()}
            )
