"""What a flat scalar program of a step shows about it, whatever the values of its parameters.

Sets of classes are held as the bits of an integer.
"""

import operator
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._compiler.program import Node, Program

# Operations that give zero when their first operand is zero, and when all operands are.
FOLLOW_FIRST = frozenset(
    {"abs", "convert", "copy", "div", "expm1", "log1p", "neg", "pow", "sqrt", "tanh"}
)
FOLLOW_ALL = frozenset({"add", "sub", "max", "min"})
# Beyond this rank, or a third of the classes, dense algebra is as quick and more accurate.
MAX_RANK = 6
# A value counts as shared if it reaches this many classes. Which suits a model is found by trial.
REACHES = (2, 3, 4, 6)


def _as_matrix(masks: Sequence[int], size: int) -> np.ndarray:
    packed = b"".join(mask.to_bytes(size // 8 + 1, "little") for mask in masks)
    rows = np.frombuffer(packed, np.uint8).reshape(len(masks), -1)
    return np.unpackbits(rows, axis=1, count=size, bitorder="little").astype(bool)


def dependence(
    program: Program, inputs: np.ndarray, outputs: np.ndarray, cut: Collection[Node] = ()
) -> np.ndarray:
    """Entry (i, j): whether output i depends on input j, other than through the nodes `cut`."""
    masks = {node: 1 << bit for bit, node in enumerate(inputs) if node not in cut}
    for node in program.root.nodes:
        if node.args and node not in cut:
            masks[node] = masks.get(node.args[0], 0)
            for arg in node.args[1:]:
                masks[node] |= masks.get(arg, 0)
    return _as_matrix([masks.get(node, 0) for node in outputs], len(inputs))


class Chains(NamedTuple):
    """An order of the classes in which all rows of a pattern but the `dense` are bidiagonal."""

    order: tuple[int, ...]
    dense: np.ndarray
    lingers: np.ndarray  # whether the diagonal entry can be non-zero; all three masks by class
    follows: np.ndarray  # the same for the entry before it


def chains(pattern: np.ndarray) -> Chains:
    size = len(pattern)
    others = pattern & ~np.eye(size, dtype=bool)
    sources = others.sum(axis=1)
    # A class that only renews itself would put a zero on the diagonal of Newton's matrix.
    dense = (sources > 1) | ((sources == 0) & pattern.diagonal())
    successor: dict[int, int] = {}
    links = {row: int(others[row].argmax()) for row in np.flatnonzero(sources == 1).tolist()}
    for row in sorted(links, key=lambda row: links[row] != row - 1):  # ageing comes first
        dense[row] = successor.setdefault(links[row], row) != row
    heads = dense | (sources == 0)
    order: dict[int, None] = {}
    for start in (*np.flatnonzero(heads).tolist(), *range(size)):
        if start not in order:
            dense[start] |= not heads[start]  # a ring is opened at its first class
            link: int | None = start
            while link is not None and link not in order:
                order[link] = None
                link = successor.get(link)
    return Chains(tuple(order), dense, pattern.diagonal() & ~dense, (sources == 1) & ~dense)


def _widely_felt(
    origin: dict[Node, Node], visible: Collection[Node], outputs: np.ndarray, reach: int
) -> list[Node]:
    """Going backwards, each origin that reaches so many outputs by no later such origin."""
    reached: dict[Node, int] = defaultdict(int)
    for bit, node in enumerate(outputs):
        reached[origin.get(node, node)] |= 1 << bit
    found = []
    for node in reversed(origin):
        if origin[node] is not node:
            continue
        # A class ordinarily reaches itself, the next class and the newborn.
        if node in visible and reached[node].bit_count() >= reach + (0 if node.args else 2):
            found.append(node)
            continue
        for arg in node.args:
            if arg in origin:
                reached[origin[arg]] |= reached[node]
    return found[::-1]


def _origins(program: Program, state: np.ndarray) -> dict[Node, Node]:
    """All functions of one total, such as each class's response to it, have it as their origin."""
    origin = {node: node for node in state}
    for node in program.root.nodes:
        if sources := {origin[arg] for arg in node.args if arg in origin}:
            origin[node] = sources.pop() if len(sources) == 1 else node
    return origin


def _linear(program: Program, state: np.ndarray, varying: Collection[Node]) -> set[Node]:
    """The values that are affine in the state, when all but the `varying` are held fixed."""
    linear = {node for node in state if node in varying}
    for node in program.root.nodes:
        places = [k for k, arg in enumerate(node.args) if arg in varying]
        if node in varying and linear.issuperset(node.args[k] for k in places):
            allowed = {"mul": ([0], [1]), "div": ([0],), "select": ([1], [2], [1, 2])}
            if not places or node.op in ("add", "sub", "neg") or places in allowed.get(node.op, ()):
                linear.add(node)
    return linear


def one_measure(program: Program, state: np.ndarray, outputs: np.ndarray) -> Node | None:
    """A weighted total x for which the step is A(x) n + b(x), if there is one."""
    origin = _origins(program, state)
    linear, shifted = _linear(program, state, origin), set[Node]()
    for node in program.root.nodes:
        adds_a_constant = node.op in ("add", "sub") and not origin.keys() >= set(node.args)
        if node in linear and (adds_a_constant or not shifted.isdisjoint(node.args)):
            shifted.add(node)
    bent = {origin[node] for node in origin if node not in linear} & linear
    # In (1 − x) y either would do, but x is the density.
    factors = [a for node in origin if node.op == "mul" and node not in linear for a in node.args]
    factors = sorted((a for a in factors if a in linear), key=lambda a: a not in shifted)
    for total in list(bent)[:1] or [origin[factor] for factor in factors[:2]]:
        varying = {node for node in origin if origin[node] is not total}
        if _linear(program, state, varying) >= varying.intersection(outputs):
            return total
    return None


def shared_totals(
    program: Program, state: np.ndarray, outputs: np.ndarray, visible: Collection[Node]
) -> list[Node] | None:
    """The `visible` values that, held fixed, leave the Jacobian of least rank; None if dense."""
    origin = _origins(program, state)
    best, least = None, most_rank(len(state)) + 1
    tried = [[], *(_widely_felt(origin, visible, outputs, reach) for reach in REACHES)]
    for totals in dict.fromkeys(map(tuple, tried)):
        if len(totals) < least:
            rank = len(totals) + chains(dependence(program, state, outputs, totals)).dense.sum()
            if 0 < rank < least:
                best, least = list(totals), rank
    return best


def most_rank(size: int) -> int:
    return int(np.clip(size // 3, 1, MAX_RANK))


def feeding(
    program: Program, state: np.ndarray, outputs: np.ndarray, signed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether class j alone can give rise to class i, as entry (i, j). Crowding does not count.

    Also which classes gain or lose by a meeting of two, as in infection and predation.
    """
    meetings: set[Node] = set()
    everyone = (1 << len(state)) - 1
    masks = {node: everyone if signed[bit] else 1 << bit for bit, node in enumerate(state)}
    ones: dict[Node, int] = {}  # with which class alone a node is 1, as in 1 − exp(−x)

    def mask(node: Node) -> int:
        return masks.get(node, 0 if node.value == 0 else everyone)

    def one(node: Node) -> int:
        return ones.get(node, everyone if node.value == 1 else 0)

    for node in program.root.nodes:
        if node.op == "mul":
            masks[node] = mask(node.args[0]) & mask(node.args[1])
        elif node.op in FOLLOW_FIRST:
            masks[node] = mask(node.args[0])
        elif node.op in FOLLOW_ALL or node.op == "select":
            masks[node] = reduce(operator.or_, map(mask, node.args[node.op == "select" :]))
        match node.op, node.args:
            case "exp", (x,):
                ones[node] = everyone & ~mask(x)
            case "pow", (x, power):
                ones[node] = one(x) | everyone & ~mask(power)
            case "mul" | "div", (x, y):
                ones[node] = one(x) & one(y)
            case "add", (x, y):
                ones[node] = one(x) & ~mask(y) | one(y) & ~mask(x)
            case "sub", (x, y):
                ones[node] = one(x) & ~mask(y)
                masks[node] &= ~(one(x) & one(y))
        is_meeting = node.op == "mul" and not mask(node) and all(map(mask, node.args))
        if is_meeting or (node in masks and not meetings.isdisjoint(node.args)):
            meetings.add(node)
    feeds = _as_matrix([mask(node) for node in outputs], len(state)) & ~signed & ~signed[:, None]
    return feeds, np.array([node in meetings for node in outputs]) & ~signed


def _reach(links: np.ndarray) -> np.ndarray:
    """Which classes lead to which, in one step or more."""
    while ((longer := links | (links.astype(float) @ links > 0)) != links).any():
        links = longer
    return links


def populations(feeds: np.ndarray, depends: np.ndarray) -> np.ndarray:
    """Masks (populations, classes) of the life cycles that never give rise to each other.

    Classes that are merely cut off are none: they must loop, or be one that feels the others.
    """
    between = ~np.eye(len(feeds), dtype=bool)
    loops = _reach(feeds & between).diagonal()
    feels = feeds.diagonal() & (depends & between).any(axis=1)
    groups = np.unique(_reach(feeds | feeds.T | ~between), axis=0)[::-1]
    return groups[[(loops if group.sum() > 1 else feels)[group].any() for group in groups]]
