"""The public interface as data: names, members, parameters, flags, columns and solvers.

``python tests/interface.py`` adds what is new to released.json. It never removes anything.
"""

import inspect
import json
from pathlib import Path

import cvxpy as cp
import typer

import qpcorrect as qc
from qpcorrect.cli import app

RECORD = Path(__file__).with_name("released.json")
SECTIONS = ("members", "parameters", "flags", "columns", "solvers")
EXCEPTIONS = ("changed defaults", "forwarded keywords")  # each entry states its reason

_MARKS = {"VAR_KEYWORD": "**", "VAR_POSITIONAL": "*", "KEYWORD_ONLY": "*, "}
_BUILT_IN_CONSTRUCTOR = {"BlowUpError", "ComputationError", "InputError", "RunWarning", "Status"}
_GRID = {"nx": 16, "nv": 32, "t_end": 0.1}


def read_record():
    return json.loads(RECORD.read_text("utf-8"))


def current_interface():
    """For each section, a list of entries under each name."""
    problem = qc.QP([[1]], [1], lb=[0])
    run = qc.simulate("landau", **_GRID)
    results = qc.compare(problem, "daqp", repeats=1)
    tuned = qc.tune([problem, problem], "osqp", budget=0.1)
    public = {name: getattr(qc, name) for name in qc.__all__}
    advice = qc.advise(lambda: cp.Problem(cp.Minimize(cp.Variable() ** 2)).solve(), budget=0.01)
    objects = _sample_objects(problem, run, tuned) | {"what advise returns": advice}
    tables = {
        "history": run.history,
        "solves": run.solves,
        "results": results,
        "summary": qc.summarize(results),
        "diff": qc.diff(results, results),
        "sweep": qc.sweep("landau", **_GRID),
        "full grid": qc.simulate_full_grid("landau", **_GRID).history,
        "tuning trials": tuned.trials,
        "advice": advice.table,
        "advice time": advice.time,
        "advice remedies": advice.remedies,
    }
    classes = {name: item for name, item in public.items() if inspect.isclass(item)}
    classes |= {name: type(item) for name, item in objects.items() if name not in classes}
    commands = typer.main.get_command(app).commands
    return {
        "members": {name: _members(objects.get(name, kind)) for name, kind in classes.items()},
        "parameters": _signatures(public, classes),
        "flags": {name: _flags(command) for name, command in commands.items()},
        "columns": {name: list(table) for name, table in tables.items()},
        "solvers": {"names": [name for name in qc.available_solvers() if ":" not in name]},
    }


def _sample_objects(problem, run, tuned):
    """Instances, which have attributes that their classes do not show."""
    state = qc.LowRank([[1.0], [2.0]], [[1.0]], [[1.0], [3.0]])
    with qc.capture() as captured:
        cp.Problem(cp.Minimize(cp.Variable() ** 2)).solve()
    return {
        "QP": problem,
        "Workspace": qc.Workspace(problem),
        "Corrector": qc.Corrector(),
        "Correction": qc.correct(state),
        "Integrator": qc.Integrator("landau", **_GRID),
        "Run": run,
        "what tune returns": tuned,
        "what capture returns": captured,
        "what from_cvxpy returns": qc.from_cvxpy(cp.Problem(cp.Minimize(cp.Variable() ** 2))),
        "what Solution.attempts lists": qc.solve(problem).attempts[0],
    }


def _members(item):
    """The public members, without those that a built-in base class such as tuple gives."""
    kind = item if inspect.isclass(item) else type(item)
    inherited = {name for base in kind.__mro__ if _is_foreign(base) for name in dir(base)}
    names = set(dir(item)) - inherited
    return sorted(name for name in names if not name.startswith("_"))


def _is_foreign(item):
    return not item.__module__.startswith("qpcorrect")


def _signatures(public, classes):
    callables = {name: item for name, item in public.items() if name not in _BUILT_IN_CONSTRUCTOR}
    for name, kind in classes.items():
        for member in [*_members(kind), "__call__"]:
            function = getattr(kind, member, None)
            is_function = inspect.isfunction(function) or inspect.ismethod(function)
            if is_function and not _is_foreign(function):
                callables[f"{name}.{member}"] = function
    return {name: _parameters(item) for name, item in callables.items()}


def _parameters(function):
    """Each parameter with its default. A keyword-only one starts with "*, "."""
    spelled = []
    for parameter in inspect.signature(function).parameters.values():
        text = _MARKS.get(parameter.kind.name, "") + parameter.name
        if parameter.default is not parameter.empty:
            text += f"={parameter.default!r}"
        spelled.append(text)
    return spelled


def _flags(command):
    """Each flag, with its default if the command line itself sets one."""
    spelled = []
    for option in command.params:
        default = "" if option.default is None else f"={option.default!r}"
        flags = [flag for flag in option.opts + option.secondary_opts if flag.startswith("-")]
        spelled += [flag + default for flag in flags if not flag.endswith("-is")]
    return sorted(spelled)


def unrecorded(record, interface):
    """Each entry of the interface that the record lacks, as (section, name, entry).

    The entry is None for a name that is not recorded at all.
    """
    replacements = {(change["name"], change["now"]) for change in record["changed defaults"]}
    for section in SECTIONS:
        for name, entries in interface[section].items():
            if name not in record[section]:
                yield section, name, None
            for entry in entries:
                known = entry in record[section].get(name, ()) or (name, entry) in replacements
                if not known:
                    yield section, name, entry


def write_record(record):
    """One line a name, so that a change is easy to read."""
    blocks = [f' "{kind}": {json.dumps(record[kind], indent=2)}' for kind in EXCEPTIONS]
    for section in SECTIONS:
        named = sorted(record[section].items())
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(items)}" for name, items in named)
        blocks.append(f' "{section}": {{\n{lines}\n }}')
    RECORD.write_text("{\n" + ",\n".join(blocks) + "\n}\n", "utf-8")


def main():
    record = read_record()
    additions = list(unrecorded(record, current_interface()))
    new_names = {name for _, name, entry in additions if entry is None}
    for section, name, entry in additions:
        is_required = section == "parameters" and entry and "=" not in entry and "**" not in entry
        if is_required and name not in new_names:
            raise SystemExit(f"{name} has a new parameter, {entry}, which needs a default")
        entries = record[section].setdefault(name, [])
        if entry is not None:
            entries.append(entry)
            print(f"{section}: {name}: {entry}")
    write_record(record)


if __name__ == "__main__":
    main()
