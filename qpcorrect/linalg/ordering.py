"""An order of elimination that keeps the factor of a sparse symmetric matrix sparse.

It is the approximate minimum degree of Amestoy, Davis and Duff (1996). A row is a *variable* until
it is eliminated. It then becomes an *element*, which stands for the clique of its neighbours.
Variables with the same neighbours are merged, and the *weight* of one is its number of rows.

One thing differs. Their method reads the whole list of every neighbour of each pivot, which takes
quadratic time if some columns are nearly full, as in a regression. Here a variable with so long a
list is *deferred*: it only keeps a lower bound on its degree, and its list is not read again until
that bound is the least of all.
"""

from typing import Any, NamedTuple

import numpy as np

from qpcorrect.arrays import Index
from qpcorrect.compiling.kernels import inlined, leaf, routine

_NONE = -1
_SHORT_LIST = 32  # entries, and so many for each member of the new element, are worth reading
_FOR_EACH_MEMBER = 4


class _Graph(NamedTuple):
    """The quotient graph. All fields but `lists` have an entry for each row."""

    lists: Any  # of a variable, its elements and variables; of an element, its variables
    first: Index
    length: Index
    weight: Index  # 0 for an element, and for a variable that has been merged
    degree: Index  # of an element: the weight of its variables
    absorber: Index  # of an element, the one that has absorbed it, or itself; else _NONE
    outside: Index  # of an element, the weight of its variables that are not in the newest one
    seen: Index  # the number of the last pass that met it
    is_deferred: Index
    next_merged: Index  # the rows of a variable form a ring


class _Buckets(NamedTuple):
    """Variables in doubly linked lists, one for each key."""

    head: Index
    following: Index
    preceding: Index


@routine
def minimum_degree(columns: Any, starts: Any) -> Index:
    """The rows of a `Triangle` with this pattern, in the order in which to eliminate them."""
    n = starts.size - 1
    graph = _new_graph(columns, starts)
    links = np.full((6, n + 1), _NONE)
    by_degree = _Buckets(links[0], links[1], links[2])
    by_hash = _Buckets(links[3], links[4], links[5])
    order = np.empty(n, np.int64)
    _eliminate_all(graph, by_degree, by_hash, order)
    return order


@routine
def _new_graph(columns: Any, starts: Any) -> _Graph:
    """Each row is a variable of weight 1. There is room behind their lists for the elements'."""
    n = starts.size - 1
    lists = np.empty(4 * np.int64(starts[n]) + n, np.int32)
    fields = np.zeros((9, n), np.int64)
    graph = _Graph(
        lists, fields[0], fields[1], fields[2], fields[3], fields[4],
        fields[5], fields[6], fields[7], fields[8],
    )  # fmt: skip
    for i in range(n):
        graph.degree[i] += np.int64(starts[i + 1]) - 1 - starts[i]
        for e in range(starts[i], starts[i + 1] - 1):
            graph.degree[columns[e]] += 1
    for i in range(n):
        graph.first[i] = graph.first[i - 1] + graph.degree[i - 1] if i else 0
        graph.weight[i] = 1
        graph.absorber[i] = _NONE
        graph.next_merged[i] = i
        for e in range(starts[i], starts[i + 1] - 1):
            _append(graph, i, columns[e])
            _append(graph, columns[e], i)
    return graph


@leaf
def _eliminate_all(graph: _Graph, by_degree: _Buckets, by_hash: _Buckets, order: Index) -> None:
    n = order.size
    for i in range(n):
        _insert(by_degree, i, graph.degree[i])
    first_element = graph.first[n - 1] + graph.length[n - 1]
    free = first_element
    placed = least = visit = 0
    while placed < n:
        while by_degree.head[least] == _NONE:
            least += 1
        pivot = by_degree.head[least]
        _remove(by_degree, pivot, least)
        if free + n > graph.lists.size:
            free = _compact(graph, order[:placed], first_element)
        visit += 1
        members, degree = _write_neighbours(graph, pivot, free, visit)
        if graph.is_deferred[pivot] and degree > least:
            graph.degree[pivot] = degree
            _insert(by_degree, pivot, degree)
            continue
        if graph.weight[pivot] + degree == n - placed:  # all that is left becomes one clique
            for place in range(free, free + members):
                _merge(graph, graph.lists[place], pivot)
            _write_rows(graph, pivot, order, placed)
            return

        _make_element(graph, pivot, free, members)
        _measure_elements(graph, by_degree, pivot, visit)
        _prune_lists(graph, by_hash, pivot, visit)
        visit = _merge_twins(graph, by_hash, pivot, visit)
        rows = _write_rows(graph, pivot, order, placed)
        placed += rows
        least = min(least, _set_degrees(graph, by_degree, pivot, rows, n - placed))
        free += graph.length[pivot]


