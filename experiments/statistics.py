"""Estimates from a handful of seeds.

The interquartile mean, its percentile bootstrap and the probability of improvement follow Agarwal
et al., "Deep Reinforcement Learning at the Edge of the Statistical Precipice" (2021).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

CONFIDENCE = 0.95
RESAMPLES = 2000
# Resampling one or two values only hands back their range.
SEEDS_FOR_INTERVAL = 3
# Three seeds an arm separate completely by chance one time in ten; four, one time in 35.
SEEDS_FOR_CLAIM = 4


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval. Whatever the data cannot give is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def interquartile_mean(values: ArrayLike, axis: int = 0) -> NDArray[np.float64]:
    """The mean of the middle half. Below four values nothing is cut, and it is the mean."""
    return np.asarray(stats.trim_mean(np.asarray(values, dtype=float), 0.25, axis=axis))


def estimate(values: ArrayLike) -> Estimate:
    """The interquartile mean of one value per seed, with a percentile bootstrap interval."""
    sample = np.sort(np.asarray(values, dtype=float))  # the order of seeds must not matter
    if sample.size == 0 or not np.isfinite(sample).all():
        return Estimate()
    value = float(interquartile_mean(sample))
    if sample.size < SEEDS_FOR_INTERVAL:
        return Estimate(value)
    draws = np.random.default_rng(0).choice(sample, (RESAMPLES, sample.size))
    tail = (1 - CONFIDENCE) / 2
    low, high = np.quantile(interquartile_mean(draws, axis=1), [tail, 1 - tail])
    return Estimate(value, float(low), float(high))


def probability_of_improvement(first: ArrayLike, second: ArrayLike) -> tuple[float, float]:
    """The chance that a run of `first` beats a run of `second` (ties count half), and a p-value.

    The p-value is the two-sided Mann-Whitney test's. It is NaN when an arm has too few seeds.
    """
    a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    probability = float((np.sign(a[:, None] - b).mean() + 1) / 2)
    if min(a.size, b.size) < SEEDS_FOR_CLAIM:
        return probability, math.nan
    if probability == 0.5:
        return probability, 1.0
    return probability, float(stats.mannwhitneyu(a, b).pvalue)


def rate_upper_bound(events: int, trials: int) -> float:
    """The exact one-sided 95% (Clopper-Pearson) bound on a rate, for independent trials."""
    if events >= trials:
        return 1.0
    return float(stats.beta.ppf(CONFIDENCE, events + 1, trials - events))


def steps_to_target(steps: ArrayLike, scores: ArrayLike, target: float) -> float:
    """The first of `steps` whose score reaches `target`, or inf."""
    reached = np.flatnonzero(np.asarray(scores) >= target)
    return float(np.asarray(steps)[reached[0]]) if reached.size else math.inf
