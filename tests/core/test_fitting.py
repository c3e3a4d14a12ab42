import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from core.errors import InputError, LimitError
from core.inputs import build_joint
from core.tablefit import fit_table
from core.tablefit.mixture import Mixture, Sample, expect
from tests.support.tiers import slow


def fit(values, **more):
    return fit_table({f"p{index}": column.tolist() for index, column in enumerate(values.T)} | more)


def moments(result):
    joint = build_joint(result.inputs)
    return joint.mean, joint.std, joint.groups[0].correlation


def factor_data(rng, rows, columns, factors=3):
    """Rows, and their true covariance."""
    loadings = rng.standard_normal((factors, columns))
    values = rng.standard_normal((rows, factors)) @ loadings + rng.standard_normal((rows, columns))
    return values, loadings.T @ loadings + np.eye(columns)


def two_lots(rng, rows, share=0.5):
    return (rng.random(rows) < share)[:, None]


def with_gaps(rng, values, share):
    return np.where(rng.random(values.shape) < share, np.nan, values)


def test_two_peaks_of_nanometres_beside_a_column_of_thousands():
    rng = np.random.default_rng(0)
    width = np.concatenate([rng.normal(496e-9, 1e-9, 1000), rng.normal(504e-9, 1e-9, 1000)])
    result = fit(np.column_stack([width, rng.normal(1000, 50, 2000)]))
    (entry,) = result.inputs
    assert entry["weights"] == pytest.approx([0.5, 0.5], abs=0.01)
    assert sorted(mean[0] for mean in entry["means"]) == pytest.approx([496e-9, 504e-9], rel=3e-4, abs=0)
    assert moments(result)[1][0] == pytest.approx(4.12e-9, rel=0.01, abs=0)
    # Two separate peaks gain log(total std / peak std), less the entropy of the choice between them.
    assert result.report["held_out"]["gain"] == pytest.approx(np.log(4.123) - np.log(2), abs=0.05)
    assert result.report["warnings"] == []


@pytest.mark.parametrize(("rows", "columns"), [(12, 1), (30, 2), (100, 5), (400, 3), slow(60, 30), slow(1500, 12)])
def test_gaussian_data_gets_one_component(rows, columns):
    counts = [fit(factor_data(np.random.default_rng(seed), rows, columns)[0]).report["components"] for seed in range(4)]
    assert counts == [1] * 4


@pytest.mark.parametrize("columns", [1, 3])
def test_rounding_is_not_taken_for_peaks(columns):
    values = np.round(np.random.default_rng(1).standard_normal((2000, columns)) * 1.5) / 10
    result = fit(values)
    assert result.report["components"] == 1
    assert moments(result)[1] == pytest.approx(values.std(axis=0, ddof=1))


def test_repeated_rows_are_not_taken_for_peaks():
    values = np.repeat(np.random.default_rng(2).standard_normal((25, 3)), 20, axis=0)
    assert fit(values).report["components"] == 1


def one_column_in_sixty(rng):
    values = factor_data(rng, 1500, 60)[0]
    values[:, 7] = rng.standard_normal(1500) + 6 * two_lots(rng, 1500)[:, 0]
    return values, [0.5, 0.5]


def hidden_by_correlation(rng):
    return factor_data(rng, 1500, 20)[0] + two_lots(rng, 1500, 0.3) * rng.standard_normal(20) * 1.5, [0.7, 0.3]


def core_and_halo(rng):
    return rng.standard_normal((1500, 5)) * np.where(two_lots(rng, 1500, 0.2), 3, 1), [0.8, 0.2]


def crossing_correlations(rng):
    first, noise = rng.standard_normal((2, 1000, 1))
    return np.hstack([first, np.where(two_lots(rng, 1000), first, -first) + 0.3 * noise]), [0.5, 0.5]


def rare_lot(rng):
    return rng.standard_normal((1000, 8)) + 4 * two_lots(rng, 1000, 0.03), [0.97, 0.03]


