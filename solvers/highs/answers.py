"""Our answer to a `Highs` object's model, given through that object's own methods.

HiGHS cannot be told that a model is solved. So its getters are replaced, for good, since a program
may read its result after the swap has ended. They act only on an object that holds an answer of
ours, and only until HiGHS itself has run on it.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any
from weakref import WeakKeyDictionary

import highspy
import numpy as np

from qpcorrect.qp.libraries.calls import Solved

_CHANGES_THE_MODEL = re.compile(r"(add|change|delete|pass|scale|read|clear)(?!Options)")
_ENDS_THE_ANSWER = "clear", "clearModel", "clearSolver", "setSolution", "passModel", "readModel"
_NEEDS_THE_LIBRARY = re.compile(
    r"(get|write).*(Basi[sc]|Ranging|Ray|Reduced|Iis|Kappa|DualObjective)|write(Solution|Info)"
)

_Highs = highspy._core._Highs
_own_status = _Highs.getModelStatus


@dataclass
class _Answer:
    solution: dict[str, Any]  # the fields of a `HighsSolution`
    info: dict[str, Any]  # and of a `HighsInfo`
    run: Callable[[Any], Any]  # the library's own
    is_current: bool = True  # the model has not been changed since


_answers: WeakKeyDictionary[Any, _Answer] = WeakKeyDictionary()


def give(solved: Solved, highs: Any) -> Any:
    """Let the object hold this answer, and return what its `run` would."""
    _replace_methods()
    _, sense = highs.getObjectiveSense()
    sign = -1.0 if sense.name == "kMaximize" else 1.0
    solution = {
        "value_valid": True,
        "dual_valid": True,
        "col_value": solved.x,
        "col_dual": -sign * solved.z_box,
        "row_value": np.asarray(solved.statement.C @ solved.x),
        "row_dual": -sign * solved.w,
    }
    feasible = int(highspy.SolutionStatus.kSolutionStatusFeasible)
    info = {
        "valid": True,
        "objective_function_value": sign * solved.objective,
        "primal_solution_status": feasible,
        "dual_solution_status": feasible,
        "qp_iteration_count": solved.iterations,
    }
    for kind in "primal", "dual":
        info[f"num_{kind}_infeasibilities"] = 0
        info[f"max_{kind}_infeasibility"] = info[f"sum_{kind}_infeasibilities"] = 0.0
    highs.clearSolver()
    _answers[highs] = _Answer(solution, info, solved.original)
    return highspy.HighsStatus.kOk


def _filled(record: Any, fields: dict[str, Any]) -> Any:
    for name, value in fields.items():
        setattr(record, name, value)
    return record


def _status(answer: _Answer, own: Callable[[], Any]) -> Any:
    return highspy.HighsModelStatus.kOptimal if answer.is_current else own()


def _solution(answer: _Answer, own: Callable[[], Any]) -> Any:
    return _filled(highspy.HighsSolution(), answer.solution)


def _info(answer: _Answer, own: Callable[[], Any]) -> Any:
    return _filled(highspy.HighsInfo(), answer.info)


def _objective(answer: _Answer, own: Callable[[], Any]) -> Any:
    return answer.info["objective_function_value"]


def _info_value(answer: _Answer, own: Callable[[], Any], name: str) -> Any:
    return highspy.HighsStatus.kOk, getattr(_info(answer, own), name)


_GETTERS: dict[str, Callable[..., Any]] = {
    "getModelStatus": _status,
    "getSolution": _solution,
    "getInfo": _info,
    "getObjectiveValue": _objective,
    "getInfoValue": _info_value,
}


@cache
def _replace_methods() -> None:
    for name, method in list(vars(_Highs).items()):
        is_listed = name in _GETTERS or name in _ENDS_THE_ANSWER
        if is_listed or _CHANGES_THE_MODEL.match(name) or _NEEDS_THE_LIBRARY.match(name):
            setattr(_Highs, name, _aware_of_answers(name, method))


def _aware_of_answers(name: str, method: Any) -> Any:
    @wraps(method)
    def call(highs: Any, *arguments: Any, **keywords: Any) -> Any:
        def own() -> Any:
            return method(highs, *arguments, **keywords)

        answer = _answers.get(highs)
        if answer is None:
            return own()
        if name in _ENDS_THE_ANSWER or _own_status(highs) != highspy.HighsModelStatus.kNotset:
            del _answers[highs]
        elif name in _GETTERS:
            return _GETTERS[name](answer, own, *arguments, **keywords)
        elif _CHANGES_THE_MODEL.match(name):
            answer.is_current = False
        elif answer.is_current:
            answer.run(highs)
        return own()

    return call
