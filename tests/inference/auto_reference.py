"""docs/reference/auto.md as a plain program, for one onset and no holes. It imports nothing of the package."""

from math import ceil
from types import SimpleNamespace

import numpy as np
from scipy import stats


def regression(treated, donors, cut, length, judged):
    """The figures of one window. The penalty is judged on the `judged` periods after the cut."""
    age = np.arange(cut)[::-1]
    smooth = [np.exp(-age / h) / np.linalg.norm(np.exp(-age / h)) for h in (1, 3, 9, 27)]
    prior = (
        np.diag(1.5 / cut + 0.5 / (1 + age) / np.sum(1 / (1 + age))) + sum(np.outer(e, e) for e in smooth) / 4
    )

    def describe(units):
        level = units[:, :cut].mean(axis=1, keepdims=True)
        v = units[:, :cut].std(axis=1) + 0.1 * donors[:, :cut].std(axis=1).mean()
        return np.c_[np.ones(len(units)), level, units[:, :cut] - level], v, units[:, cut:] - level

    (x, v, change), (own_x, own_v, own_change) = describe(donors), describe(treated)
    lags = x[:, 2:] - np.average(x[:, 2:], axis=0, weights=1 / v)
    penalty = np.diag(np.r_[0, 1, np.zeros(cut)])
    penalty[2:, 2:] = np.linalg.inv(prior)
    penalty *= np.sum(lags @ prior * lags / v[:, None])

    def weights(of, among, share):
        weighted = x[among].T / v[among]
        return of @ np.linalg.solve(weighted @ x[among] + share * penalty, weighted)

    def left_out(share):
        others = ~np.eye(len(x), dtype=bool)
        return np.array(
            [change[j] - weights(x[j], rest, share) @ change[rest] for j, rest in enumerate(others)]
        )

    shares = 10 ** np.arange(-3.5, 1.6, 0.5)
    share = min(shares, key=lambda share: np.abs(left_out(share)[:, :judged].mean(axis=1)).sum())
    w, e = weights(own_x, slice(None), share), left_out(share)[:, :length].sum(axis=1)
    g = (own_change - w @ change)[:, :length].sum(axis=1)

    run = min(len(v), max(20, len(v) // 10))
    runs = [np.argsort(v)[round(first) :][:run] for first in np.linspace(0, len(v) - run, 10)]
    like = [min(runs, key=lambda rows: abs(np.log(v[rows[run // 2]] / each))) for each in own_v]
    borrowed = sum(each**2 * np.mean((e / v)[rows] ** 2) for each, rows in zip(own_v, like, strict=True))
    observed = treated[:, cut : cut + length].sum(axis=1)
    return window(
        g, observed, borrowed=borrowed, donors=np.sum((e * w.sum(axis=0)) ** 2), v=own_v, length=length
    )


def window(g, observed, own=None, **figures):
    m, f, found = (
        len(g),
        np.abs(observed - g),
        SimpleNamespace(g=g, observed=observed, figures=figures, **figures),
    )
    own = m / max(m - 1, 1) * np.sum((g - f * g.sum() / f.sum()) ** 2) if own is None else own
    found.kappa = min((m - 1) / 8, 1)
    found.treated = found.kappa * own + (1 - found.kappa) * found.borrowed
    found.variance = found.treated + found.donors
    found.z = g.sum() / np.sqrt(found.variance)
    return found


def windows(treated, donors, onset):
    """The real window, the backdated ones by shift, and the forecasts from the latest back."""
    length = treated.shape[1] - onset
    shifts = sorted({round(each) for each in np.linspace(ceil(length / 4), 2 * onset // 3, 12)})
    return (
        regression(treated, donors, onset, length, length),
        {shift: regression(treated, donors, onset - shift, min(shift, length), length) for shift in shifts},
        [regression(treated, donors, onset - 1 - age, 1, 1) for age in range(min(32, ceil(2 * onset / 3)))],
    )


def posterior(z, unit_variance):
    """Rows of σ², τ² and their probability."""
    k, count, jumps = np.arange(len(z)), len(z), np.diff(z)
    recent, older = sorted([jumps.argmax(), jumps.argmin()])
    sharp = np.abs(jumps[[recent, older]]).min() > 5 * max(np.median(np.abs(jumps)), 1)
    pause = (k <= recent) & (count >= 12 and older - recent > 1 and sharp)
    selections, odds = [np.zeros((count, count))], [1]
    for q in k + 1:
        shapes = np.c_[
            np.full(count, 1.2), 0.3 * ((k + 1) / count) ** 2, k < q, 0.7 * (k + 1) / q * (k < q), pause
        ]
        for size in 0.3 * 5.0 ** np.arange(10):
            selections.append(size * shapes @ shapes.T)
            odds.append(q**-0.5 / (1.6 * np.sum((k + 1) ** -0.5)) * np.exp(-size * q / (2 * unit_variance)))
    rows = []
    for noise in [*1.55 ** np.arange(-3, 4), *8 * 4.0 ** np.arange(8)]:
        for drift in [0, *0.05 * 3.0 ** np.arange(15)]:
            covariances = (
                noise * np.eye(count) + drift * 0.85 ** np.abs(k[:, None] - k) + np.array(selections)
            )
            density = np.exp(-(np.linalg.solve(covariances, z) @ z + np.linalg.slogdet(covariances)[1]) / 2)
            prior = (1 + (np.log(noise) / 0.6) ** 2 / 8) ** -4.5 * (1 if drift else 20)
            rows.append((noise, drift, prior * density @ odds))
    return np.array(rows)


def combined(real, backdated, forecasts, onset, alpha=0.05):
    """The half-width of the total."""
    length, n = real.length, real.v.sum() ** 2 / np.sum(real.v**2)
    omega = np.array([min(1, 0.75 * max(length, onset / 4) / shift) ** 2 for shift in backdated])
    lengths, treated, z = np.array([(each.length, each.treated, each.z) for each in backdated.values()]).T
    raised = max(real.treated, real.treated ** (n / (n + 2)) * real.borrowed ** (2 / (n + 2)))
    a = 0.7 * raised + 0.3 * np.average(treated * (length / lengths) ** 1.5, weights=omega * lengths**2)
    s, b = a + real.donors, np.average(z**2, weights=omega)

    unit_variance = np.mean([len(real.g) * each.treated / each.variance for each in forecasts])
    noise, drift, probability = posterior(np.array([each.z for each in forecasts]), unit_variance).T
    d = sum(0.85 ** abs(t - u) for t in range(length) for u in range(length)) / length
    r, eta = max(1, real.variance / (length * np.mean([each.variance for each in forecasts]))), 1 - 1 / n
    factors = np.maximum(noise, noise ** ((1 - real.kappa) / 2)) + 1.4 * eta * drift * d / np.sqrt(r)
    f = np.exp(np.average(np.log(factors), weights=probability))
    f = max(f, min(b, f**1.75))
    return stats.t.isf(alpha / 2, n + 30) * np.sqrt(max(s * f, s * min(f, 1) + 0.4 * eta * a))


def randomized(real, donors, alpha=0.05):
    n = real.v.sum() ** 2 / np.sum(real.v**2)
    return np.sqrt(stats.t.isf(alpha / 2, [max(n - 1, 10), donors - 1]) ** 2 @ [real.treated, real.donors])


def blend(real, backdated, forecasts, onset, augmented, rolling):
    """The share, estimate and half-width, for under five units, from the gaps of `augmented` and its half-width."""
    size = real.observed.sum() + max(-augmented.sum(), 0)  # what `rolling` is proportional to
    foreseen = rolling * np.abs(real.observed - real.g).sum() / size
    blind = window(real.g, real.observed, own=real.borrowed, **real.figures)
    share = round(1 / (1 + (foreseen / combined(blind, backdated, forecasts, onset)) ** 3), 2)
    gaps = (1 - share) * real.g + share * augmented
    own = combined(window(gaps, real.observed, **real.figures), backdated, forecasts, onset)
    return share, gaps.sum(), min((1 - share) * own + share * rolling, rolling)
