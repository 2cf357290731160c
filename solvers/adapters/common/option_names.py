"""Ask a library which options it has, since a wrapper may pass over a wrong one in silence."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import Any

from .quiet import silenced


class WatchedOptions(dict[str, Any]):
    """Options that note which names are asked for. Going through them asks for all."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        super().__init__(options)
        self.asked: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.asked.add(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:
        self.asked.add(name)
        return super().get(name, default)

    def pop(self, name: str, *default: Any) -> Any:
        self.asked.add(name)
        return super().pop(name, *default)

    def __iter__(self) -> Iterator[str]:
        self.asked.update(super().keys())
        return super().__iter__()

    def items(self) -> Any:
        return [(name, self[name]) for name in self]


def unknown_options(library: str, options: Mapping[str, Any]) -> list[str]:
    """Those that the library lacks. It is empty for a library that refuses them itself."""
    if library == "highs":
        highs = import_module("highspy").Highs()
        highs.setOptionValue("output_flag", False)
        return [name for name in options if highs.setOptionValue(name, options[name]).name != "kOk"]
    if library not in _ASKERS:
        return []
    return [name for name in options if name not in option_names(library)]


@cache
def option_names(library: str) -> tuple[str, ...]:
    return tuple(sorted(_ASKERS[library](import_module(library))))


def _fields(settings: Any) -> list[str]:
    public = [name for name in dir(settings) if not name.startswith("_")]
    return [name for name in public if not callable(getattr(settings, name))]


def _of_osqp(osqp: Any) -> list[str]:
    translated = ["solver_type", "cg_preconditioner"]  # its Python interface adds these
    return [*_fields(osqp.OSQP(algebra="builtin").ext.OSQPSettings()), *translated]


def _of_cvxopt(cvxopt: Any) -> set[str]:
    """It has no list, so it is watched while it solves."""
    options = WatchedOptions({"show_progress": False})
    one = cvxopt.matrix(1.0)
    with silenced():
        import_module("cvxopt.solvers").qp(one, one, one, one, options=options)
    return options.asked


_ASKERS: dict[str, Callable[[Any], Any]] = {
    "clarabel": lambda clarabel: _fields(clarabel.DefaultSettings()),
    "cvxopt": _of_cvxopt,
    "daqp": lambda daqp: daqp.Model().settings,
    "osqp": _of_osqp,
    "piqp": lambda piqp: _fields(piqp.SparseSolver().settings),
    "qoco": lambda qoco: [*_fields(qoco.QOCO().ext.QOCOSettings()), "algebra"],
    "qpalm": lambda qpalm: _fields(qpalm.Settings()),
}