@inlined
def _write_neighbours(graph: _Graph, variable: int, free: int, visit: int) -> tuple[int, int]:
    """List from the place `free` on the variables that this one meets, directly or in an element.

    Returns their number and their weight.
    """
    graph.seen[variable] = visit
    count = weight = 0
    for place in _places(graph, variable):
        node = _current(graph, graph.lists[place])
        places = range(place, place + 1)
        if graph.absorber[node] == node:
            if graph.seen[node] == visit:
                continue
            graph.seen[node] = visit
            places = _places(graph, node)
        for inner in places:
            i = graph.lists[inner]
            if graph.weight[i] > 0 and graph.seen[i] != visit:
                graph.seen[i] = visit
                graph.lists[free + count] = i
                count += 1
                weight += graph.weight[i]
    return count, weight


@inlined
def _make_element(graph: _Graph, pivot: int, first: int, members: int) -> None:
    """The pivot becomes an element with this list, and absorbs the elements that it was in."""
    graph.absorber[pivot] = pivot
    for place in _places(graph, pivot):
        node = _current(graph, graph.lists[place])
        if graph.absorber[node] == node:
            graph.absorber[node] = pivot
    graph.weight[pivot] = 0
    graph.first[pivot] = first
    graph.length[pivot] = members


@inlined
def _measure_elements(graph: _Graph, by_degree: _Buckets, pivot: int, visit: int) -> None:
    """Find `outside` for the elements that meet the new one, whose variables leave the queue."""
    longest = _SHORT_LIST + _FOR_EACH_MEMBER * graph.length[pivot]
    for member in _places(graph, pivot):
        i = graph.lists[member]
        _remove(by_degree, i, graph.degree[i])
        if graph.length[i] > longest:
            graph.is_deferred[i] = 1
        if graph.is_deferred[i]:
            continue
        for place in _places(graph, i):
            node = graph.lists[place]
            if graph.absorber[node] == node:
                if graph.seen[node] != visit:
                    graph.seen[node] = visit
                    graph.outside[node] = graph.degree[node]
                graph.outside[node] -= graph.weight[i]


@inlined
def _prune_lists(graph: _Graph, by_hash: _Buckets, pivot: int, visit: int) -> None:
    """In the lists of its variables, the new element takes the place of all that it covers.

    A variable with no other neighbour is eliminated with the pivot. Each of the others gets as
    its degree the weight that it meets outside the element, and is filed by a hash of its list.
    """
    for member in _places(graph, pivot):
        i = graph.lists[member]
        if graph.is_deferred[i]:
            continue
        places = _places(graph, i)
        graph.length[i] = degree = total = 0
        for place in places:
            node = graph.lists[place]
            weight = graph.weight[node] if graph.seen[node] != visit else 0
            if graph.absorber[node] == node and node != pivot:
                weight = graph.outside[node]
                if weight == 0:
                    graph.absorber[node] = pivot
            if weight > 0:
                _append(graph, i, node)
                degree += weight
                total += node
        _append(graph, i, pivot)
        if degree == 0:
            _merge(graph, i, pivot)
        else:
            graph.degree[i] = min(graph.degree[i], degree)
            graph.outside[i] = total % graph.first.size  # a variable keeps its hash there
            _insert(by_hash, i, graph.outside[i])


