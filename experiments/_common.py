"""What every experiment shares: its flags, its clock, and how it saves tables and pictures."""

import argparse
import json
import os
import sys
import warnings
from pathlib import Path
from statistics import median

import matplotlib
import pandas as pd
from matplotlib.ticker import LogLocator, NullFormatter
from threadpoolctl import threadpool_limits

import qpcorrect as qc
from qpcorrect.comparison.timing import timed

matplotlib.use("Agg")
matplotlib.rcParams.update(
    {"figure.constrained_layout.use": True, "axes.grid": True, "grid.alpha": 0.25}
)


class Experiment:
    """Parses --out, --quick and --overwrite. With `data`, also --data, a folder of problems."""

    def __init__(
        self,
        question: str | None,
        data: str = "",
        is_test_data: bool = True,
        can_resume: bool = False,
    ) -> None:
        name = Path(sys.argv[0]).stem
        parser = argparse.ArgumentParser(description=question)
        parser.add_argument("--out", type=Path, default=Path("results", name))
        parser.add_argument("--quick", action="store_true", help="a small version")
        parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
        if can_resume:
            parser.add_argument("--resume", action="store_true", help="keep the rows that exist")
        if data:
            parser.add_argument("--data", type=Path, help=data)
        arguments = parser.parse_args()
        self.out = arguments.out
        self.quick = arguments.quick
        self.data = arguments.data if data else None
        has_default = data and is_test_data and "QPCORRECT_TEST_DATA" in os.environ
        if has_default and not (self.data or self.quick):
            self.data = Path(os.environ["QPCORRECT_TEST_DATA"])
        if self.data and not self.data.is_dir():
            parser.error(f"{self.data} is not a folder")
        self.resumes = can_resume and arguments.resume
        if (self.out / "machine.json").exists() and not (arguments.overwrite or self.resumes):
            parser.error(f"{self.out} holds results; name another --out, or pass --overwrite")
        threadpool_limits(1, "blas")
        self.error = parser.error
        warnings.simplefilter("ignore", qc.RunWarning)  # the tables show what they warn of

    def table(self, name: str, table: pd.DataFrame, show: bool = True) -> None:
        machine = json.dumps(qc.environment(), indent=1) + "\n"
        self._write(f"{name}.csv", lambda path: qc.write_csv(table, path, digits=6))
        self._write("machine.json", lambda path: path.write_text(machine))
        if show:
            text = table.to_string(index=False, float_format="{:.3g}".format)
            print(f"\n{name}\n{text}", flush=True)

    def picture(self, name: str, figure) -> None:
        self._write(f"{name}.png", lambda path: figure.savefig(path, dpi=110))

    def _write(self, name: str, write) -> None:
        self.out.mkdir(parents=True, exist_ok=True)
        unfinished = self.out / f".partial-{name}"
        write(unfinished)
        unfinished.replace(self.out / name)


def label_one_two_five(*axes_of_a_plot):
    """Label 2 and 5 too, on each logarithmic axis that is too short to show two powers of ten."""
    for axis in axes_of_a_plot:
        low, high = axis.get_view_interval()
        axis.set_minor_formatter(NullFormatter())
        if high < 100 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")


def seconds_of(call, *arguments, **keywords):
    return timed(call, *arguments, **keywords).seconds


def quickest(calls, seconds=0.2, least_turns=1):
    """Each call's quickest turn, with its result. They take turns for about so many seconds."""
    best = {}
    for turn in range(1, 31):
        for name, call in calls.items():
            latest = timed(call)
            if name not in best or latest.seconds < best[name].seconds:
                best[name] = latest
        if turn >= least_turns and turn * max(each.seconds for each in best.values()) > seconds:
            break
    return best


def in_turns(contestants, turns):
    """The median of the seconds that each returns. An untimed call comes before each timed one."""
    seconds = {name: [] for name in contestants}
    for _ in range(turns):
        for name, run in contestants.items():
            run()
            seconds[name].append(run())
    return {name: median(times) for name, times in seconds.items()}
