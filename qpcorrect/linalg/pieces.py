"""How the threads inside a kernel share its work, which is cut into numbered pieces.

A kernel that `team.together` runs has this form, and is called once by each thread::

    piece = next_piece(share, -1)
    while piece >= 0:
        ...
        piece = next_piece(share, piece)

The leader's first call lets the helpers start, so any set-up comes after it. All waiting happens
here, in compiled code. A thread that waited for the interpreter's lock would go to sleep, and
waking a core can take as long as the work.
"""

import os
import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from qpcorrect.arrays import Index
from qpcorrect.linalg.jit import leaf, operation

# The counts of one job, the bell that announces jobs, the thread's role, and its first piece. Each
# thread starts in a part of its own, so that it meets the same data from one job to the next.
Share = tuple[Index, Index, int, int]

# Places in the counts. WAITED is the nanoseconds that the leader stood idle, LED is the pieces that
# it did, and from TAKEN on there is one place a piece.
DONE, WAITED, LED, TAKEN = 0, 1, 2, 3
ALONE, LEADER = -1, 0  # a helper's role is the bell's value for its job

PATIENCE = 1_000_000  # nanoseconds for which a helper waits for the next job, before it sleeps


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
        _add(counts, LED, int(role == LEADER))
        _add(counts, DONE, 1)
    elif role == LEADER:
        _add(bell, 0, 1)  # only now is the interpreter's lock free for the helpers
    for ahead in range(pieces):
        piece = int((finished if finished >= 0 else home) + ahead) % pieces
        if _read(counts, TAKEN + piece) == 0 and _add(counts, TAKEN + piece, 1) == 0:
            return piece
    began = _now()
    if role == LEADER:
        while _read(counts, DONE) < pieces:
            _give_way()
        counts[WAITED] = _now() - began
    else:
        while _read(bell, 0) <= role and 0 < _now() < began + PATIENCE:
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


@operation
def _now(typer: Any) -> Any:
    """Nanoseconds, or always 0 where there is no POSIX clock."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        long, short = ir.IntType(64), ir.IntType(32)
        if os.name != "posix":
            return long(0)
        moment = cgutils.alloca_once(builder, ir.LiteralStructType([long, long]))
        kind = ir.FunctionType(short, [short, moment.type])
        clock = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
        builder.call(clock, [short(time.CLOCK_MONOTONIC), moment])
        seconds, rest = (builder.extract_value(builder.load(moment), k) for k in (0, 1))
        return builder.add(builder.mul(seconds, long(10**9)), rest)

    return types.int64(), emit
