from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from backdate.fitting import jobs
from backdate.fitting.donor_error import MOST_DONORS, DonorError
from backdate.inference.fit_arrays import as_units, trial
from backdate.inference.intervals.rolling import bands
from backdate.inference.methods import interval
from backdate.settings import Settings
from tests.solver.references import factor_panel, reference_gaps


def fitted(treated, onsets, donors, donor_onsets=None, **settings):
    settings = {"estimator": "augmented", "metric": "absolute", "max_shift": 1} | settings
    pool = as_units(donors, prefix="d") if donor_onsets is None else as_units(donors, donor_onsets, "d")
    return trial(as_units(treated, onsets), pool, Settings(intervals=("rolling",), **settings))


def rolling(*panel, **settings):
    return interval("rolling", fitted(*panel, **settings))


def donors_error(donors, cut, stop):
    """Refit a ridge regression without each donor in turn."""
    x = donors[:, :stop] - donors[:, :cut].mean(axis=1, keepdims=True)
    penalty, missed = 0.001 * ((x - x.mean(axis=0))[:, :cut] ** 2).sum(), 0
    for row in range(len(x)):
        others = np.delete(x, row, axis=0)
        own, others = x[row] - others.mean(axis=0), others - others.mean(axis=0)
        before, after = others[:, :cut], others[:, cut:].sum(axis=1)
        slopes = np.linalg.solve(before.T @ before + penalty * np.eye(cut), before.T @ after)
        missed += abs(own[cut:].sum() - own[:cut] @ slopes)
    return missed / np.abs(donors[:, cut:stop]).sum()


