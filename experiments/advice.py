"""Does the advice come true? Each program is run in fresh processes, before and after the change.

The advice is pasted into the program as it was printed. So is each solver that one might try by
hand, and the best of those that are as accurate as the program was is the yardstick.
"""

import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from _common import Experiment
from matplotlib import pyplot as plt

ROOT = Path(__file__).parents[1]
ALLOWED_FACTOR = 3  # an error may grow this much, or up to NEGLIGIBLE, and be "as accurate"
NEGLIGIBLE = 1e-7
OURS = "auto", "daqp", "piqp", "osqp"
TIGHT = "eps_abs=1e-9, eps_rel=1e-9"
WRAPPERS_OWN = {
    "qpsolvers": ['"daqp"', '"quadprog"', '"piqp"', '"clarabel"', '"osqp"', f'"osqp", {TIGHT}'],
    "cvxpy": ['"DAQP"', '"PIQP"', '"CLARABEL"', '"HIGHS"', '"OSQP"', f'"OSQP", {TIGHT}'],
}


class Program(NamedTuple):
    """A script, with the text that the advice replaces and the variable that holds its result."""

    path: str
    library: str
    call: str
    result: str = "results"
    arguments: str = ""  # of a direct call
    needs: str = "numpy"


PROGRAMS = [
    Program("examples/thrusters.py", "qpsolvers", 'solver="clarabel"', "thrusts"),
    Program("examples/inverse_kinematics.py", "qpsolvers", 'solver="daqp"', "optima"),
    Program("examples/portfolio.py", "cvxpy", "cp.CLARABEL", "optima"),
    Program(
        "examples/mpc.py",
        "osqp",
        "solver.solve(raise_error=True)",
        "state",
        "P, None, A, lower, upper",
    ),
    Program("experiments/programs/battery.py", "cvxpy", 'solver="CLARABEL"'),
    Program("experiments/programs/pendulum.py", "qpsolvers", 'solver="scs"', needs="qpmpc"),
    Program(
        "experiments/programs/deblurring.py",
        "lsq_linear",
        "lsq_linear(A, b, bounds)",
        arguments="A, b, bounds",
    ),
    Program(
        "experiments/programs/classifier.py",
        "clarabel",
        "clarabel.DefaultSolver(P, q, A, b, cones, settings).solve()",
        arguments="P, q, A, b, cones",
    ),
]


class Outcome(NamedTuple):
    seconds: float
    result: np.ndarray | None  # None if the program failed


def our_choice(program, solver, tol):
    """The code for one of our solvers, as the advice would print it."""
    if program.arguments:
        return f'qc.in_place_of("{program.library}", "{solver}", tol={tol})'
    return f'qc.{program.library}_solver("{solver}", tol={tol})'


def by_hand(program):
    ours = [our_choice(program, solver, "1e-9") for solver in OURS]
    return WRAPPERS_OWN.get(program.library, []) + ours


def edited(program, choice):
    """The program's text, with the choice pasted in. None leaves it as it is."""
    text = (ROOT / program.path).read_text()
    if choice is None:
        return text
    assert text.count(program.call) == 1
    header = "import qpcorrect as qc\n" if "qc." in choice else ""
    if not program.arguments:
        return header + text.replace(program.call, f"solver={choice}")
    text = text.replace(program.call, f"solve({program.arguments})")
    return f"{header}solve = {choice}\n" + text.replace("plan.info.obj_val", "plan.objective")


def run(program, choice, folder, limit=None):
    saving = f"\nnp.save({str(folder / 'result.npy')!r}, {program.result})\n"
    script = folder / "program.py"
    script.write_text(edited(program, choice) + saving)
    began = perf_counter()
    process = subprocess.Popen(
        [sys.executable, script], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    try:
        failed = process.wait(limit)
    except subprocess.TimeoutExpired:
        process.kill()
        failed = process.wait()
    seconds = perf_counter() - began
    return Outcome(seconds, None if failed else np.load(folder / "result.npy"))


def advice_for(program, budget, folder):
    """The choice that `qpcorrect advise` prints, or None, and the speed-up that it predicts."""
    flags = ["--budget", str(budget), "--out", folder / "advice", "--overwrite"]
    command = [sys.executable, "-m", "qpcorrect", "advise", *flags, ROOT / program.path]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    line = re.search(r"^    (?:solver=|solve = )(.*?)(?:  #.*)?$", printed, re.M)
    if line is None:
        return None, 1.0
    table = pd.read_csv(folder / "advice" / "advice.csv")
    return line[1], table.program_speedup[table.verdict == "advised"].item()


def error_of(outcome, reference):
    if outcome.result is None:
        return np.inf
    return np.abs(outcome.result - reference).max() / np.abs(reference).max()


def measure(program, budget, repeats, others, folder):
    reference = run(program, our_choice(program, "auto", "1e-11"), folder).result
    advised, predicted = advice_for(program, budget, folder)
    original = run(program, None, folder)
    allowed = max(ALLOWED_FACTOR * error_of(original, reference), NEGLIGIBLE)

    first = {choice: run(program, choice, folder, 1.2 * original.seconds) for choice in others}
    accurate = [choice for choice in others if error_of(first[choice], reference) <= allowed]
    quickest = sorted(accurate, key=lambda choice: first[choice].seconds)[:2]
    finalists = list(dict.fromkeys([None, advised, *quickest]))
    rounds = [{c: run(program, c, folder) for c in finalists} for _ in range(repeats)]
    gains = {c: median(turn[None].seconds / turn[c].seconds for turn in rounds) for c in finalists}
    best = max(finalists, key=gains.get)
    return {
        "program": program.path,
        "library": program.library,
        "seconds": median(turn[None].seconds for turn in rounds),
        "advice": advised or "stay",
        "predicted": predicted,
        "measured": gains[advised],
        "best_by_hand": best or "stay",
        "best_speedup": gains[best],
        "error_before": error_of(original, reference),
        "error_after": error_of(rounds[0][advised], reference),
    }


def picture(table):
    figure, ax = plt.subplots(figsize=(7.5, 1.2 + 0.5 * len(table)))
    places = np.arange(len(table))
    bars = {"predicted": "predicted", "measured": "measured", "best_speedup": "best by hand"}
    for k, (column, label) in enumerate(bars.items()):
        ax.barh(places + 0.27 * (k - 1), table[column], 0.27, label=label)
    ax.set_yticks(places, [Path(path).stem for path in table.program])
    ax.invert_yaxis()
    ax.axvline(1, color="0.3", lw=0.8)
    ax.set_xlabel("speed-up of the whole program")
    ax.legend()
    return figure


def main():
    experiment = Experiment(__doc__)
    programs = [program for program in PROGRAMS if find_spec(program.needs)]
    budget, repeats = 15, 3
    if experiment.quick:
        programs = PROGRAMS[1:2]
        budget, repeats = 3, 1
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for program in programs:
            others = by_hand(program)[: 1 if experiment.quick else None]
            rows.append(measure(program, budget, repeats, others, Path(folder)))
            print(rows[-1], flush=True)
    table = pd.DataFrame(rows)
    experiment.table("programs", table)
    experiment.picture("speedups", picture(table))


if __name__ == "__main__":
    main()
