"""Grouping the columns of a pattern by greedy colouring, as Curtis, Powell and Reid do."""

from .._native.datatypes import Ints
from .._native.kernels import entry_point

NONE = -1


@entry_point
def colour_columns(
    n: int,
    column_starts: Ints,
    rows: Ints,
    row_starts: Ints,
    columns: Ints,
    colours: Ints,
    taken_by: Ints,
) -> None:
    """Give each column the first colour that no column sharing a row with it has."""
    for j in range(n):
        taken_by[j] = NONE
    for j in range(n):
        for p in range(column_starts[j], column_starts[j + 1]):
            for q in range(row_starts[rows[p]], row_starts[rows[p] + 1]):
                if columns[q] < j:
                    taken_by[colours[columns[q]]] = j
        colour = 0
        while taken_by[colour] == j:
            colour += 1
        colours[j] = colour


@entry_point
def distribute(count: int, keys: Ints, values: Ints, cursors: Ints, result: Ints) -> None:
    """The last pass of a counting sort."""
    for k in range(count):
        result[cursors[keys[k]]] = values[k]
        cursors[keys[k]] += 1