def four_lots(rng):
    return rng.standard_normal((800, 4)) + np.repeat(8 * np.eye(4), 200, axis=0), [0.25] * 4


@pytest.mark.parametrize(
    "case", [one_column_in_sixty, hidden_by_correlation, core_and_halo, crossing_correlations, rare_lot, four_lots]
)
def test_components_are_found_and_the_moments_kept(case):
    values, weights = case(np.random.default_rng(3))
    result = fit(values)
    assert result.inputs[0]["weights"] == pytest.approx(weights, abs=0.05)
    mean, std, correlation = moments(result)
    assert mean == pytest.approx(values.mean(axis=0), abs=1e-9)
    assert std == pytest.approx(values.std(axis=0, ddof=1), rel=1e-6)
    assert correlation == pytest.approx(np.corrcoef(values.T), abs=1e-6)


def test_few_rows_keep_the_common_variation_and_a_tracking_pair():
    rng = np.random.default_rng(4)
    values = 2 * rng.standard_normal((40, 1)) + rng.standard_normal((40, 60))
    values[:, 1] = values[:, 0] + 1e-2 * rng.standard_normal(40)
    result = fit(values)
    _, std, correlation = moments(result)
    covariance = correlation * np.outer(std, std)
    assert result.report["covariance"]["shrinkage"] > 0
    assert std == pytest.approx(values.std(axis=0, ddof=1), rel=1e-6)
    assert np.sqrt(covariance.sum()) == pytest.approx(values.sum(axis=1).std(ddof=1), rel=0.05)
    assert np.sqrt(covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1]) == pytest.approx(1e-2, rel=0.4)
    assert np.linalg.eigvalsh(correlation[1:, 1:]).min() > 0.01
    assert any("few for 60 columns" in warning for warning in result.report["warnings"])


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_dependent_columns_stay_dependent(gaps):
    rng = np.random.default_rng(5)
    values = factor_data(rng, 400, 6)[0]
    values[:, 1] = values[:, 0] + 2e-3 * rng.standard_normal(400)
    values[:, 2] = values[:, 3] + values[:, 4]
    table = with_gaps(rng, values, gaps)
    result = fit(table, copy=(5 - 1e3 * table[:, 5]).tolist())
    joint = build_joint(result.inputs)
    x = joint.unstandardise(joint.sample(20_000, rng))
    assert result.report["components"] == 1
    assert (x[:, 1] - x[:, 0]).std() == pytest.approx(2e-3, rel=0.15)
    assert np.abs(x[:, 2] - x[:, 3] - x[:, 4]).max() < 0.01
    assert np.abs((5 - x[:, 6]) / 1e3 - x[:, 5]).max() < 0.01
    assert any("'copy' repeats 'p5'" in note for note in result.report["notes"])


def test_density_of_a_row_with_gaps_is_the_marginal_density():
    rng = np.random.default_rng(6)
    covariances = np.array([factor_data(rng, 1, 5)[1] for _ in range(2)])
    mixture = Mixture(np.array([0.3, 0.7]), rng.standard_normal((2, 5)), covariances)
    rows = with_gaps(rng, rng.standard_normal((30, 5)), 0.4)
    rows[:, 0] = 0.5
    rows[:12, 1:] = rng.standard_normal((12, 4)) * [1, np.nan, np.nan, 1]
    expected = [
        sum(
            weight * stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).pdf(row[seen])
            for weight, mean, covariance in zip(mixture.weights, mixture.means, covariances, strict=True)
        )
        for row, seen in zip(rows, ~np.isnan(rows), strict=True)
    ]
    assert expect(mixture, Sample(rows)).log_likelihood == pytest.approx(np.log(expected))


def test_gaps_in_nearly_every_row_shrink_nothing():
    rng = np.random.default_rng(7)
    values = factor_data(rng, 1200, 15)[0] + 5 * two_lots(rng, 1200)
    result = fit(with_gaps(rng, values, 0.3))
    _, std, correlation = moments(result)
    assert (result.report["rows"], result.report["components"]) == (1200, 2)
    assert np.mean(std / values.std(axis=0)) == pytest.approx(1, abs=0.005)
    assert correlation == pytest.approx(np.corrcoef(values.T), abs=0.05)


