"""Runs on disk.

One file, run.npz, holds everything and is replaced atomically, so a folder is never between two
states. A checkpoint is that file before the run has finished. The tables beside it are exports.
"""

import json
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from qpcorrect import __version__
from qpcorrect.checks import switch
from qpcorrect.correction.attempts import Carryover, SolveRow
from qpcorrect.errors import InputError
from qpcorrect.lowrank.factors import LowRank
from qpcorrect.lowrank.squared import Squared, State
from qpcorrect.qp.solution import Solution, Status
from qpcorrect.storage.archives import pack_header, read_npz, reading, unpack_header, write_npz
from qpcorrect.storage.files import PathLike, as_path
from qpcorrect.storage.folders import RUN_FILE, locked, refuse_results, remove_results
from qpcorrect.storage.records import to_columns, to_rows
from qpcorrect.vlasov.cases import Case, cases_by_species
from qpcorrect.vlasov.model.diagnostics import Sums, Totals
from qpcorrect.vlasov.model.functions import unsaved_field
from qpcorrect.vlasov.runs.record import HistoryRow, RunRecord, Track, targets_of, tracks_of
from qpcorrect.vlasov.schemes.snapshots import Snapshots
from qpcorrect.vlasov.settings import RunSettings
from qpcorrect.vlasov.species import LONE

# Version 3 has one species. Version 2 also has no square root, and version 1 also lacks driven
# totals and uncorrected states.
VERSION = 4

Record = TypeVar("Record", bound=RunRecord)


def read_run(folder: PathLike, kind: type[Record]) -> Record:
    path = run_file(folder)
    arrays = read_npz(path)
    header = unpack_header(path, arrays, "run", VERSION)
    with reading(path, "a qpcorrect run"):
        names = [species["name"] for species in header["case"].get("species", ())] or [LONE.name]
        sides = header.get("sides", [header.get("side")])
        targets = header.get("targets", [None])
        tracks = []
        initial = {}
        for number, name in enumerate(names):
            own = _group(arrays, f"species{number}") if number else arrays
            tracks.append(_track(own, header, sides[number], targets[number]))
            initial[name] = _state(own, "initial") if _group(own, "initial") else None
        first, *others = tracks
        field = unsaved_field if header["case"].get("external_field") else None
        history = _group(arrays, "history")
        if "kinetic_energy" not in history:
            history["kinetic_energy"] = history["energy"] - history["electric_energy"]
        return kind(
            Case(**header["case"] | {"initial": initial, "external_field": field}),
            RunSettings(**header["settings"]),
            first.state,
            _totals(*header["totals"]),
            header["identity"],
            first.memory,
            to_rows(history, HistoryRow),
            to_rows(_group(arrays, "solves"), SolveRow),
            first.snapshots,
            set(header["warned"]),
            driven=_totals(*header["driven"]) if header.get("driven") else None,
            uncorrected=first.uncorrected,
            _others=others,
            _targets=first._targets,
        )


def _track(arrays: dict[str, Any], header: dict[str, Any], side: str, targets: Any) -> Track:
    warm = None
    if "warm.active" in arrays:
        warm = Solution(
            Status.SOLVED, Status.SOLVED, z=arrays["warm.z"], active=arrays["warm.active"]
        )
    return Track(
        _state(arrays, "state"),
        targets and Sums(targets[0], np.array(targets[1]), targets[2]),
        Carryover(side, warm),
        _frames(arrays, "snapshot", header["snapshots"]),
        _frames(arrays, "uncorrected", header.get("uncorrected", [])),
    )


def run_file(folder: PathLike) -> Path:
    path = as_path("folder", folder)
    if path.name != RUN_FILE:
        path = path / RUN_FILE
    if not path.is_file():
        cause = f"holds no run: it has no {RUN_FILE}" if path.parent.exists() else "does not exist"
        raise InputError(f"{path.parent} {cause}")
    return path


