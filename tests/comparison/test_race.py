from collections import defaultdict
from math import inf

import numpy as np
import pytest

from qpcorrect.comparison.race import Deadline, Race, spread_order


class Scripted(Race):
    """Each candidate's seconds in each heat are known beforehand, and drive the clock."""

    margin = 2.0

    def __init__(self, **seconds):
        self.seconds = seconds
        self.run = defaultdict(dict)
        self.clock = 0.0

    def entrants(self, heat):
        return self.seconds

    def rivals(self, candidate):
        return self.seconds

    def times(self, candidate):
        return self.run[candidate]

    def heats_run(self, budget=inf):
        for due in self.rounds(range(10), Deadline(budget, lambda: self.clock)):
            for heat, candidates in due.items():
                for name in candidates:
                    self.run[name][heat] = self.seconds[name][heat]
                    self.clock += min(self.seconds[name][heat], 100)
        return {name: len(self.run[name]) for name in self.seconds}


def test_the_slower_a_candidate_is_the_sooner_it_drops_out():
    race = Scripted(best=[1] * 10, near=[1.9] * 10, slow=[2.5] * 10, hopeless=[9] * 10)
    assert race.heats_run() == {"best": 10, "near": 10, "slow": 3, "hopeless": 1}


def test_a_candidate_that_wins_some_heats_stays():
    assert Scripted(steady=[1] * 10, erratic=[2.9, 0.5] + [9, 0.5] * 4).heats_run()["erratic"] == 10


def test_a_candidate_comes_back_when_its_rival_fails():
    race = Scripted(flaky=[1] * 5 + [inf] + [1] * 4, sound=[9] * 10)
    assert race.heats_run() == {"flaky": 10, "sound": 10}


def test_one_that_always_fails_drops_out():
    assert Scripted(sound=[9] * 10, broken=[inf] * 10).heats_run() == {"sound": 10, "broken": 1}


@pytest.mark.parametrize(("budget", "heats"), [(0, 1), (7, 4), (100, 10)])
def test_the_race_ends_with_the_round_in_which_the_time_runs_out(budget, heats):
    assert Scripted(one=[1] * 10, other=[1] * 10).heats_run(budget) == {
        "one": heats,
        "other": heats,
    }


@pytest.mark.parametrize("count", [0, 1, 5, 100])
def test_a_spread_order_holds_every_number_and_leaves_no_wide_gap(count):
    order = spread_order(count)
    assert sorted(order) == list(range(count))
    assert np.diff([*sorted(order[:8]), count]).max(initial=0) <= count / 4 + 1


@pytest.mark.parametrize("count", [16, 20, 32, 60, 100])
@pytest.mark.parametrize("period", [2, 3, 4, 5])
def test_a_spread_order_does_not_keep_in_step_with_a_loop(count, period):
    phases = np.array(spread_order(count)[:9]) % period
    assert np.bincount(phases).max() <= 6