def test_cells_missing_because_of_another_column_do_not_bias_the_mean():
    rng = np.random.default_rng(8)
    values = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 2000)
    values[values[:, 0] > 0.5, 1] = np.nan
    result = fit(values)
    mean, std, correlation = moments(result)
    assert np.nanmean(values[:, 1]) < -0.4
    assert any("'p1' strays from its column" in warning for warning in result.report["warnings"])
    assert (mean[1], std[1], correlation[0, 1]) == pytest.approx((0, 1, 0.9), abs=0.06)


def test_a_column_measured_on_few_dies_keeps_its_correlation():
    values = np.random.default_rng(15).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 3000)
    values[150:, 1] = np.nan
    assert moments(fit(values))[2][0, 1] == pytest.approx(0.9, abs=0.03)


def test_columns_never_measured_together_are_reported():
    values = np.random.default_rng(9).standard_normal((100, 3))
    values[:50, 0] = values[50:, 1] = np.nan
    assert any("'p0' and 'p1'" in warning for warning in fit(values).report["warnings"])


def test_labels_are_set_aside_and_parameters_kept():
    rng = np.random.default_rng(10)
    row = np.arange(180)
    aside = {
        "Lot": ["A17"] * 90 + [2204.0] * 90,
        "WaferID": rng.choice([3, 7, 12, 25], 180),
        "site #": row % 9 + 1,
        "die_x": 2.5 * rng.integers(-5, 6, 180),
        "Y": rng.integers(-7, 8, 180),
        "id": rng.permutation(180) + 1000,
        "Unnamed: 0": row,
        "Messung": row // 4 + 1,
        "timestamp": 45352 + np.sort(rng.random(180)),
        "operator": ["night", "day"] * 90,
        "vdd": np.full(180, 1.2),
        "spare": [None] * 180,
    }
    kept = {
        "Id": rng.normal(5e-4, 1e-5, 180),
        "Id_uA": np.round(rng.normal(500, 10, 180)),
        "x": np.round(rng.normal(1000, 20, 180)),
        "group_index": rng.normal(4.2, 0.01, 180),
        "wafer_bow": np.round(rng.normal(20, 4, 180)),
        "die_temp": rng.normal(40, 2, 180),
        "sorted_width": np.sort(np.round(rng.normal(500, 4, 180))),
        "quoted": [str(value) for value in rng.normal(1, 0.1, 179)] + ["n/a"],
    }
    result = fit_table({name: list(cells) for name, cells in (aside | kept).items()})
    assert result.inputs[0]["names"] == list(kept)
    assert [entry["name"] for entry in result.report["set_aside"]] == list(aside)
    assert all(any(repr(name) in note for note in result.report["notes"]) for name in aside)


def test_dies_that_failed_early_do_not_spread_the_tests_that_they_missed():
    rng = np.random.default_rng(16)
    values = 48 + rng.multivariate_normal([0, 0], [[0.25, 0.24], [0.24, 0.25]], 600)
    values[:12] = np.column_stack([rng.uniform(1, 40, 12), np.full(12, np.nan)])
    result = fit(values, bin=[7.0] * 12 + [1.0] * 588)
    assert moments(result)[1] == pytest.approx(np.nanstd(values, axis=0), rel=0.02)
    (main, _), (_, second) = covariance = result.inputs[0]["covariances"][0]
    assert covariance[0][1] / np.sqrt(main * second) == pytest.approx(0.96, abs=0.02)
    assert all(words in " ".join(result.report["warnings"]) for words in ("'p1' in 12 rows", "12 of 600 rows"))


