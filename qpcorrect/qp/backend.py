"""The contract between the dispatcher and a backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from math import nan
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from qpcorrect.arrays import Array
from qpcorrect.checks import integer
from qpcorrect.qp.options import Recipe, Settings, Span
from qpcorrect.qp.problem import QP, StandardForm
from qpcorrect.qp.solution import Status
from qpcorrect.settings import accepts


@accepts()
@dataclass(frozen=True)
class Abilities:
    """What a backend can do, and how it is best driven.

    The structures are ``general``, ``batch`` (PP-KL) and ``kronecker`` (MMC-PP-S).

    Attributes:
        sparse: Takes sparse matrices. Otherwise it is given dense ones.
        semidefinite: Solves problems whose P is singular.
        warm_start: Uses a starting point.
        matrix_free: Takes all rows of a Kronecker problem without forming them.
        lazy: The structures on which its default strategy is ``lazy``.
        unscaled: The structures whose rows it wants as they are, when it is given all of them.
        round_size: How many violated entries a lazy round of a Kronecker problem adds.
        options: The names that ``options`` may hold, or None if the library checks them.
        probe_options: Options are first tried on a trivial QP, where an ``error`` is their fault.
        may_hang: It can loop for ever, and so always runs under a time limit.
        refines: Its answers to general QPs are refined unless the caller says otherwise.
        updates_matrices: The function from its own `set_up` also takes other matrices.
        bounds: A bound costs it less than a row, so rows with one entry reach it as bounds.
    """

    sparse: bool = False
    semidefinite: bool = True
    warm_start: bool = False
    matrix_free: bool = False
    lazy: tuple[str, ...] = ("kronecker",)
    unscaled: tuple[str, ...] = ()
    round_size: int = 30
    options: tuple[str, ...] | None = None
    probe_options: bool = False
    may_hang: bool = False
    refines: bool = False
    updates_matrices: bool = False
    bounds: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "round_size", integer("round_size", self.round_size))


@dataclass(slots=True)
class Answer:
    """A backend's raw answer, or a starting point.

    Multipliers follow qpsolvers: Px + q + Gᵀz + Aᵀy + z_box = 0, with z ≥ 0. With ``infeasible``
    they may hold a Farkas certificate, and with ``unbounded`` `ray` may hold a direction of
    descent. `memory` is the backend's own: it comes back with the start of the next lazy round of
    the same problem, and never otherwise. `guard_seconds` is the time that an adapter has spent
    only to keep its library from hanging, which is not charged to the solver.

    Attributes:
        x, z, y, z_box: The point, and the multipliers of G, A and the bounds.
        iterations, message, seconds: The library's own count, words and time, if it has them.
    """

    status: Status
    x: Array | None = None
    z: Array | None = None
    y: Array | None = None
    z_box: Array | None = None
    iterations: int = 0
    message: str = ""
    seconds: float = nan
    memory: Any = field(default=None, repr=False)
    ray: Array | None = None
    guard_seconds: float = 0.0


Session = Callable[[StandardForm], Answer]


class Ending(NamedTuple):
    """How a `CompiledCall` ended. The figures are those of a `Solution`."""

    is_verified: bool
    iterations: int
    n_active: int
    objective: float
    primal_residual: float
    dual_residual: float
    duality_gap: float


class CompiledCall(NamedTuple):
    """Our own solver, compiled together with the dispatcher's check and verdict.

    Attributes:
        kernel: It takes `plain_parts`, the tolerance, a memory or an empty array, and x, z, y and
            z_box joined, which it starts from and overwrites. It returns the fields of `Ending`.
        kernel_for_many: The same, but each argument other than the tolerance and the memory has
            a row for each QP, or one that all share. It writes the endings into a last argument.
        new_memory: From the numbers of variables and constraints, an array in which the kernels
            keep their factors and their last answer.
    """

    solver: str
    kernel: Callable[..., Any]
    kernel_for_many: Callable[..., Any]
    new_memory: Callable[[int, int], Array]


class Batch(NamedTuple):
    """One QP for each row h of H: min ½‖x‖² subject to Gx ≤ h.

    The answer's x and z have one row a QP. If a QP fails, the batch has that QP's status, and a
    certificate stands in that QP's row of z, with zeros in the others.
    """

    G: Array
    H: Array

    def member(self, index: int) -> StandardForm:
        """The QP of one row of H."""
        n = self.G.shape[1]
        return StandardForm.least_norm(self.G, self.H[index], np.empty((0, n)), np.empty(0))

    def gather(self, answers: Iterable[Answer]) -> Answer:
        """One answer from those of the members, in order. It stops at the first failure."""
        x = np.zeros((len(self.H), self.G.shape[1]))
        z = np.zeros(self.H.shape)
        whole = Answer(Status.SOLVED, x, z, seconds=0.0)
        for index, answer in enumerate(answers):
            add_part(whole, answer)
            failed = answer.status not in (Status.SOLVED, Status.INACCURATE) or answer.x is None
            if failed:
                whole.x = None
                z[:] = 0.0
            else:
                x[index] = answer.x
            if answer.z is not None:
                z[index] = answer.z
            if failed:
                break
        return whole


class Projection(NamedTuple):
    """min ½‖x‖² subject to Gx ≤ h and Ax = b, where the rows of G are Kronecker products.

    Row p of G is ``left[p] ⊗ right[p]``. If `crossed`, G is ``left ⊗ right``, with a row for
    every pair. The rows of A are orthonormal. Each lazy round repeats the rows of the last.
    """

    left: Array
    right: Array
    h: Array
    A: Array
    b: Array
    crossed: bool

    def matrix(self) -> Array:
        """G as a dense matrix."""
        if self.crossed:
            return np.asarray(np.kron(self.left, self.right), dtype=float)
        products: Array = np.einsum("pa,pb->pab", self.left, self.right)
        return products.reshape(self.h.size, self.A.shape[1])


class Backend(ABC):
    """A QP solver. Only `solve` is required; the other hooks let it exploit a structure.

    Scaling, strategy, timing and verification are the dispatcher's business. A backend keeps no
    state between calls, and does not change the arrays that it is given.
    """

    abilities = Abilities()
    package = ""  # the distribution whose version results record
    tunable: Mapping[str, Span | list[Any]] = {}  # the options worth searching, with their values
    answers_corrections_as = ""  # the solver that it leaves corrections to, if that is another
    # Only our own solver has these, since it alone can be compiled together with the dispatcher.
    _compiled_call: CompiledCall | None = None
    _compiled_rounds: Callable[..., Any] | None = None  # of a small Kronecker problem

    def version(self) -> str:
        """The solver's version, which results record."""
        return metadata.version(self.package) if self.package else "unknown"

    def variants(self) -> Mapping[str, "Backend"]:
        """The backends that are reached as ``<this name>:<key>``."""
        return {}

    def prepare(self, structure: str) -> None:  # noqa: B027  optional
        """Compile or load what the first timed call on this structure would otherwise wait for."""

    def recipes(self, problem: QP, tol: float) -> Iterable[Recipe]:
        """The tries to make on a general QP, in order, until an answer is verified."""
        return (Recipe(unit_rows="general" not in self.abilities.unscaled),)

    def _recipes_before_refining(self, problem: QP, tol: float) -> Iterable[Recipe]:
        """`recipes`, for ``auto``, which refines every answer and so may stop a solver sooner."""
        return self.recipes(problem, tol)

    @abstractmethod
    def solve(self, problem: StandardForm, settings: Settings, start: Answer | None) -> Answer:
        """Solve one QP."""

    def set_up(self, problem: StandardForm, settings: Settings) -> Session:
        """A function that solves QPs with these matrices, and the same infinite entries.

        Override this to keep a factorisation. By default each solve starts from the last answer.
        With `Abilities.updates_matrices`, the matrices may change too, but not their shapes.
        """
        if not self.abilities.warm_start:
            return lambda changed: self.solve(changed, settings, None)
        return from_last_answer(lambda changed, last: self.solve(changed, settings, last))

    def keywords(self, settings: Settings) -> Mapping[str, Any]:
        """The keywords of the library's own call that stand for these settings."""
        return settings.options

    def solve_batch(self, batch: Batch, settings: Settings, start: Answer | None) -> Answer:
        """Solve QPs that share their matrix. Override this to set up once."""
        first = batch.member(0)
        return batch.gather(
            self.solve(first._replace(h=h), settings, member_start(start, index))
            for index, h in enumerate(batch.H)
        )

    def solve_projection(
        self, projection: Projection, settings: Settings, start: Answer | None
    ) -> Answer:
        """Form the rows and solve. With few rows, the QP is first shrunk to their span."""
        G = projection.matrix()
        _, _, h, A, b, _ = projection
        expand: Callable[[Array], Array] | None = None
        if h.size + b.size < G.shape[1]:
            rows, expand = _span_coordinates(np.vstack([G, A]))
            G = rows[: h.size]
            A = rows[h.size :]
        if start is not None and start.z is not None:
            y = np.zeros(b.size) if start.y is None else start.y
            start = Answer(start.status, -(start.z @ G + y @ A), start.z, y)
        answer = self.solve(StandardForm.least_norm(G, h, A, b), settings, start)
        if expand is not None and answer.x is not None:
            answer.x = expand(answer.x)
        return answer


