"""The table of a comparison, and its files."""

import json
from collections.abc import Mapping
from math import nan
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from qpcorrect.checks import choose
from qpcorrect.comparison.cases.options import keyword_types
from qpcorrect.errors import InputError, warn
from qpcorrect.qp.solution import Status
from qpcorrect.runtime.memory import require_memory
from qpcorrect.settings import accepts
from qpcorrect.storage.archives import check_version, reading
from qpcorrect.storage.files import PathLike, as_path, existing_file, write_text
from qpcorrect.storage.folders import safe_name
from qpcorrect.storage.spreadsheet import read_csv
from qpcorrect.storage.tables import write_table
from qpcorrect.storage.text import read_text

VERSION = 2
# Version 2 has no iterations, and keeps a run's tables only with its snapshots. Version 1 also has
# no run_hash, and so cannot be resumed.
SWEEP_VERSION = 3

BASELINE = "baseline"  # the solver of the rows that show a program's own choice
SETTING = ["solver", "strategy", "start", "tol"]


class Key(NamedTuple):
    """The columns that identify a row."""

    problem: str
    family: str
    solver: str
    strategy: str
    start: str
    tol: float
    variant: str


class ResultRow(NamedTuple):
    """A row of `results`. docs/formats.md explains the columns."""

    problem: str
    family: str
    solver: str
    strategy: str
    start: str
    tol: float
    status: str
    claimed: str
    feasible: bool
    certified: bool
    iterations: int
    seconds: float
    objective: float
    primal_residual: float
    dual_residual: float
    duality_gap: float
    seconds_min: float = nan
    seconds_max: float = nan
    solver_seconds: float = nan
    repeats: int = 1
    time_limit: float = nan
    warm_started: bool = False
    n_variables: int = 0
    n_constraints: int = 0
    n_active: int = 0
    message: str = ""
    problem_hash: str = ""
    worker: str = ""
    variant: str = ""
    attempts: int = 1
    rule: int = 1
    options: str = ""
    version: str = ""
    answered_by: str = ""
    n_nonzeros: int = 0
    same_matrices: bool = False
    reference_seconds: float = nan
    call_seconds: float = nan
    same_shape: bool = False


class SweepRow(NamedTuple):
    """What a row of `sweep` holds after the keywords of its run."""

    status: str
    t: float = nan
    steps: int = 0
    rank: int = 0
    min_f: float = nan
    mass_error: float = nan
    momentum_error: float = nan
    energy_error: float = nan
    peak_electric_energy: float = nan
    delta_norm: float = nan
    solves: int = 0
    failed_solves: int = 0
    step_seconds: float = nan
    correction_seconds: float = nan
    seconds: float = nan
    message: str = ""
    worker: str = ""
    run_hash: str = ""
    iterations: float = nan  # which older rows lack


REQUIRED = [name for name in ResultRow._fields if name not in ResultRow._field_defaults]


@accepts()
def load_results(path: PathLike, *, table: str | None = None) -> pd.DataFrame:
    """The table of a comparison or a sweep: its folder, its parquet file, or its CSV.

    A CSV may have been saved again by a spreadsheet.

    Its provenance, if that is found, is in its ``attrs``.

    Args:
        table: ``solves`` or ``history``, for those tables of all a sweep's runs, joined. Each row
            starts with the settings that identify its run. One whose name the table has already,
            such as ``solver``, is also there with ``run_`` before it.

    >>> _ = qc.compare(qc.QP([[1]], [1]), solvers="daqp", repeats=1, out=scratch / "one")
    >>> qc.load_results(scratch / "one" / "results.csv").status.tolist()
    ['solved']
    """
    path = as_path("path", path)
    if table is None:
        return _read_results(path)
    name = choose("table", table, ("solves", "history"))
    return _joined(_read_results(path), path if path.is_dir() else path.parent, name)


def run_folder(sweep_folder: Path, run_hash: str) -> Path:
    return sweep_folder / f"run-{safe_name(run_hash)}"


def _joined(sweep: pd.DataFrame, folder: Path, name: str) -> pd.DataFrame:
    """The table `name` of each of the sweep's runs, with that run's settings."""
    if not is_sweep(sweep):
        raise InputError(f"{folder} holds a comparison, and only a sweep has the table {name}")
    settings = [column for column in sweep if column not in SweepRow._fields] + ["run_hash"]
    parts = []
    for row in sweep.reindex(columns=settings).to_dict("records"):
        path = run_folder(folder, str(row["run_hash"])) / f"{name}.parquet"
        if path.is_file():
            with reading(path, "a table of a run"):
                own = _read_parquet(path)
            labels = {f"run_{key}" if key in own else key: value for key, value in row.items()}
            parts.append(own.assign(**labels)[[*labels, *own]])
    lacking = f"{len(sweep) - len(parts)} of the {len(sweep)} runs in {folder} have no {name}"
    if not parts:
        raise InputError(f"{lacking}; an earlier release kept none, so sweep again with overwrite")
    if len(parts) < len(sweep):
        warn(f"{lacking}, since they were lost or are from an earlier release")
    joined = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    joined.attrs = sweep.attrs
    return joined


