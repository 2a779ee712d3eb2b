"""The panels of Recast's simulation study of geo tools (Robson Tigre, 2026), from its parameters and seeds."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from .draw import Draw

SCENARIOS = {"A1": (21, 90, 1), "A2": (21, 90, 5), "A3": (10, 90, 1), "A4": (21, 30, 1)}
"""Geos, days before the onset, and how much the treated geo is enlarged."""

GEOLIFT_WIDTHS = {"A1": 2020, "A2": 9955, "A3": 1926, "A4": 5575}
"""The published mean width of GeoLift's interval for the daily effect."""

DAYS_AFTER, LIFT = 15, 0.075
_WEEK = np.array([0.9, 0.95, 1, 1.02, 1.08, 1.1, 1.05])


def geos(scenario: str, number: int) -> Draw:
    """The study's panel `number`, counted from 1, before its lift. The geo of median size is treated."""
    count, onset, enlarged = SCENARIOS[scenario]
    seed, days = 42_000 + 10_000 * int(scenario[1]) + number, onset + DAYS_AFTER
    sizes = np.sort(4000 * np.exp(0.6 * normals_of_r(seed, count) - 0.18))[:, None]
    noise = lfilter([1], [1, -0.3], normals_of_r(seed + 100_000, count * days).reshape(count, days))
    calendar = np.resize(_WEEK, days) * (1 + np.arange(1, days + 1) / 1000)
    outcomes = sizes * calendar * np.exp(0.2 * np.sqrt(sizes / sizes.mean()) * noise)
    treated = np.abs(sizes - np.median(sizes)).argmin()
    outcomes[treated] *= enlarged
    return Draw.split(outcomes, np.array([treated]), onset)


def normals_of_r(seed: int, count: int) -> np.ndarray:
    """R's `set.seed(seed); rnorm(count)`: a scrambled seed, a Mersenne Twister, and two uniforms for each inversion."""
    words = [seed]
    while len(words) < 52 + 624:
        words.append((words[-1] * 69069 + 1) & 0xFFFFFFFF)
    twister = np.random.RandomState()
    twister.set_state(("MT19937", np.array(words[52:], np.uint32), 624))
    coarse, fine = twister.randint(2**32, size=(count, 2), dtype=np.uint32).T
    return ndtri(((coarse >> 5) + fine / 2**32) / 2**27)
