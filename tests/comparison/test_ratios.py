import numpy as np
import pytest
from scipy import stats

from qpcorrect.comparison.ratios import log_ratios, paired_ratio


def test_the_interval_is_that_of_a_paired_t_test():
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(0, 3, 12)
    first = 1.3 * sizes * rng.lognormal(0, 0.05, 12)
    ratio = paired_ratio(log_ratios(first, sizes))
    interval = stats.ttest_rel(np.log(first), np.log(sizes)).confidence_interval(0.95)
    assert [ratio.low, ratio.high] == pytest.approx(np.exp(interval))
    assert ratio.exceeds(1.1)
    assert not ratio.inverse().exceeds(1.0)


def test_one_pair_is_only_as_sure_as_its_repeats():
    assert paired_ratio(log_ratios([1.2], [1.0]), noise=0.05).exceeds(1.1)
    assert not paired_ratio(log_ratios([1.2], [1.0]), noise=0.3).exceeds(1.1)
