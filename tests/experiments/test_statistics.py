import math

import numpy as np
import pytest
from scipy import stats

from shieldrl.experiments.statistics import (
    estimate,
    probability_of_improvement,
    rate_upper_bound,
    steps_to_target,
)


def test_the_interquartile_mean_ignores_one_wild_seed_in_five():
    assert estimate([-1000, 1, 2, 6, 50]).value == 3


def test_the_interval_agrees_with_scipys_bootstrap():
    values = np.random.default_rng(1).normal(size=40)
    reference = stats.bootstrap(
        (values,),
        lambda x, axis: stats.trim_mean(x, 0.25, axis=axis),
        method="percentile",
        random_state=np.random.default_rng(2),
    ).confidence_interval
    found = estimate(values)
    assert (found.low, found.high) == pytest.approx(reference, abs=0.03)


def test_the_order_of_seeds_does_not_move_the_interval():
    assert estimate([3, 1, 4, 1.5, 9, 2.6]) == estimate([9, 2.6, 1.5, 4, 1, 3])


def test_two_seeds_get_no_interval_and_a_nan_is_not_trimmed_away():
    assert estimate([1, 3]).value == 2
    assert math.isnan(estimate([1, 3]).low)
    assert math.isnan(estimate([1, 2, 3, 4, math.nan]).value)
    assert math.isnan(estimate([]).value)


def test_probability_of_improvement_counts_pairs_and_halves_ties():
    assert probability_of_improvement([1, 3], [1, 2])[0] == 2.5 / 4


def test_only_enough_seeds_give_a_p_value():
    assert math.isnan(probability_of_improvement([4, 5, 6], [1, 2, 3])[1])
    assert probability_of_improvement([5, 6, 7, 8], [1, 2, 3, 4]) == pytest.approx((1, 2 / 70))
    assert probability_of_improvement([1] * 4, [1] * 4) == (0.5, 1.0)


@pytest.mark.parametrize(("events", "trials"), [(0, 1), (0, 300), (2, 50)])
def test_at_the_upper_bound_so_few_events_have_a_chance_of_five_percent(events, trials):
    bound = rate_upper_bound(events, trials)
    assert stats.binom.cdf(events, trials, bound) == pytest.approx(0.05)


def test_no_trials_bound_nothing():
    assert rate_upper_bound(0, 0) == 1


def test_steps_to_target_are_the_first_crossing_or_infinite():
    steps, scores = [10, 20, 30, 40], [math.nan, 1, 0, 2]
    assert steps_to_target(steps, scores, 1.0) == 20
    assert steps_to_target(steps, scores, 3.0) == math.inf
