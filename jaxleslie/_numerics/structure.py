"""What the scalar form of a step shows about it, whatever the values of its parameters."""

import operator
from functools import reduce

import numpy as np

from .scalar_program import ScalarProgram

# Operations that give zero when their first operand is zero, and when all operands are.
FOLLOW_FIRST = frozenset({"abs", "convert_element_type", "div", "neg", "sqrt", "square"})
FOLLOW_ALL = frozenset({"add", "add_any", "sub", "max", "min"})


def _as_matrix(masks: list[int], rows: np.ndarray, size: int) -> np.ndarray:
    return np.array([[masks[row] >> j & 1 for j in range(size)] for row in rows], dtype=bool)


def jacobian_pattern(program: ScalarProgram) -> np.ndarray:
    """The entries that can be non-zero, for a program from (state, tangent, …) to the next two."""
    masks = [0] * len(program.nodes)
    for bit, source in enumerate(program.inputs[1]):
        masks[source] = 1 << bit
    for number, node in enumerate(program.nodes):
        masks[number] |= reduce(operator.or_, (masks[operand] for operand in node.operands), 0)
    return _as_matrix(masks, program.outputs[1], len(program.inputs[1]))


def _feeding(program: ScalarProgram) -> np.ndarray:
    """Entry (i, j): whether class j alone can give rise to class i. Crowding does not count."""
    size = len(program.inputs[0])
    masks = [0 if node.constant == 0 else (1 << size) - 1 for node in program.nodes]
    for bit, source in enumerate(program.inputs[0]):
        masks[source] = 1 << bit
    for number, node in enumerate(program.nodes):
        name, given = node.primitive and node.primitive.name, [masks[k] for k in node.operands]
        if name == "mul":
            masks[number] = given[0] & given[1]
        elif name in FOLLOW_FIRST:
            masks[number] = given[0]
        elif name in FOLLOW_ALL or name == "select_n":
            masks[number] = reduce(operator.or_, given[name == "select_n" :])
    return _as_matrix(masks, program.outputs[0], size)


def _reach(links: np.ndarray) -> np.ndarray:
    """Which classes lead to which, in one step or more."""
    while ((longer := links | (links.astype(float) @ links > 0)) != links).any():
        links = longer
    return links


def populations(program: ScalarProgram, pattern: np.ndarray) -> np.ndarray:
    """Masks (populations, classes) of the life cycles that never give rise to each other.

    Classes that are merely cut off are none: they must loop, or be one that feels the others.
    """
    feeds = _feeding(program)
    between = ~np.eye(len(feeds), dtype=bool)
    loops = _reach(feeds & between).diagonal()
    feels = feeds.diagonal() & (pattern & between).any(axis=1)
    groups = np.unique(_reach(feeds | feeds.T | ~between), axis=0)[::-1]
    return groups[[(loops if group.sum() > 1 else feels)[group].any() for group in groups]]
