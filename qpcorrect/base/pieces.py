"""How the threads inside a kernel share its work, which is cut into numbered pieces.

A kernel that `team.together` runs has this form, and is called once by each thread::

    piece = next_piece(share, -1)
    while piece >= 0:
        ...
        piece = next_piece(share, piece)

All waiting happens here, in compiled code. A thread that waited for the interpreter's lock would go
to sleep, and waking a core can take as long as the work.
"""

import os
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from qpcorrect.base.arrays import Index
from qpcorrect.base.compiling import leaf, operation

# The counts of one job, the bell that announces jobs, the thread's role, and its first piece. Each
# thread starts in a part of its own, so that it meets the same data from one job to the next.
Share = tuple[Index, Index, int, int]

DONE, TAKEN = 0, 1  # places in the counts; from the last on, there is one a piece
ALONE, LEADER = -1, 0  # a helper's role is the bell's value for its job

_PATIENCE = 10_000  # looks at the bell, a few milliseconds, before a helper goes to sleep


@leaf
def next_piece(share: Share, finished: int) -> int:
    """Hand in a piece, or −1 at the start, and take another. It is −1 when the work is over.

    Then the leader has waited for all the pieces, and a helper has lingered for the next job.
    """
    counts, bell, role, home = share
    pieces = int(counts.size) - TAKEN
    if role == ALONE:
        return finished + 1 if finished + 1 < pieces else -1
    if finished >= 0:
        _add(counts, DONE, 1)
    elif role == LEADER:
        _add(bell, 0, 1)  # only now is the interpreter's lock free for the helpers
    for ahead in range(pieces):
        piece = int((finished if finished >= 0 else home) + ahead) % pieces
        if _read(counts, TAKEN + piece) == 0 and _add(counts, TAKEN + piece, 1) == 0:
            return piece
    if role == LEADER:
        while _read(counts, DONE) < pieces:
            _give_way()
    else:
        for _ in range(_PATIENCE):
            if _read(bell, 0) > role:
                break
            _give_way()
    return -1


@leaf
def span(share: Share, piece: int, size: int) -> tuple[int, int]:
    """Where a piece of `size` items starts and ends."""
    pieces = share[0].size - TAKEN
    return piece * size // pieces, (piece + 1) * size // pieces


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [values[1]])


@operation
def _add(typer: Any, numbers: Any, place: Any, amount: Any) -> Any:
    """Add atomically, and return the number as it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.atomic_rmw("add", address, values[2], "seq_cst")

    return types.int64(numbers, types.intp, types.int64), emit


@operation
def _read(typer: Any, numbers: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "seq_cst", 8)

    return types.int64(numbers, types.intp), emit


@operation
def _give_way(typer: Any) -> Any:
    """Let any other thread have the core, so that waiting costs a busy machine nothing."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if os.name == "posix":
            kind = ir.FunctionType(ir.IntType(32), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])
        return context.get_dummy_value()

    return types.void(), emit
