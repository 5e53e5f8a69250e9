"""Symbolic factorisation: the elimination tree of a pattern, and its fill.

A pattern is a pair ``starts`` and ``indices``, as in compressed rows or columns.
"""

from .._native.datatypes import Ints
from .._native.kernels import entry_point

NONE = -1


@entry_point
def elimination_tree(n: int, starts: Ints, indices: Ints, parent: Ints, ancestor: Ints) -> None:
    """For a symmetric pattern: the parent of column j is the first row below j in the factor."""
    for i in range(n):
        parent[i] = ancestor[i] = NONE
        for p in range(starts[i], starts[i + 1]):
            j = indices[p]
            while NONE < j < i:  # climb to the root so far, shortening the path on the way
                above, ancestor[j] = ancestor[j], i
                if above == NONE:
                    parent[j] = i
                j = above


@entry_point
def postorder(n: int, parent: Ints, position: Ints, space: Ints) -> None:
    """Number the tree so that each subtree is consecutive, with its root last."""
    for j in range(n):
        space[j] = 1
    for j in range(n):
        if parent[j] != NONE:
            space[parent[j]] += space[j]
    free = n
    for j in range(n - 1, -1, -1):  # space turns from a subtree's size into the end of its room
        size = space[j]
        if parent[j] == NONE:
            position[j], free = free - 1, free - size
        else:
            position[j] = space[parent[j]] - 1
            space[parent[j]] -= size
        space[j] = position[j]


@entry_point
def visit_fill(
    n: int,
    starts: Ints,
    indices: Ints,
    node_of: Ints,
    parent: Ints,
    seen: Ints,
    cursor: Ints,
    rows: Ints,
    is_listing: bool,
) -> None:
    """Count, or list in ascending order, the rows of the factor below each node of the tree.

    Row i has entries in the nodes that lie on the paths from its own entries up to its own node.
    """
    for i in range(n):
        seen[node_of[i]] = i
        for p in range(starts[i], starts[i + 1]):
            if indices[p] >= i:
                continue
            node = node_of[indices[p]]
            while seen[node] != i:
                seen[node] = i
                if is_listing:
                    rows[cursor[node]] = i
                cursor[node] += 1
                node = parent[node]


@entry_point
def heights(n: int, parent: Ints, height: Ints) -> None:
    """Above the leaves of the tree, given zeros. Columns of equal height are independent."""
    for j in range(n):
        if parent[j] != NONE:
            height[parent[j]] = max(height[parent[j]], height[j] + 1)


@entry_point
def unsymmetric_fill(
    n: int,
    starts: Ints,
    indices: Ints,
    lower_starts: Ints,
    lower: Ints,
    upper_starts: Ints,
    upper: Ints,
    seen: Ints,
    most: int,
) -> int:
    """List the rows in each column of L and of U, unsorted. Count the multiply-adds, up to most.

    A column has its own entries, and those of column k of L for each entry k above its diagonal.
    """
    operations = below = above = 0
    for j in range(n):
        seen[j], followed = j, above
        rows, first, last = indices, starts[j], starts[j + 1]
        while True:
            for p in range(first, last):
                i = rows[p]
                if seen[i] != j and i < j:
                    upper[above], above = i, above + 1
                elif seen[i] != j:
                    lower[below], below = i, below + 1
                seen[i] = j
            if followed == above:
                break
            k, followed = upper[followed], followed + 1
            rows, first, last = lower, lower_starts[k], lower_starts[k + 1]
            operations += last - first
        lower_starts[j + 1], upper_starts[j + 1] = below, above
        if operations > most:
            break
    return operations