def test_coordinates_and_counters_are_not_parameters():
    rng = np.random.default_rng(17)
    places = np.concatenate([radius * np.exp(2j * np.pi * np.arange(12) / 12) for radius in (31, 62, 93)])
    aside = {
        "X": places.real.round(3),
        "Y_mm": places.imag.round(3),
        "radius": np.abs(places).round(),
        "Touch": np.concatenate([np.sort(rng.choice(24, 18, replace=False)) for _ in range(2)]),
        "elapsed": np.cumsum(rng.random(36)),
        "site": np.arange(36),
    }
    assert fit(rng.normal(142, 1, (36, 1)), **aside).inputs[0]["names"] == ["p0"]
    parameters = dict(zip("xy", rng.uniform(-1, 1, (2, 36)), strict=True))
    assert fit(rng.normal(142, 1, (36, 1)), **parameters).inputs[0]["names"] == ["p0", "x", "y"]


def test_a_long_table_that_was_not_pivoted_is_called_so():
    noise = np.random.default_rng(18).normal(0, 0.1, (60, 1))
    steps = np.tile([0.6, 0.9, 1.2, 1.5, 1.8], 12)
    assert "--pivot vg" in " ".join(fit(noise, vg=steps).report["warnings"])
    pooled = fit(noise + np.tile([[0], [5]], (30, 1)), device=["n", "p"] * 30)
    assert "--pivot device" in " ".join(pooled.report["warnings"])


def test_a_second_level_is_kept_where_it_is():
    rng = np.random.default_rng(19)
    result = fit(np.where(np.arange(100) < 45, 1.2, rng.uniform(0, 8e-8, 100))[:, None])
    assert result.inputs[0]["weights"] == pytest.approx([0.55, 0.45])
    assert np.ravel(result.inputs[0]["means"]) == pytest.approx([0, 1.2], abs=1e-6)
    assert "exactly 1.2 in 45 of 100 rows" in result.report["warnings"][0]


def lots_of_wafers(rng, lots):
    """Variances of 4, 2, 1 and 1 for lots, wafers, sites and the rest, with a fifth of the rows lost."""
    lot, wafer, site = np.indices((lots, 3, 6)).reshape(3, -1)
    pattern = np.array([-1, 1, -1, 1, -1, 1]) * np.sqrt(5 / 6)
    effects = rng.normal(0, 2, lots)[lot] + rng.normal(0, 2**0.5, (lots, 3))[lot, wafer] + pattern[site]
    kept = rng.random(len(lot)) < 0.8
    values = (effects + rng.standard_normal(len(lot)))[kept, None]
    return fit(values, Lot=[f"L{number}" for number in lot[kept]], wafer_id=wafer[kept], site=site[kept]).report


def test_the_variance_between_lots_wafers_and_sites():
    report = lots_of_wafers(np.random.default_rng(20), 400)
    assert report["variation"]["groups"] == {"lots": 400, "wafers": 1200, "sites": 6}
    shares = report["variation"]["columns"][0]["shares"]
    assert shares == pytest.approx({"lots": 0.5, "wafers": 0.25, "sites": 0.125, "rest": 0.125}, abs=0.04)
    assert report["warnings"] == []


def test_few_lots_are_a_warning():
    # Mean squares of 100 between the lots and 2.5 within give variances of (100 − 2.5) / 5 and 2.5.
    values = np.add.outer(np.sqrt(3) * np.array([-3, -1, 1, 3]), np.arange(5))
    report = fit(values.reshape(-1, 1), lot=np.repeat([1, 2, 3, 4], 5)).report
    assert report["variation"]["columns"][0]["shares"]["lots"] == pytest.approx(19.5 / 22)
    assert any("89% of the variance of 'p0' lies between only 4 lots" in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([0.4, 0.5, "0.4S", 0.6, 0.5, 0.45], r"'vth', data row 3: '0.4S'"),
        (["0,4", "0,5", "0,45", "0,6", "0,5", "0,3"], r"'vth', data row 1: '0,4'"),
        (["OVER", "OVER", "OVER", 0.4, 0.5, 0.6], r"'vth', data row 1: 'OVER'"),
        ([0.4, 0.5, 0.6], "has 3 rows and 'tox' has 6"),
    ],
)
def test_a_damaged_column_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        fit_table({"tox": [1.0, 1.2, 0.9, 1.1, 1.3, 1.05], "vth": cells})


