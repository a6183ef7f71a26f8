"""Orders a block so that few values wait in registers.

A jaxpr finishes one operation for every class before it begins the next. In that order most
values spill, and LLVM's register allocator takes longer than all the rest of compiling.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from .program import Buffer, Node


def scheduled(nodes: Sequence[Node], uses: Mapping[Node, int]) -> Iterator[Node]:
    """Nothing moves across a loop or a loop's test."""
    start = 0
    for end, node in enumerate(nodes):
        if node.op in ("loop", "test"):
            yield from _depth_first(nodes[start:end], uses)
            yield node
            start = end + 1
    yield from _depth_first(nodes[start:], uses)


def _prerequisites(nodes: Sequence[Node]) -> dict[Node, list[Node]]:
    """Each node's operands among these, and the earlier loads and stores that it could upset."""
    needs: dict[Node, list[Node]] = {}
    touched: dict[Buffer, dict[int | None, list[Node]]] = defaultdict(lambda: defaultdict(list))
    written = {node.detail[0] for node in nodes if node.op == "store"}
    for node in nodes:
        needs[node] = [arg for arg in node.args if arg in needs]
        if node.op in ("load", "store") and node.detail[0] in written:
            (buffer, offset), index = node.detail, node.args[0].value
            place, places = None if index is None else offset, touched[buffer]
            earlier = places.values() if place is None else (places[place], places[None])
            needs[node] += [x for group in earlier for x in group if "store" in (x.op, node.op)]
            if place is None and node.op == "store":
                places.clear()
            places[place].append(node)
    return needs


def _depth_first(nodes: Sequence[Node], uses: Mapping[Node, int]) -> list[Node]:
    """Each result in turn; but whatever frees a register is done as soon as it can be."""
    needs, readers = _prerequisites(nodes), defaultdict(list)
    for node, earlier in needs.items():
        for other in earlier:
            readers[other].append(node)
    missing = {node: len(earlier) for node, earlier in needs.items()}
    unread = {arg: uses[arg] for node in nodes for arg in node.args}
    done: dict[Node, None] = {}
    waiting = [node for node in reversed(nodes) if node not in readers]
    while waiting:
        if (node := waiting[-1]) in done:
            waiting.pop()
        elif missing[node]:
            waiting += reversed(needs[node])
        else:
            done[waiting.pop()] = None
            for reader in readers[node]:
                missing[reader] -= 1
            freed = [node]
            for arg in node.args:
                unread[arg] -= 1
                if unread[arg] == 1:
                    freed.append(arg)
            waiting += [
                reader
                for value in freed
                for reader in readers[value]
                if not missing[reader] and (reader.op == "store" or unread.get(value) == 1)
            ]
    return list(done)