def from_last_answer(solve: Callable[[StandardForm, Answer | None], Answer]) -> Session:
    """A session in which each solve is given the last answer as its start."""
    last: Answer | None = None

    def session(changed: StandardForm) -> Answer:
        nonlocal last
        answer = solve(changed, last)
        parts = answer.x, answer.z, answer.y, answer.z_box
        last = None
        if all(part is not None for part in parts):
            last = Answer(Status.SOLVED, *parts)
        return answer

    return session


def add_part(whole: Answer, part: Answer) -> None:
    """Count a part's work in the answer to a batch, whose status is that of a part that failed."""
    whole.iterations += part.iterations
    whole.guard_seconds += part.guard_seconds
    whole.seconds += part.seconds
    if whole.status is Status.SOLVED or part.status is not Status.SOLVED:
        whole.status = part.status
        whole.message = part.message


def member_start(start: Answer | None, index: int) -> Answer | None:
    """The starting point of one QP of a batch."""
    if start is None or start.x is None or start.z is None:
        return None
    return Answer(start.status, start.x[index], start.z[index])


def _span_coordinates(rows: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The rows in an orthonormal basis of their span, and the map back from that basis."""
    k, n = rows.shape
    packed, blocks, _ = lapack.dgeqrt(min(k, 16), rows.T, overwrite_a=True)

    def expand(coordinates: Array) -> Array:
        padded = np.zeros((n, 1))
        padded[:k, 0] = coordinates
        x: Array = lapack.dgemqrt(packed, blocks, padded, overwrite_c=True)[0][:, 0]
        return x

    return np.ascontiguousarray(np.tril(packed[:k].T)), expand