def test_tables_with_nothing_to_fit_or_too_much_are_refused():
    with pytest.raises(InputError, match="'vdd': it is constant"):
        fit_table({"vdd": [1.2] * 9})
    with pytest.raises(InputError, match="varies by less than"):
        fit_table({"noise": [0.0, 1e-200, 3e-200, 2e-200, 0.0]})
    with pytest.raises(InputError, match="at least 5"):
        fit_table({"vth": [0.4, 0.5]})
    with pytest.raises(LimitError, match="1,000"):
        fit(np.random.default_rng(0).standard_normal((5, 1001)))
    with pytest.raises(LimitError, match="too many scattered cells"):
        fit(with_gaps(np.random.default_rng(0), np.random.default_rng(1).standard_normal((100, 700)), 0.5))


@pytest.mark.parametrize(
    ("centre", "spread", "code", "count"),
    [(0.45, 0.02, -999, 3), (1000, 50, -999, 40), (500, 20, 999.9, 2), (1e-9, 1e-10, 9.91e37, 180), (496, 2, 0, 25)],
)
def test_testers_codes_are_reported_and_not_fitted(centre, spread, code, count):
    values = np.random.default_rng(11).normal(centre, spread, (300, 2))
    values[5 : 5 + count, 0] = code
    result = fit(values)
    assert moments(result)[1][0] == pytest.approx(spread, rel=0.15, abs=0)
    assert len(result.report["wild_values"]) == count
    assert result.report["wild_values"][0] == {"column": "p0", "row": 6, "value": code}
    assert "data row 6" in result.report["warnings"][0]


def test_long_tails_far_peaks_and_ordinary_nines_are_not_wild():
    rng = np.random.default_rng(12)
    leakage = np.exp(rng.normal(-20, 2.5, 400))
    leakage[0] = 12 * leakage.max()
    far_peak = rng.normal(0, 1, 400) + 500 * (np.arange(400) % 10 == 0)
    resistance = np.minimum(np.round(rng.normal(950, 20, 400)), 999)
    report = fit(np.column_stack([leakage, far_peak, resistance])).report
    assert report["wild_values"] == []
    assert any("'p0' is always positive" in warning for warning in report["warnings"])


def test_the_plotted_curve_and_histogram_are_densities_that_agree():
    rng = np.random.default_rng(13)
    values = np.round(rng.standard_normal((3000, 1)) + 5 * two_lots(rng, 3000), 1) * 1e-15
    (column,) = fit(values).report["columns"]
    edges, heights = np.array(column["histogram"]["edges"]), np.array(column["histogram"]["density"])
    x, density = column["curve"]["x"], column["curve"]["density"]
    assert np.diff(edges) @ heights == pytest.approx(1)
    assert np.trapezoid(density, x) == pytest.approx(1, abs=1e-3)
    assert np.abs(np.interp((edges[1:] + edges[:-1]) / 2, x, density) - heights).max() < 0.25 * heights.max()


def test_the_same_table_gives_the_same_fit():
    values = rare_lot(np.random.default_rng(14))[0][:300]
    assert fit(values) == fit(values)


CELLS = st.one_of(
    st.floats(-10, 10), st.integers(-2, 2).map(float), st.none(), st.floats(), st.sampled_from(["", "x", "1e3"])
)


@pytest.mark.slow
@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(st.integers(5, 14).flatmap(lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n), min_size=1, max_size=4)))
def test_any_table_gives_a_distribution_or_a_clear_error(columns):
    try:
        result = fit_table({f"p{index}": cells for index, cells in enumerate(columns)})
    except InputError as error:
        assert str(error).startswith("table: ")  # noqa: PT017
    else:
        assert build_joint(result.inputs).size == len(result.report["columns"])
        json.dumps(result.report, allow_nan=False)
