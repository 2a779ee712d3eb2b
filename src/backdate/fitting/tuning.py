"""Every tuned constant of `auto`, and so of `regression`, `combined` and `rolling`, each with its reason.

They are judgements, checked against the coverage studies in docs/evidence/coverage.md, and not results of theory.
docs/reference/constants.md shows this module as a table. Guards against rounding stay beside the code they guard.
"""

import numpy as np

# Features of the regression

FEWEST_LAGS, MOST_LAGS = 12, 128
"""Lags that a regression gets. Longer histories pool their oldest periods, which bounds time and memory."""

UNPOOLED_LAGS = 0.75
"""The share of lags that stay single periods when others are pooled: recent periods carry most of the signal."""

SPARSE_SHARE = 0.3
"""Above this share of zeros, how often a unit is active says something that its amounts do not, and is added."""

ACTIVITY_MEMORIES = (2, 6, 18, np.inf)
"""Decay times, in periods, of the averages of activity. Steps of three span recent activity to the whole history."""

MOST_FACTORS, DONORS_PER_FACTOR = 6, 4
"""Factors that fill the holes in a history. More, or fewer donors for each, would fit noise."""

FILLING_ROUNDS, PROFILE_ROUNDS = 6, 10
"""Iterations for those factors and for the period effects. They only fill features, so they need not converge."""

LOWEST_PROFILE = 0.05
"""The least period effect in that filling: a period in which all are idle says little of a unit's size."""

# Its prior, penalty and weights

ANY_LAG_PRIOR, RECENT_LAG_PRIOR = 1.5, 0.5
"""Prior variance spread evenly over the lags, and by recency, beside 1 for smooth averages and 1 for the level."""

SMOOTH_MEMORIES = (1, 3, 9, 27)
"""Decay times of those smooth averages, which let few donors learn persistence without learning every lag."""

COVARIATE_PRIOR = 10
"""A covariate's prior variance, per donor, over the history's. It is large so that covariates are all but balanced."""

PENALTIES = 10.0 ** np.arange(-3.5, 1.6, 0.5)
"""Ridge penalties tried, as shares of the features' variance: from almost none to almost only the unit's level."""

PILOT_PENALTY = 0.1
"""A middling penalty for the first fit that fills the donors' holes after the cut, before the best is chosen."""

VOLATILITY_FLOOR = 0.1
"""The share of the mean volatility that is added to each unit's, so that no quiet donor takes all the weight."""

VOLATILITY_PRIOR_PERIODS = 2
"""A unit with holes has its volatility shrunk to the donors' mean, which counts as this many periods."""

WINSOR_MULTIPLE = 20
"""In means over donors, none counts as more than this many times the ninth decile, so one giant sets no scale."""

MIN_DONORS_PER_PERIOD = 3
"""Donors that a period needs for a counterfactual: with one left out, two remain to fit on."""

VOLATILITY_GROUPS, SMALLEST_GROUP = 10, 20
"""Groups of donors of like volatility whose errors the treated borrow, and the fewest donors that give a variance."""

# Large pools

FEWEST_SAMPLED, MOST_SAMPLED = 500, 4000
"""Donors on which the penalty is chosen. The coefficients are then fitted on all donors."""

SAMPLED_CELLS = 2**21
"""Donors times periods in the samples of all pools, which the driver holds."""

DESCENT_TOLERANCE, MOST_PASSES = 0.01, 16
"""Passes over all donors end when the error left is this share of the fit's own variance, or after so many."""

NUMBERS_HELD = 2**24
"""Numbers in all regressions together. Lags are pooled to stay below, and a study eight times above is refused."""

DONORS_LOST = 1.25
"""To share regressions, backdated fits do with up to this many times fewer not-yet-treated donors."""

# Sequential donors

SEQUENTIAL_DONORS_LOST = 2
"""The same as `DONORS_LOST`. It is larger, since the real fits do not depend on it, and a rollout has many levels."""

SEQUENTIAL_SPARSE_SHARE = 0.05
"""The same as `SPARSE_SHARE`. Only live units adopt, so donors that are gone or yet to come must be told apart."""

SEQUENTIAL_SAMPLE = 2
"""A pool of up to this many times the usual sample is held whole, which costs less than the passes that it spares."""

SECOND_ROUND = 2.5
"""The chain is refitted twice where pool over sample, times the squared share of later starters, is above this.

Below it, one round leaves about a tenth of a standard error.
"""

ODDS_SPANS = (1, 2, 3, 4, 6, 8, 13, 26)
"""The odds of starting are modelled on means over so many recent periods: those that rules for picking tend to use."""

ODDS_MODEL = {"max_iter": 30, "max_depth": 3, "learning_rate": 0.2, "min_samples_leaf": 30, "max_bins": 63}
"""Its trees: deep enough for a rule of three conditions, and few, since each donor is scored at each onset."""

FEWEST_STARTERS, WAITING_PER_STARTER = 60, 8
"""Treated units that the model needs, to fill a leaf in each half, and the donors for each that it learns from."""

ODDS_FLOOR = 0.1
"""Added to each donor's odds over their mean, so that unlikely starters still help to learn what all share.

That help costs a bias, which a large pool need not pay, so it shrinks with the root of the sample's share of the pool.
"""

# Backdated windows

COMBINED_WINDOWS, ROLLING_WINDOWS = 12, 60
"""Backdated windows of each interval. They overlap, so more would cost fits and add little."""

WINDOW_HISTORY = 3
"""A backdated window keeps at least one in this many periods of the history, or its fit is unlike the real one."""