def _read_results(path: Path) -> pd.DataFrame:
    if path.is_dir():
        names = "results.parquet", "results.csv", "sweep.parquet", "sweep.csv"
        found = [path / name for name in names if (path / name).exists()]
        if not found:
            raise InputError(f"{path} holds neither a comparison's results, nor a sweep, nor a run")
        path = found[0]
    path = existing_file(path)
    beside = path.with_suffix(".json")
    provenance = None
    if beside.is_file():
        with reading(beside, "a comparison's provenance"):
            provenance = json.loads(read_text(beside, 10**8))
        _check_version(beside, provenance)
    with reading(path, "a table of results"):
        if path.suffix.lower() == ".parquet":
            table = _read_parquet(path)
        else:
            sweep_columns = keyword_types() | SweepRow.__annotations__
            table = read_csv(path, ResultRow.__annotations__, sweep_columns)
        if not is_sweep(table):
            check_table(table)
    if table.attrs:
        _check_version(path, table.attrs)
    table.attrs = table.attrs or provenance or {}
    if table.attrs.get("version") == 1 and not is_sweep(table):
        return completed(table)
    return table


def is_sweep(table: pd.DataFrame) -> bool:
    return "peak_electric_energy" in table


def _check_version(path: Path, about: Any) -> None:
    if isinstance(about, Mapping) and about.get("format") == "sweep":
        check_version(path, about, "sweep", SWEEP_VERSION)
    else:
        check_version(path, about, "results", VERSION)


def completed(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with the columns that an older or a trimmed one lacks, and no gaps in its text."""
    whole = table.copy()
    known = table.attrs.get("solvers", {})
    if "options" not in table:
        whole["options"] = table.solver.map(
            lambda name: options_text(known.get(name, {}).get("options", {}))
        )
    if "version" not in table:
        whole["version"] = table.solver.map(lambda name: known.get(name, {}).get("version", ""))
    if "same_shape" not in table and "same_matrices" in table:  # only such updates were made then
        whole["same_shape"] = table.same_matrices
    for name, default in ResultRow._field_defaults.items():
        if name not in whole:
            whole[name] = default
        elif whole[name].isna().any() and default is not nan:
            filled = whole[name].astype(object).where(whole[name].notna(), default)
            whole[name] = filled.astype(type(default))
    return whole[[*ResultRow._fields, *(name for name in table if name not in ResultRow._fields)]]


def time_column(*tables: pd.DataFrame) -> str:
    """``call_seconds`` if every row that has a time has that too, and otherwise ``seconds``."""
    for table in tables:
        if (table.call_seconds.isna() & table.seconds.notna()).any():
            return "seconds"
    return "call_seconds"


def candidate_name(solver: str, variant: str) -> str:
    return f"{solver} [{variant}]" if variant else solver


def options_text(options: Mapping[str, Any]) -> str:
    """A solver's options, as the column `options` holds them."""
    return json.dumps(options, sort_keys=True, default=str) if options else ""


def check_table(table: Any) -> None:
    """Refuse anything but a comparison's table, with the columns and values that sums need."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"table must be the DataFrame from compare, not {type(table).__name__}")
    if is_sweep(table):
        raise InputError("this is a sweep's table, and only a comparison has summaries and reports")
    missing = [name for name in REQUIRED if name not in table]
    if missing:
        raise InputError(f"the table of results lacks the columns {', '.join(missing)}")
    if table.empty:
        raise InputError("the table of results has no rows")
    unknown = set(table.status) - {status.value for status in Status}
    if unknown:
        raise InputError(f"the table of results holds the unknown status {unknown.pop()!r}")
    timed = table.seconds.between(0, 1e100) | (table.seconds.isna() & (table.status != "solved"))
    if "call_seconds" in table:
        timed &= table.call_seconds.between(0, 1e100) | table.call_seconds.isna()
    wrong = table[~(timed & table.tol.between(1e-300, 1e100))]
    if not wrong.empty:
        row = wrong.iloc[0]
        raise InputError(
            f"the row of {row.solver} on {row.problem} needs a finite time and tolerance, but has "
            f"seconds = {row.seconds} and tol = {row.tol}"
        )


def write_results(table: pd.DataFrame, folder: Path, stem: str = "results") -> list[Path]:
    """Write a table as parquet and CSV, and its provenance as JSON. Returns the three paths.

    The parquet file holds the provenance too, so it alone is enough to resume from.
    """
    paths = write_table(table, folder, stem)
    provenance = folder / f"{stem}.json"
    write_text(provenance, json.dumps(table.attrs, indent=1))
    return [*paths, provenance]


def _read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    layout = parquet.read_metadata(path)
    require_memory(40.0 * layout.num_rows * layout.num_columns, f"the table in {path}")
    return pd.read_parquet(path, page_checksum_verification=True)
