"""From a conflict of a QP's rows to one of the constraints that a model's author wrote.

CVXPY turns ``norm1(w) <= 1`` into many rows, and a conflict may use only some of them. With all of
them, another member may not be needed. So the author's constraints are left out in turn, with the
rows that define CVXPY's own variables always in.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qpcorrect.arrays import Index, Mask, Matrix
from qpcorrect.qp.explaining.conflict import SURE_VIOLATION, Conflict, find_conflict
from qpcorrect.qp.explaining.naming import Naming
from qpcorrect.qp.verify.inequalities import Inequalities, least_change

_AFFORDABLE = 200  # linear programs, for a conflict that would be irreducible without them


def in_the_users_terms(
    conflict: Conflict, naming: Naming, deadline: float, show: Callable[[float], None]
) -> Conflict:
    """A conflict from which none of the user's members can be left out. `show` takes a share.

    If that is affordable, it first needs as few whole constraints as it can, and then as few of
    their elements, while the variables keep their bounds.
    """
    members = naming.members(conflict.system)
    owners = naming.owners(conflict.system)
    if owners.max(initial=-1) >= 0:
        for groups in owners, np.where(owners < 0, -1, members):
            if _present(groups, conflict).size <= _AFFORDABLE:
                conflict = _with_fewest(groups, conflict, naming, deadline, lambda share: None)
    if _has_only_intervals(conflict, naming, deadline):
        return conflict._replace(is_irreducible=True)
    return _with_fewest(members, conflict, naming, deadline, show)


def _has_only_intervals(conflict: Conflict, naming: Naming, deadline: float) -> bool:
    """Whether each member keeps one sum of the user's variables in an interval that is not empty.

    That is so for ``abs(u[t]) <= 1``. Its other rows then add no dependency, and so no conflict.
    The rows are multiples of one sum if their values at two random points have one ratio.
    """
    members = naming.members(conflict.system)
    is_chosen = _may_matter(conflict.system, members, _present(members, conflict), naming)
    on_auxiliary = conflict.system.C[:, naming.is_auxiliary_variable]
    rows = np.flatnonzero(is_chosen & (on_auxiliary.getnnz(axis=1) > 0))
    if rows.size == 0:
        return True
    system = conflict.system.rows(rows)
    _, atoms = np.unique(_linked(on_auxiliary[rows]), return_inverse=True)
    if np.bincount(atoms, members[rows] >= 0).max() > 1:
        return False

    points = np.random.default_rng(0).normal(size=(system.C.shape[1], 2))
    first, second = (system.C @ (points * ~naming.is_auxiliary_variable[:, None])).T
    ratios = np.bincount(atoms, first * second) / np.bincount(atoms, first**2).clip(min=1e-300)
    if not np.allclose(second, ratios[atoms] * first, rtol=1e-9, atol=0):
        return False
    own_sums = sparse.csr_matrix((first, (np.arange(rows.size), atoms)))
    apart = system._replace(C=sparse.hstack([on_auxiliary[rows], own_sums], "csr"))
    return least_change(apart).violation(deadline) <= 0


def _with_fewest(
    groups: Index,
    conflict: Conflict,
    naming: Naming,
    deadline: float,
    show: Callable[[float], None],
) -> Conflict:
    """A conflict that needs each of its groups of rows. The rows of the group −1 are always in."""
    system = conflict.system
    rows = np.flatnonzero(_may_matter(system, groups, _present(groups, conflict), naming))
    members = naming.members(system)
    is_new = ~np.isin(rows, conflict.rows)
    is_twin = (members[rows] >= 0) & np.isin(members[rows], members[conflict.rows])
    if not (is_new & ~is_twin).any():
        return conflict

    program = least_change(system.rows(rows))
    is_on = np.ones(rows.size, bool)
    is_irreducible = True
    candidates = _present(groups, conflict)
    for done, group in enumerate(candidates):
        show(done / candidates.size)
        own = np.flatnonzero(is_on & (groups[rows] == group))
        if own.size == 0:
            continue
        program.switch(own, is_on=False)
        rest = program.violation(deadline)
        smaller = None
        if rest > SURE_VIOLATION:
            others = np.setdiff1d(rows[is_on], rows[own])
            smaller = find_conflict(system.rows(others), deadline)
        if smaller is None:
            program.switch(own, is_on=True)
            is_irreducible &= bool(rest <= SURE_VIOLATION)
            continue
        conflict = conflict._replace(rows=others[smaller.rows], violation=smaller.violation)
        is_on = np.isin(groups[rows], np.r_[-1, _present(groups, conflict)])
        program.switch(np.flatnonzero(~is_on), is_on=False)
    return conflict._replace(is_irreducible=is_irreducible)


def _present(groups: Index, conflict: Conflict) -> Index:
    return np.setdiff1d(groups[conflict.rows], [-1])


def _may_matter(system: Inequalities, groups: Index, present: Index, naming: Naming) -> Mask:
    """The rows of these groups, those that define their auxiliary variables, and their bounds."""
    is_chosen = np.isin(groups, present)
    is_auxiliary = naming.is_auxiliary(system)
    entries = abs(system.C)
    of_interest = sparse.diags(1.0 * (is_chosen | is_auxiliary))
    components = _linked(of_interest @ entries[:, naming.is_auxiliary_variable])
    is_chosen |= is_auxiliary & np.isin(components, components[is_chosen])
    is_used = entries.T @ is_chosen > 0
    return np.asarray(is_chosen | (groups < 0) & ~is_auxiliary & (entries @ is_used > 0))


def _linked(C: Matrix) -> Index:
    """For each row, a number that it shares with all that a chain of variables links it to."""
    links = sparse.csr_matrix(C != 0)
    _, components = connected_components(sparse.bmat([[None, links], [links.T, None]]), False)
    return np.asarray(components[: C.shape[0]])