@inlined
def _merge_twins(graph: _Graph, by_hash: _Buckets, pivot: int, visit: int) -> int:
    """Merge the new element's variables that have equal lists. Returns the last pass's number."""
    for member in _places(graph, pivot):
        key = graph.outside[graph.lists[member]]
        i = by_hash.head[key]
        by_hash.head[key] = _NONE
        while i != _NONE and by_hash.following[i] != _NONE:
            visit += 1
            for place in _places(graph, i):
                graph.seen[graph.lists[place]] = visit
            other = by_hash.following[i]
            while other != _NONE:
                if graph.length[other] == graph.length[i] and _has_seen_all(graph, other, visit):
                    graph.weight[i] += graph.weight[other]
                    _merge(graph, other, i)
                    _remove(by_hash, other, key)
                other = by_hash.following[other]
            i = by_hash.following[i]
    return visit


@inlined
def _has_seen_all(graph: _Graph, variable: int, visit: int) -> bool:
    has_seen = True
    for place in _places(graph, variable):
        has_seen &= graph.seen[graph.lists[place]] == visit
    return has_seen


@inlined
def _merge(graph: _Graph, variable: int, into: int) -> None:
    ring = graph.next_merged
    ring[variable], ring[into] = ring[into], ring[variable]
    graph.weight[variable] = 0


@inlined
def _write_rows(graph: _Graph, pivot: int, order: Index, placed: int) -> int:
    """Add the pivot's rows to the order, and return how many they are."""
    count = 0
    row = pivot
    while count == 0 or row != pivot:
        order[placed + count] = row
        count += 1
        row = graph.next_merged[row]
    return count


@inlined
def _set_degrees(graph: _Graph, by_degree: _Buckets, pivot: int, gone: int, left: int) -> int:
    """Queue the new element's variables again, and return the least of their degrees.

    So many rows have `gone` with the pivot, and so many are `left`.
    """
    places = _places(graph, pivot)
    graph.length[pivot] = graph.degree[pivot] = 0
    for place in places:
        i = graph.lists[place]
        if graph.weight[i] > 0:
            _append(graph, pivot, i)
            graph.degree[pivot] += graph.weight[i]
    least = left
    for place in _places(graph, pivot):
        i = graph.lists[place]
        inside = graph.degree[pivot] - graph.weight[i]
        if graph.is_deferred[i]:
            graph.degree[i] = max(graph.degree[i] - gone, inside)
        else:
            graph.degree[i] = min(graph.degree[i] + inside, left - graph.weight[i])
        _insert(by_degree, i, graph.degree[i])
        least = min(least, graph.degree[i])
    return least


@inlined
def _compact(graph: _Graph, eliminated: Index, free: int) -> int:
    """Move the lists of the elements that are not absorbed up to `free`. Returns their end."""
    for node in eliminated:
        if graph.absorber[node] == node:
            places = _places(graph, node)
            graph.first[node] = free
            for place in places:
                graph.lists[free] = graph.lists[place]
                free += 1
    return free


@inlined
def _current(graph: _Graph, node: int) -> int:
    """The node itself or, for an element that has been absorbed, the one that now stands for it."""
    absorber = graph.absorber
    while absorber[node] != _NONE and absorber[node] != node:
        absorber[node] = absorber[absorber[node]]
        node = absorber[node]
    return node


@inlined
def _places(graph: _Graph, node: int) -> range:
    return range(graph.first[node], graph.first[node] + graph.length[node])


@inlined
def _append(graph: _Graph, node: int, neighbour: int) -> None:
    graph.lists[graph.first[node] + graph.length[node]] = neighbour
    graph.length[node] += 1


@inlined
def _insert(buckets: _Buckets, i: int, key: int) -> None:
    after = buckets.head[key]
    buckets.following[i] = after
    buckets.preceding[i] = _NONE
    buckets.head[key] = i
    if after != _NONE:
        buckets.preceding[after] = i


@inlined
def _remove(buckets: _Buckets, i: int, key: int) -> None:
    before = buckets.preceding[i]
    after = buckets.following[i]
    if before == _NONE:
        buckets.head[key] = after
    else:
        buckets.following[before] = after
    if after != _NONE:
        buckets.preceding[after] = before
