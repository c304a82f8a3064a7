import numpy as np
import pytest
from scipy import signal

from pp_drcc.uncertainty.estimation.resampling import block_indices, block_length
from pp_drcc.validation import InputError


def autoregressive(memory, size, seed=0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=size), axis=0)


@pytest.mark.parametrize("size", [2, 200, 8760, (200, 3), (8760, 100)])
def test_independent_rows_need_no_blocks(size):
    assert block_length(autoregressive(0, size)) == 1


def test_constant_and_boolean_series_are_ordinary_input():
    assert block_length(np.full((100, 2), 0.1)) == 1
    assert block_length(autoregressive(0.9, 5000) > 0) > 10


@pytest.mark.parametrize("memory", [0.5, 0.85])
def test_the_length_is_near_the_optimum_of_an_autoregression(memory):
    optimum = (1.5 * 8760 * (2 * memory / (1 - memory**2)) ** 2) ** (1 / 3)
    lengths = [block_length(autoregressive(memory, 8760, seed)) for seed in range(20)]
    assert np.median(lengths) == pytest.approx(optimum, rel=0.2)


def test_slow_drift_in_one_column_lengthens_the_blocks():
    series = autoregressive(0, (8760, 3))
    series[:, 1] += 0.5 * np.sin(np.arange(8760) / 500)
    assert block_length(series) > 100


def test_blocks_are_consecutive_and_draw_every_row_equally():
    indices = block_indices(10, 4, 5000, np.random.default_rng(0))
    assert indices.shape == (5000, 10)
    assert (np.diff(indices[:, :4]) % 10 == 1).all()
    assert np.bincount(indices.ravel()) == pytest.approx(np.full(10, 5000), rel=0.05)


def test_the_bootstrap_finds_the_standard_error_of_a_mean():
    series = autoregressive(0.85, 8760)
    indices = block_indices(8760, block_length(series), 400, np.random.default_rng(0))
    assert series[indices].mean(axis=1).std() == pytest.approx(1 / 0.15 / np.sqrt(8760), rel=0.2)


def test_a_gap_is_refused():
    with pytest.raises(InputError, match=r"series\[1\] is nan"):
        block_length([1, np.nan, 2])