def write_checkpoint(run: RunRecord, folder: Path) -> None:
    tracks = tracks_of(run)
    groups: dict[str, Any] = {
        "history": to_columns(run.history_rows, HistoryRow),
        "solves": to_columns(run.solve_rows, SolveRow),
    }
    for number, (_, case) in enumerate(cases_by_species(run.case)):
        prefix = f"species{number}." if number else ""
        own = _groups_of(tracks[number], case.initial)
        groups |= {prefix + name: group for name, group in own.items()}
    species = [vars(one) for one in run.case.species]
    is_driven = bool(run.case.external_field)
    header = pack_header(
        "run",
        VERSION,
        written_by=__version__,
        identity=run.identity,
        case=vars(run.case) | {"initial": None, "external_field": is_driven, "species": species},
        settings=_plain(run.settings),
        totals=_listed(run.initial),
        driven=run.driven and _listed(run.driven),
        uncorrected=list(run.uncorrected),
        targets=[sums._replace(flow=sums.flow.tolist()) for sums in targets_of(run).each],
        sides=[track.memory.side for track in tracks],
        snapshots=list(run.snapshots),
        warned=sorted(run.warned),
    )
    arrays = {f"{group}.{name}": a for group, named in groups.items() for name, a in named.items()}
    write_npz(folder / RUN_FILE, header | arrays)


def _groups_of(track: Track, initial: State | None) -> dict[str, dict[str, Any]]:
    """The arrays of one species."""
    states = {"state": track.state}
    for name, frames in ("snapshot", track.snapshots), ("uncorrected", track.uncorrected):
        states |= {f"{name}{i}": state for i, state in enumerate(frames.values())}
    if initial is not None:
        states["initial"] = initial
    groups = {name: _arrays_of(state) for name, state in states.items()}
    warm = track.memory.warm
    if warm is not None and warm.active is not None and warm.z is not None:
        groups["warm"] = {"active": warm.active, "z": warm.z}
    return groups


def write_first_checkpoint(run: RunRecord, folder: Path, overwrite: bool) -> None:
    """Put a run in a folder. Earlier results there are refused, or go once the run is written."""
    if not overwrite:
        refuse_results(folder)
    write_checkpoint(run, folder)
    remove_results(folder, keep=[folder / RUN_FILE])


def write_tables(run: RunRecord, folder: Path) -> list[Path]:
    from qpcorrect.storage.tables import write_table

    return write_table(run.history, folder, "history") + write_table(run.solves, folder, "solves")


def save_run(run: RunRecord, path: PathLike, overwrite: bool) -> None:
    overwrite = switch("overwrite", overwrite)
    with locked(path) as folder:
        if _holds_part_of(folder, run):
            write_checkpoint(run, folder)
        else:
            write_first_checkpoint(run, folder, overwrite)
        write_tables(run, folder)


def _holds_part_of(folder: Path, run: RunRecord) -> bool:
    """Whether the folder holds this same run, at this step or an earlier one."""
    try:
        stored = read_run(folder, RunRecord)
    except InputError:
        return False
    rows = stored.history_rows
    return stored.identity == run.identity and np.array_equal(
        rows, run.history_rows[: len(rows)], equal_nan=True
    )


def _plain(settings: RunSettings) -> Any:
    def convert(value: Any) -> Any:
        if not hasattr(value, "tolist"):
            raise InputError(f"options must be numbers or text to be stored, not {value!r}")
        return value.tolist()

    return json.loads(json.dumps(vars(settings), default=convert))


def _listed(totals: Totals) -> Totals:
    return totals._replace(momentum=totals.momentum.tolist())


def _totals(mass: float, momentum: list[float], electric_energy: float, energy: float) -> Totals:
    return Totals(mass, np.array(momentum), electric_energy, energy)


def _frames(arrays: dict[str, Any], name: str, times: list[float]) -> Snapshots:
    return Snapshots({t: _state(arrays, f"{name}{i}") for i, t in enumerate(times)})


def _group(arrays: dict[str, Any], group: str) -> dict[str, Any]:
    return {k.partition(".")[2]: a for k, a in arrays.items() if k.startswith(f"{group}.")}


def _arrays_of(state: State) -> dict[str, Any]:
    if isinstance(state, Squared):
        return {f"root.{name}": array for name, array in _arrays_of(state.root).items()}
    return {"X": state.X, "S": state.S, "V": state.V}


def _state(arrays: dict[str, Any], group: str) -> State:
    own = _group(arrays, group)
    if "root.X" in own:
        return Squared(LowRank(**_group(own, "root")))
    return LowRank(**own)
