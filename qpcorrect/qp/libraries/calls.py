"""How to read a call of a solver's own library as a QP, and where such calls enter it."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

from qpcorrect.qp.libraries.statement import Outcome, Statement, copied

# The data of a solver object, by the library's names. A name that starts with "_" is a note.
Data = dict[str, Any]


def plain_options(solver: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """`Reader.options`, for a library whose options are all among a call's keywords."""
    return plain_values(keywords)


class Solved(NamedTuple):
    """Our verified answer to a call, in the terms of its statement.

    Attributes:
        w, y, z_box: The multipliers of C, A and the bounds: Px + q + Cᵀw + Aᵀy + z_box = 0.
        original: The library's own function, which was called.
    """

    statement: Statement
    x: Any
    w: Any
    y: Any
    z_box: Any
    objective: float
    iterations: int
    primal_residual: float
    dual_residual: float
    seconds: float
    original: Callable[..., Any]

    def slack(self) -> Any:
        """How far each row of C is below its upper side."""
        import numpy as np

        statement = self.statement
        if not self.w.size:
            return self.w.copy()
        return (np.ravel(statement.upper) - np.ravel(statement.C @ self.x)).clip(min=0.0)


class Reader(NamedTuple):
    """How to read one kind of solve call.

    Attributes:
        name: As a capture records it, and `in_place_of` takes it.
        arguments: The usual ones, as a program would write them.
        statement: It takes the call's arguments, or the data of a solver object by name.
        outcome: It takes the call's result, the statement, and the solver object if there is one.
        options: It takes that object and the call's keywords, and gives the options in force.
        result: It takes a `Solved` and the call's arguments, and gives what the library would
            return. For a solver class, those are the object, and its data by name. It raises
            `InputError` if it cannot. Without it, a swap answers no such call.
        all_keywords: It takes a function's keywords, and adds any options that are set globally.
        in_our_terms: How the parts of our QP follow from its `arguments`, for a text.
        names: It takes the call's arguments, and gives the `StatedNames` of its statement.
    """

    name: str
    arguments: str
    statement: Callable[..., Statement]
    outcome: Callable[[Any, Statement, Any], Outcome]
    options: Callable[[Any, Mapping[str, Any]], Mapping[str, Any]] = plain_options
    result: Callable[..., Any] | None = None
    all_keywords: Callable[[Mapping[str, Any]], Mapping[str, Any]] = dict
    in_our_terms: str = ""
    names: Callable[..., Any] | None = None


class Function(NamedTuple):
    """A function that is given the whole problem."""

    function: Callable[..., Any]
    reader: Reader


class Method(NamedTuple):
    """A method that solves, of an object that can be asked for its whole problem."""

    owner: type
    name: str
    reader: Reader


class SolverClass(NamedTuple):
    """A class with a method that sets a problem up, an `update` and a `solve`.

    Attributes:
        set_up: The name of that method.
        set_up_takes, update_takes: The names of the data, in the order of each method's arguments.
        updated: It takes the data so far, and those that a method was given. It returns what the
            object then holds, and changes none of the old.
        stands_for: A compiled class that cannot be changed, and that `kind` takes the place of.
        recovered: The data of an object that was set up unseen, or None if it does not tell.
        has_old_data: Whether an object holds data that its next set-up need not replace.
    """

    kind: Any
    reader: Reader
    set_up: str
    set_up_takes: tuple[str, ...]
    update_takes: tuple[str, ...]
    updated: Callable[[Data, Data], Data]
    stands_for: Any = None
    recovered: Callable[[Any], Data | None] = lambda solver: None
    has_old_data: Callable[[Any], bool] = lambda solver: False


Entrance = Function | Method | SolverClass


def replaced(known: Data, given: Mapping[str, Any], names: tuple[str, ...]) -> Data:
    """The usual rule of an update: the library copies each of these parts that it is given."""
    return known | {name: copied(given[name]) for name in names if given.get(name) is not None}


def with_entries(matrix: Any, values: Any, positions: Any, is_triangle: bool) -> Any:
    """A CSC copy of the matrix or its upper triangle, with new entries at some positions or all."""
    from scipy import sparse

    if is_triangle:
        matrix = sparse.triu(matrix)
    changed = sparse.csc_matrix(matrix, dtype=float, copy=True)
    changed.sort_indices()
    if positions is None or len(positions) == 0:
        changed.data[:] = values
    else:
        changed.data[positions] = values
    return changed


def lower_sides(given: Any, matrix: Any) -> Any:
    """The lower sides of a matrix's rows, which are −∞ if none is given."""
    import numpy as np

    if given is not None:
        return given
    return np.full(0 if matrix is None else matrix.shape[0], -np.inf)


def plain_values(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that are options, and no data."""
    plain = {name: value for name, value in given.items() if isinstance(value, str | int | float)}
    return plain | dict(given.get("options") or {})


def fields_of(settings: Any) -> list[str]:
    """The names of the options in a library's object of settings."""
    public = [name for name in dir(settings) if not name.startswith("_")]
    return [name for name in public if not callable(getattr(settings, name))]


def changed_options(settings: Any, make_defaults: Callable[[], Any]) -> dict[str, Any]:
    """The options in which an object of settings differs from a new one."""
    defaults = _default_options(make_defaults)
    values = {name: getattr(settings, name) for name in defaults}
    return {name: value for name, value in values.items() if value != defaults[name]}


@cache
def _default_options(make_defaults: Callable[[], Any]) -> dict[str, Any]:
    defaults = make_defaults()
    return plain_values({name: getattr(defaults, name) for name in fields_of(defaults)})
