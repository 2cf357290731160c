"""Does the advice come true? Each program is timed in new processes, with and without it.

A program is a file with a function `main`, which returns its results. That is timed, with all that
the advice adds to the start and the end of the process. It is done on an idle machine, and again
beside a process that keeps one core busy. Threads are left as a user would have them.
"""

import pickle
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from _common import Experiment
from matplotlib import pyplot as plt

import qpcorrect as qc

PROGRAMS = Path(__file__).with_name("programs")
RUNS = {"held out": 5, "outside": 5, "tuned on": 1}
LONG = 60  # seconds; a program that takes longer averages the noise itself, and gets one turn

ADVISE = """
import pickle, runpy, sys
path, budget, out = sys.argv[1:]
main = runpy.run_path(path)["main"]
import qpcorrect as qc
advice = qc.advise(main, budget=float(budget))
change = advice.findings.change
remedies = advice.remedies.set_index("remedy").program_speedup.to_dict()
from qpcorrect.programs.advising.facts import evidence_of
name = change and evidence_of(advice).table.solver[1]
with open(out, "wb") as file:
    pickle.dump((change and pickle.dumps(change.rules()), name, remedies, str(advice)), file)
"""

# An Advice cannot go to another process, so this does with its rules what `applied` does.
RUN = """
import contextlib, pickle, runpy, sys, time
path, rules, out = sys.argv[1:]
main = runpy.run_path(path)["main"]
began = time.perf_counter()
applied = contextlib.nullcontext()
if rules:
    from qpcorrect.programs.swapping.swap import swapping
    applied = swapping(pickle.loads(bytes.fromhex(rules)))
with applied:
    result = main()
ended = time.perf_counter()
with open(out, "wb") as file:
    pickle.dump((ended - began, ended, result), file)
"""


class Outcome(NamedTuple):
    seconds: float
    ending_seconds: float  # from the end of `main` to that of the process
    result: np.ndarray


def in_new_process(code, *arguments):
    """What the code has written to the file that is its last argument, and when it ended."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        command = [sys.executable, "-B", "-c", code, *map(str, arguments), out]
        process = subprocess.run(command, capture_output=True, text=True)
        ended = perf_counter()
        if process.returncode:
            raise RuntimeError(process.stderr.strip().splitlines()[-1])
        return pickle.loads(out.read_bytes()), ended


def run(program, rules=b""):
    (seconds, main_ended, result), ended = in_new_process(RUN, program, rules.hex())
    return Outcome(seconds, ended - main_ended, result)


def measure(program, budget):
    """One advice, and what following it gives."""
    (rules, solver, remedies, text), _ = in_new_process(ADVISE, program, budget)
    print(text, flush=True)
    row = {
        "first_remedy": next(iter(remedies), "none"),
        "solver": solver or ("no advice" if "No advice on" in text else "stay"),
        "promised": remedies.get("solver", np.nan),
    }
    if not rules:
        return row
    originals, changed = [run(program)], [run(program, rules)]
    if originals[0].seconds < LONG:
        changed.append(run(program, rules))
        originals.append(run(program))
    seconds = fmean(outcome.seconds for outcome in originals)
    ending = fmean(outcome.ending_seconds for outcome in originals)
    after = fmean(outcome.seconds + max(outcome.ending_seconds - ending, 0) for outcome in changed)
    before = originals[0].result
    return row | {
        "seconds": seconds,
        "measured": seconds / after,
        "over_promised": seconds / after / row["promised"],
        "difference": np.abs(changed[0].result - before).max() / np.abs(before).max(),
    }


@contextmanager
def machine(load):
    if load == "idle":
        yield
        return
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as spinning:
        try:
            yield
        finally:
            spinning.kill()


def can_be_loaded(program):
    code = "import runpy, sys; runpy.run_path(sys.argv[1])"
    process = subprocess.run([sys.executable, "-B", "-c", code, program], capture_output=True)
    if process.returncode:
        print(f"{program.name} is left out: {process.stderr.decode().splitlines()[-1]}")
    return process.returncode == 0


def picture(table):
    advised = table.dropna(subset="promised")
    figure, ax = plt.subplots(figsize=(7.5, 1.4 + 0.3 * advised.program.nunique()))
    places = {name: place for place, name in enumerate(advised.program.unique())}
    ax.axvspan(0.8, 1.5, color="0.92")
    ax.axvline(1, color="0.3", lw=0.8)
    for shift, (load, rows) in zip((-0.14, 0.14), advised.groupby("load"), strict=False):
        ax.plot(
            rows.get("over_promised", []), rows.program.map(places) + shift, "o", ms=4, label=load
        )
    ax.set_yticks(list(places.values()), list(places))
    ax.invert_yaxis()
    ax.set_xlabel("measured speed-up over the promised one")
    ax.legend(title="other core")
    return figure


def main():
    experiment = Experiment(
        __doc__, data="a folder of further programs", is_test_data=False, can_resume=True
    )
    groups = {
        "held out": sorted(PROGRAMS.glob("held_out/*.py")),
        "outside": sorted(experiment.data.glob("*.py")) if experiment.data else [],
        "tuned on": sorted(PROGRAMS.glob("*.py")),
    }
    budget, loads = 60, ("idle", "busy")
    if experiment.quick:
        groups = {"tuned on": [PROGRAMS / "battery.py"]}
        budget, loads = 4, ("idle",)
    groups = {group: list(filter(can_be_loaded, programs)) for group, programs in groups.items()}
    rows = []
    if experiment.resumes:  # it takes hours
        rows = pd.read_csv(experiment.out / "programs.csv").to_dict("records")
    done = {(row["program"], row["load"], row["run"]) for row in rows}
    cpu = qc.environment()["cpu"]  # in each row, since another machine may resume
    for number in range(1, max(RUNS.values()) + 1):
        for load in loads:
            due = [
                (group, one) for group in groups if number <= RUNS[group] for one in groups[group]
            ]
            for group, program in due:
                if (program.stem, load, number) in done:
                    continue
                with machine(load):
                    row = {"group": group, "program": program.stem, "load": load, "run": number}
                    rows.append(row | {"cpu": cpu} | measure(program, budget))
                print(rows[-1], flush=True)
                experiment.table("programs", pd.DataFrame(rows), show=False)
    table = pd.DataFrame(rows).sort_values(["group", "program", "load", "run"])
    experiment.table("programs", table)
    experiment.picture("speedups", picture(table))


if __name__ == "__main__":
    main()
