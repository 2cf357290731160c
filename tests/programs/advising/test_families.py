"""Which of a program's calls are made again."""

from types import SimpleNamespace

import pytest

from qpcorrect.programs.advising.families import Family


@pytest.mark.parametrize("seconds", [0.1, 3, 5, 100])
def test_the_runs_time_each_call_once_but_for_the_first_of_a_block(seconds):
    call = SimpleNamespace(seconds=1.0)
    sample = [SimpleNamespace(call=call, block=place // 20) for place in range(40)]
    runs = Family.runs(SimpleNamespace(sample=sample), seconds)
    timed = [place for run in runs for place in run[1:]]
    assert sorted(timed) == [*range(1, 20), *range(21, 40)]