def reference_half_width(estimator, treated, onsets, donors, horizon):
    """The method as docs/reference/intervals.md states it, one unit and one window at a time."""
    onsets = np.broadcast_to(onsets, len(treated))
    lengths = np.minimum(horizon, treated.shape[1] - onsets)

    def window(shift):
        rows = []
        for y, onset, length in zip(treated, onsets, lengths, strict=True):
            cut = onset - shift
            stop = cut + (min(shift, length) if shift else length)
            if 3 * cut >= onset:
                gap = reference_gaps(estimator, donors, y, cut, stop)[cut:].sum()
                rows.append((gap, np.abs(y[cut:stop]).sum(), donors_error(donors, cut, stop)))
        return np.transpose(rows)

    gaps, sizes, real = window(0)
    shifts, length = (
        range(1, 2 * int(np.median(onsets)) // 3 + 1),
        sorted(lengths)[round(0.9 * (len(lengths) - 1))],
    )
    errors, weights, covers = [], [], np.zeros((len(shifts), len(shifts)))
    for shift in shifts:
        gap, size, past = window(shift)
        harder = real.mean() / past.mean()
        errors.append(
            gap.sum() / size.sum() * harder ** (0.4 if harder < 1 else 0.75 if len(gaps) > 4 else 1)
        )
        weights.append(min(1, 0.75 * max(length, onsets.mean() / 4) / shift) ** 2)
        covers[shift - 1, max(shift - length, 0) : shift] = min(shift, length) ** -0.5
    weights = np.array(weights) / sum(weights)
    form = covers.T @ np.diag(weights) @ covers  # the weighted mean square, as a form in the periods' errors
    nu = 1 / (np.linalg.eigvalsh(form) ** 2).sum()
    exposure = max(sizes.sum(), sizes.sum() - gaps.sum())
    width = stats.t.ppf(0.975, nu + min(nu, 3)) * np.sqrt(weights @ np.square(errors)) * exposure
    if len(gaps) < 5:
        return width
    spread = np.std(gaps - gaps.sum() / sizes.sum() * sizes, ddof=1) * np.sqrt(len(gaps))
    return max(width, stats.t.ppf(0.975, len(gaps) - 1) * spread)


@pytest.mark.parametrize(
    ("estimator", "onsets", "horizon", "effects"),
    [
        ("augmented", 24, 6, [0] * 6),
        ("augmented", 24, 6, [-1]),
        ("augmented", 24, 6, [0, 0, 0, 1, 3, 9]),
        ("augmented", 26, 2, [0, 0]),
        ("augmented", [18, 22, 24, 25, 26], 30, [0] * 5),
        ("sc", 24, 6, [0] * 6),
        ("demeaned", 15, 15, [0] * 3),
        ("sdid", 24, 6, [0] * 2),
    ],
)
def test_equals_refits_with_an_independent_solver(estimator, onsets, horizon, effects):
    donors, treated = factor_panel(5, 30, len(effects))
    treated += np.reshape(effects, (-1, 1)) * (np.arange(30) >= np.reshape(onsets, (-1, 1)))
    found = rolling(treated, onsets, donors, estimator=estimator, horizon=horizon)
    expected = reference_half_width(estimator, treated, onsets, donors, horizon)
    assert found.critical_value == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("count", [2, 8, 25])
def test_the_yardstick_equals_refits_without_each_donor(count):
    donors, _ = factor_panel(count, 20, 0)
    errors = DonorError(donors, 20, 4).errors(np.array([12]))[0, :, 1]
    assert errors == pytest.approx([donors_error(donors, 12, stop) for stop in range(13, 17)])


def test_the_effect_stays_out_of_the_windows():
    donors, treated = factor_panel(40, 30, 6)
    onsets = np.array([20, 20, 22, 24, 25, 28])
    effect = np.random.default_rng(0).normal(0, 50, treated.shape) * (np.arange(30) >= onsets[:, None])
    plain, lifted = fitted(treated, onsets, donors).windows, fitted(treated + effect, onsets, donors).windows
    for name, values in vars(plain.sums[1:]).items():
        np.testing.assert_allclose(getattr(lifted.sums[1:], name), values, atol=1e-9)
        np.testing.assert_allclose(*(getattr(each.steps[1:], name) for each in (lifted, plain)), atol=1e-9)
    np.testing.assert_array_equal(*(each.sums.donor_error for each in (plain, lifted)))


def test_a_later_launch_among_the_donors_changes_nothing():
    donors, treated = factor_panel(MOST_DONORS + 20, 30, 2)
    starts = np.full(len(donors), 26)
    launched = donors + np.random.default_rng(0).normal(0, 50, donors.shape) * (np.arange(30) >= 26)
    plain, other = (rolling(treated, 20, pool, starts, horizon=6) for pool in (donors, launched))
    assert (other.low, other.high) == pytest.approx((plain.low, plain.high))


@pytest.mark.parametrize("kept", [0.5, 0.0])
def test_losing_the_outcome_does_not_narrow_the_interval(kept):
    donors, treated = factor_panel(12, 30, 2)
    plain, lost = (
        rolling(treated, 24, donors),
        rolling(treated * np.where(np.arange(30) < 24, 1, kept), 24, donors),
    )
    assert lost.critical_value == pytest.approx(plain.critical_value, rel=0.05)
    assert lost.significant


def test_a_single_unit_widens_with_the_donors_volatility():
    donors, treated = factor_panel(30, 40, 1)
    shaken = donors + np.random.default_rng(1).normal(0, 1.5, donors.shape) * (np.arange(40) >= 32)
    assert rolling(treated, 32, shaken).critical_value > 2 * rolling(treated, 32, donors).critical_value


@pytest.mark.parametrize("factor", [-1.0, 1e-9, 1e9])
def test_follows_the_outcomes_unit_and_sign(factor):
    donors, treated = factor_panel(12, 30, 6)
    treated[:, 24:] -= 2
    scaled = rolling(treated * factor, 24, donors * factor).critical_value
    assert scaled == pytest.approx(abs(factor) * rolling(treated, 24, donors).critical_value)


def test_neither_order_nor_split_matters(monkeypatch):
    donors, treated = factor_panel(MOST_DONORS + 30, 30, 7)
    onsets = np.array([20, 20, 20, 22, 22, 25, 28])
    treated[0, :5] = treated[1, 15] = treated[3, 24] = np.nan
    whole = fitted(treated, onsets, donors)
    monkeypatch.setattr(jobs, "_MOST_UNITS", 2)
    split = fitted(treated[::-1], onsets[::-1], donors[::-1])
    np.testing.assert_allclose(bands(split), bands(whole), rtol=1e-6)
    assert interval("rolling", split).low == pytest.approx(interval("rolling", whole).low)


@pytest.mark.parametrize("effects", [[0.2], [0, 0, 0, 1, 3, 9]])
def test_zero_is_excluded_exactly_from_the_p_value_on(effects):
    donors, treated = factor_panel(12, 30, len(effects))
    treated[:, 24:] += np.reshape(effects, (-1, 1))
    sample = fitted(treated, 24, donors, metric="relative")
    p_value = interval("rolling", sample).p_value
    for nudge in (0.9999, 1.0001):
        settings = replace(sample.settings, alpha=p_value * nudge)
        assert interval("rolling", replace(sample, settings=settings)).significant == (nudge > 1)


@pytest.mark.parametrize(("onset", "periods", "room"), [(3, 4, 1), (4, 5, 2), (9, 29, 2), (6, 40, 0)])
def test_too_little_history_gives_a_reason(onset, periods, room):
    donors, treated = factor_panel(6, periods, 2)
    found = rolling(treated, onset, donors)
    assert (found.low, found.p_value) == (None, None)
    assert f"too little history: it needs 3 backdated windows and has room for {room}" in found.reason


def test_a_shorter_horizon_is_the_way_out():
    donors, treated = factor_panel(6, 40, 2)
    assert rolling(treated, 6, donors, horizon=4).reason is None


def test_a_unit_with_no_past_outcome_gives_a_reason():
    donors, treated = factor_panel(6, 30, 1)
    treated[:, :24] = 0
    assert "outcome is not zero" in rolling(treated, 24, donors).reason


@pytest.mark.parametrize("copies", [1, 3])
def test_donors_that_give_no_yardstick_leave_the_errors_as_they_are(copies):
    donors, treated = factor_panel(1, 30, 2)
    sample = fitted(treated, 24, donors + np.arange(copies)[:, None] / 7)
    assert not sample.windows.sums.donor_error.any()
    assert interval("rolling", sample).critical_value > 0


def test_rounding_is_not_an_effect():
    donors, _ = factor_panel(5, 30, 0)
    treated = donors[:1].copy()
    treated[:, 24:] *= 1 + 1e-15
    assert rolling(treated, 24, donors, estimator="sc").significant is False


@pytest.mark.parametrize("onsets", [24, [20, 21, 21, 24, 26, 29]])
def test_the_cumulative_band_ends_at_the_interval(onsets):
    donors, treated = factor_panel(12, 30, 6)
    treated[2, 27] = np.nan
    sample = fitted(treated, onsets, donors)
    widths = bands(sample)
    assert widths[-1, 1] == pytest.approx(interval("rolling", sample).critical_value)
    assert widths[0, 0] == pytest.approx(widths[0, 1])


def test_the_cumulative_band_is_the_interval_at_each_horizon():
    donors, treated = factor_panel(12, 30, 6)
    expected = [rolling(treated, 24, donors, horizon=horizon).critical_value for horizon in range(1, 7)]
    assert bands(fitted(treated, 24, donors))[:, 1] == pytest.approx(expected)


def test_a_period_that_too_few_windows_reach_has_no_band():
    donors, treated = factor_panel(6, 24, 2)
    widths = bands(fitted(treated, 12, donors))  # the windows last 1 to 8 periods
    assert np.isfinite(widths[:, 0]).tolist() == [True] * 6 + [False] * 6
    assert np.isfinite(widths[:, 1]).all()


def test_covers_an_error_that_the_whole_cohort_shares():
    draws, missed, naive = 300, 0, 0
    for seed in range(draws):
        donors, treated = factor_panel(12, 30, 10, seed)
        treated += np.random.default_rng([1, seed]).normal(0, 0.3, 30)
        sample = fitted(treated, 24, donors)
        missed += interval("rolling", sample).significant
        naive += interval("gaussian", sample).significant
    assert missed <= stats.binom.ppf(0.99, draws, 0.05)
    assert naive > 0.2 * draws
