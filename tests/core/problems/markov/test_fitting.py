"""`Chain.fit` on a DataFrame, which gives a chain with a value for each column."""

import numpy as np
import pandas as pd
import pytest

from energy_gym import Chain
from energy_gym.errors import ParameterError


def record(correlation, rows=6000):
    wind, noise = np.random.default_rng(0).normal(size=(2, rows))
    price = correlation * wind + np.sqrt(1 - correlation**2) * noise
    return pd.DataFrame({"wind": 5 + wind, "price": 50 + 30 * price})


def table_of(chain):
    return np.stack(list(chain.values.values()), axis=-1)


def test_a_known_chain_is_recovered_by_the_clock_and_across_gaps():
    wind, price = np.array([[0, 0, 4], [1, 2, 3]]), np.array([[20, 90, 10], [70, 40, 30]])
    transitions = np.array([[0.8, 0.2, 0], [0.1, 0.6, 0.3], [0.3, 0, 0.7]])
    random, cells = np.random.default_rng(0), [0]
    for draw in random.random(19_999):
        cells.append(np.searchsorted(transitions[cells[-1]].cumsum(), draw))
    times = pd.date_range("2000-01-01 12:00", periods=len(cells), freq="12h")
    periods = times.hour // 12
    frame = pd.DataFrame({"wind": wind[periods, cells], "price": price[periods, cells]}, times, dtype=float)
    frame.iloc[::7, 0] = np.nan
    frame.iloc[::11, 1] = np.nan
    chain = Chain.fit(frame.drop(times[5::13]), cells=3, periods=2)
    assert list(chain.values) == ["wind", "price"]
    assert (chain.values["wind"], chain.values["price"]) == (pytest.approx(wind), pytest.approx(price))
    assert chain.transitions == pytest.approx(np.stack([transitions] * 2), abs=0.03)


@pytest.mark.parametrize("correlation", [-0.9, -0.5, 0, 0.7])
@pytest.mark.parametrize("cells", [4, 5, 9, 30])
def test_cells_are_equally_likely_and_keep_the_means_and_the_covariance(correlation, cells):
    frame = record(correlation)
    chain = Chain.fit(frame, cells)
    values = table_of(chain)
    assert chain.start == pytest.approx(1 / cells, abs=1e-3)
    assert chain.start @ values == pytest.approx(frame.mean().to_numpy())
    assert (np.diff(chain.values["wind"]) > 0).all()
    covariance = np.cov(values.T, aweights=chain.start, bias=True) / np.outer([1, 30], [1, 30])
    assert covariance[0, 1] == pytest.approx(correlation, abs=0.15)
    assert (
        covariance.diagonal().min() > 0.4
    )  # No column is ignored, though few cells lose much of the spread.


def test_the_units_of_a_column_do_not_matter():
    chain, scaled = Chain.fit(record(0.5), 7), Chain.fit(record(0.5) * [1000, 0.01], 7)
    assert table_of(scaled) == pytest.approx(table_of(chain) * [1000, 0.01])
    assert np.array_equal(scaled.transitions, chain.transitions)


@pytest.mark.parametrize("constants", [{}, {"fee": 3}])
def test_one_column_that_varies_gives_the_chain_of_its_series(constants):
    frame = record(0)[["price"]].round(-1).assign(**constants)
    chain, lone = Chain.fit(frame, 6, 3), Chain.fit(frame["price"], 6, 3)
    assert np.array_equal(chain.values["price"], lone.values)
    assert np.array_equal(chain.transitions, lone.transitions)


def test_a_row_that_many_share_takes_one_cell():
    frame = record(0.5).abs()
    frame[:3600] = 0
    chain = Chain.fit(frame, 5)
    assert table_of(chain)[0].tolist() == [0, 0]
    assert chain.start == pytest.approx([0.6, 0.1, 0.1, 0.1, 0.1])


@pytest.mark.parametrize("cells", range(1, 11))
def test_few_distinct_rows_fill_as_many_cells_as_they_can(cells):
    frame = pd.DataFrame(np.random.default_rng(cells).random((400, 3)) < [0.2, 0.5, 0.8], columns=list("abc"))
    chain = Chain.fit(frame, cells)
    assert np.count_nonzero(chain.start) == min(cells, 8)
    assert not chain.transitions[:, chain.start == 0].any()


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame(np.ones((9, 2))), "column called 0"),
        (pd.DataFrame({"price (EUR)": range(9)}), r"column called 'price \(EUR\)'"),
        (pd.DataFrame({"yield": range(9)}), "column called 'yield'"),
        (pd.DataFrame(np.ones((9, 2)), columns=["sun", "sun"]), "more than one column called 'sun'"),
        (pd.DataFrame({"sun": range(9), "zone": "north"}), r"series\['zone'\] must be"),
        (pd.DataFrame({"at": pd.date_range("2024", periods=9, tz="UTC")}), r"series\['at'\] holds times"),
        (pd.DataFrame({"sun": range(9), "wind": np.nan}), r"series\['wind'\] holds nothing but NaN"),
        (pd.DataFrame({"sun": range(9), "wind": np.inf}), r"series\['wind'\]\[0\] must be"),
        (pd.DataFrame(index=range(9)), "no columns"),
    ],
)
def test_a_bad_column_is_refused_by_name(frame, message):
    with pytest.raises(ParameterError, match=message):
        Chain.fit(frame)
