"""The constants of a portfolio that are matters of judgement, each with its reason."""

FEWEST_UNITS, SMALLEST_SHARE = 10, 0.01
"""A launch below both is too small. So few of so many are customers, whose skewed errors no interval covers."""

NEARLY_THE_SAME = 0.9
"""Two launches are one if this share of the units that have either have both. The rest could not split them."""

FEWEST_WITH_A_LAUNCH = 2
"""Donors that must be under a running launch to show what it does, and how well they agree on it."""

MATERIAL_SHARE = 0.2
"""What concerns less than this share of a launch's starts cannot move its lift by much."""

DONORS_TO_LEARN_FROM = 30
"""With fewer donors that had a launch, its trace in a history is cut out rather than learnt."""

REMEMBERED_PERIODS = 8
"""A launch stays a feature this long after its end, while its trace is among the lags that weigh most."""

SAMPLED_PER_STEP = 200
"""Donors and starters of each onset that the sample has at least, however rare they are."""

MOST_PASSES = 6
"""Passes stop sooner once a correction is smaller than the sampling error, which most often takes three."""

SIZE_FLOOR = 0.01
"""Of the typical outcome, added to each prediction by which a gap is shared, so that idle units have a part."""

BORROWED_UNITS = 8
"""Donors of like volatility count as this many units in a variance, since a few skewed errors understate it."""

LEAST_FREEDOM = 4
"""However few units carry an error, the borrowed variance steadies it at least this much."""

NEGATIVE_SHARE = 0.05
"""With more negative outcomes than a few refunds explain, a launch is taken to add an amount and not a share."""

FEWEST_CLUSTERS = 1.5
"""Effective ones. With fewer, one cluster is nearly all of a launch."""

VISIT_STARTS, VISIT_IDLE_BEFORE, VISIT_IDLE_LEFT = 10, 0.1, 0.1
"""Starting took a visit if at least so many starters, and this share of them, were idle just before the onset, and
at the onset the idle are at most this share of those. No launch brings nearly everyone in at once."""

MATCHED_SHARE = 0.95
"""With less of a launch's unit-periods counted, its whole spend is no fair base for a break-even."""