SHORTEST_WINDOW = 0.25
"""The share of the real window's length from which a backdated one says something of a lasting error."""

MIN_WINDOWS = 3
"""Windows of that length that an interval needs. A variance from fewer could be near zero by chance."""

RECENT_REACH, RECENT_HISTORY = 0.75, 0.25
"""Windows count fully up to the first share of the real one's length, or of the second share of the history.

Older ones count less, since their fits have less history than the real one.
"""

FORECASTS = 32
"""The last periods before an onset that are each forecast from all earlier ones. Each costs a regression."""

OLDER_FORECASTS = 16
"""Regressions that forecast the periods before those, for the plots and the diagnostics only."""

# `combined`: sampling error

MIN_DONORS = 5
"""Donors that it needs. The leave-one-out errors of fewer say too little of the counterfactual's variance."""

ENOUGH_FOR_SPREAD = 9
"""From this many treated units or clusters on, their own spread is trusted in full. Fewer borrow from donors."""

BORROWED_UNITS = 2
"""Where donors of like volatility err more than the treated units do, they count as this many of them."""

PAST_SPREAD = 0.3
"""The backdated windows' share in the treated units' variance, which one window of skewed outcomes can miss."""

HISTORY_FREEDOM, BORROWED_FREEDOM = 30, 10
"""Degrees of freedom credited to a variance that the history steadies, and to one borrowed from donors alone."""

# `combined`: shared error

NOISES = np.r_[1.55 ** np.arange(-3, 4), 8 * 4.0 ** np.arange(8)]
"""The grid for the variance of each period's new error, over sampling's: fine near 1, and coarse far above it."""

NOISE_SCALE, NOISE_FREEDOM = 0.6, 8
"""The Student t prior on its logarithm: sampling error is usually about right, and now and then far too small."""

DRIFTS = np.r_[0, 0.05 * 3.0 ** np.arange(15)]
"""The grid for the variance of a shared drift. It reaches far, since a large cohort has little sampling error."""

NO_DRIFT_ODDS = 20.0
"""Prior odds of no drift against each other size, so that a calm history keeps a narrow interval."""

PERSISTENCE = 0.85
"""The drift's autocorrelation. So few forecasts cannot estimate it, and a high one is the cautious choice."""

DRIFT_GAIN = 1.4
"""A drift counts this many times: each one-period forecast has already absorbed a part of it."""

SELECTIONS = 0.3 * 5.0 ** np.arange(10)
"""The grid for the variance of the selection effect: the misses that picking units on past outcomes leaves."""

NO_SELECTION_ODDS = 1.6
"""Prior odds of no selection effect against each size. They are low, since the treated are seldom picked by lot."""

SELECTION_REACH = 2
"""Its prior falls off beyond this many variances of one unit's noise, the most that picking can move a mean."""

SELECTION_LEVEL, SELECTION_FADING, SELECTION_RISING = 1.2, 0.3, 0.7
"""Its shapes beside a step of 1 in the periods picked on: a level, and the trends of a fit that learns the pick."""

SHARP_JUMP, FEWEST_FOR_PAUSE = 5, 12
"""Two jumps this many times the typical one, among at least so many forecasts, date a pause after the picking."""

CALM_CREDIT = 0.5
"""A calm past lowers a borrowed variance by this power only, since nothing says that the calm will last."""

WINDOWS_POWER = 1.75
"""The windows raise the variance factor at most to this power of the forecasts'.

Backdated windows include the selection effect, which ends at the onset, and would otherwise be taken at face value.
"""

UNSEEN_SHARE = 0.4
"""Shared variance that even a calm history cannot rule out, as a share of the treated units' own."""

# `rolling`

MIN_UNITS_FOR_SPREAD = 5
"""From this many units or clusters on, the t interval across them is a floor. That of fewer is needlessly wide."""

CALM_POWER = 0.4
"""An error that only the treated share need not shrink with the donors' error, so it shrinks by this power."""

ROUGH_POWER = 0.75
"""It grows by this power in a cohort that has its own spread as a floor, and in full in a smaller one."""

EXTRA_FREEDOM = 3
"""Degrees of freedom added, because backdated fits have less history than the real one and overstate its error."""

LENGTH_QUANTILE = 0.9
"""The quantile of the units' window lengths that is the cohort's. Their mean under-covers where onsets differ."""

# The blend

FEW_DONORS = 0.75
"""Donors per period of history up to which `augmented` is averaged in. With more, it has little to add."""

MOST_TREATED = 2000
"""Treated units up to which it is. Beyond this, fitting each unit on its own would take nearly all the time."""

PRECISION_POWER, BLEND_ALPHA = 3, 0.05
"""An estimator's weight falls with this power of its half-width at this level.

Independent errors would call for 2. These two share much of theirs, so the better one deserves more.
"""

# Warnings

LASTING_HISTORY, LASTING_SHARE = 0.5, 0.75
"""A drift is lasting if, of the windows whose fits have at most the first share of the history, the second shows it.

Asking it of their mean withheld more true effects on real households, and asking it of all let more false ones pass.
"""

UNCAPPED_WARNING = 2
"""Warn where the backdated windows, at face value, would widen the interval this many times."""

EXTRAPOLATION, OUTERMOST_DONORS = 1.5, 0.99
"""A cohort extrapolates if it lies this many times as far from the donors' centre as this quantile of them."""

ATTRITION_SCORE, ATTRITION_GAP = 3.0, 0.02
"""Warn where treated units and donors leave at rates this many standard errors apart, and by at least this much."""
