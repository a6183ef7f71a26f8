"""Rewrites a traced function of small arrays as a list of scalar operations.

`vmap` puts the batch axis first, so XLA's inner loops run over a handful of classes and
vectorise badly. As scalars, every value becomes one contiguous vector of cells, whichever way
the model was written; products with the zeros of a matrix vanish, and the sparsity of the
Jacobian can be read off. A function that does not fit raises `Unsupported`, and the caller
uses `vmap`.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

# Rewriting gives up at these sizes, which it reaches in a fraction of a second.
MAX_OPERATIONS = 40_000
MAX_ARRAY_SIZE = 300_000

ELEMENTWISE = frozenset(
    "abs add add_any and atan atan2 cbrt ceil clamp convert_element_type cos cosh digamma div eq "  # noqa: SIM905
    "erf erfc exp exp2 expm1 floor ge gt integer_pow is_finite le lgamma log log1p logistic lt "
    "max min mul ne neg not or pow rem round rsqrt select_n sign sin sinh sqrt square sub tan "
    "tanh xor".split()
)
TAKES_SCALARS = (lax.add_p, lax.mul_p, lax.sub_p, lax.div_p)
CALLS = frozenset({"jit", "pjit", "closed_call", "custom_jvp_call", "checkpoint"})
REDUCTIONS = {
    "reduce_sum": lax.add_p,
    "reduce_prod": lax.mul_p,
    "reduce_max": lax.max_p,
    "reduce_min": lax.min_p,
    "reduce_and": lax.and_p,
    "reduce_or": lax.or_p,
}
RUNNING = {"cumsum": lax.add_p, "cumprod": lax.mul_p}
# Positions of the operands that hold data; the others are indices, and must be constant.
INDEXING = {
    "gather": (0,),
    "scatter": (0, 2),
    "dynamic_slice": (0,),
    "dynamic_update_slice": (0, 1),
    "pad": (0, 1),
}
FOLDS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "eq": np.equal,
    "lt": np.less,
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
    "convert_element_type": lambda value: value,
}


class Unsupported(Exception):
    """The function has no scalar form, or none of a useful size."""


class Node(NamedTuple):
    """An operation on earlier nodes, a constant, or (with neither) an input."""

    primitive: Any = None
    params: Any = None
    operands: tuple[int, ...] = ()
    constant: Any = None


def _broadcast_in_dim(array: np.ndarray, params: dict[str, Any]) -> np.ndarray:
    shape = np.ones(len(params["shape"]), dtype=int)
    shape[list(params["broadcast_dimensions"])] = array.shape
    return np.broadcast_to(array.reshape(shape), params["shape"])


def _slice(array: np.ndarray, params: dict[str, Any]) -> np.ndarray:
    strides = params["strides"] or (1,) * array.ndim
    return array[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]


REARRANGEMENTS: dict[str, Callable[[list[np.ndarray], dict[str, Any]], Any]] = {
    "broadcast_in_dim": lambda x, p: _broadcast_in_dim(x[0], p),
    "concatenate": lambda x, p: np.concatenate(x, p["dimension"]),
    "copy": lambda x, p: x[0],
    "reshape": lambda x, p: (
        x[0].transpose(p["dimensions"] or range(x[0].ndim)).reshape(p["new_sizes"])
    ),
    "rev": lambda x, p: np.flip(x[0], p["dimensions"]),
    "slice": lambda x, p: _slice(x[0], p),
    "split": lambda x, p: np.split(x[0], np.cumsum(p["sizes"])[:-1], p["axis"]),
    "squeeze": lambda x, p: x[0].squeeze(p["dimensions"]),
    "stack": lambda x, p: np.stack(x, p["axis"]),
    "stop_gradient": lambda x, p: x[0],
    "tile": lambda x, p: np.tile(x[0], p["reps"]),
    "transpose": lambda x, p: x[0].transpose(p["permutation"]),
    "unstack": lambda x, p: list(np.moveaxis(x[0], p["axis"], 0)),
}


def _eagerly(equation: Any, operands: Sequence[np.ndarray], **changes: Any) -> np.ndarray:
    with jax.core.eval_context():
        arrays = map(jnp.asarray, operands)
        return np.asarray(equation.primitive.bind(*arrays, **{**equation.params, **changes}))


class ScalarProgram:
    """`inputs` and `outputs` hold node numbers, shaped like the function's own arrays.

    `operations` counts the scalar operations left, and `array_operations` those that the
    function's arithmetic on whole arrays amounts to.
    """

    def __init__(self, traced: Any) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Any, int] = {}
        self.operations = self.array_operations = 0
        self.inputs = [self._new_input(aval.shape) for aval in traced.in_avals]
        self.outputs = self._call(traced, self.inputs)

    def evaluate(self, known: dict[int, Any], targets: Sequence[int]) -> dict[int, Any]:
        """Extend `known` by whatever the targets need and the known values determine."""
        needed = set(targets)
        for number in range(len(self.nodes) - 1, -1, -1):
            if number in needed and number not in known:
                needed.update(self.nodes[number].operands)
        values = dict(known)
        for number in sorted(needed - known.keys()):
            node = self.nodes[number]
            if node.constant is not None:
                values[number] = node.constant
            elif node.operands and all(operand in values for operand in node.operands):
                operands = [values[operand] for operand in node.operands]
                shape = np.broadcast_shapes(*map(np.shape, operands))
                fitting = (shape, ()) if node.primitive in TAKES_SCALARS else (shape,)
                operands = [
                    value if np.shape(value) in fitting else jnp.broadcast_to(value, shape)
                    for value in operands
                ]
                values[number] = node.primitive.bind(*operands, **node.params)
        return values

    def _new_input(self, shape: tuple[int, ...]) -> np.ndarray:
        first, size = len(self.nodes), int(np.prod(shape))
        self.nodes += [Node()] * size
        return np.arange(first, first + size).reshape(shape)

    def _intern(self, key: Any, node: Node) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self.nodes)
            self.nodes.append(node)
            self.operations += bool(node.operands)
            if self.operations > MAX_OPERATIONS:
                raise Unsupported
        return self._numbers[key]

    def _constants(self, values: Any, dtype: Any) -> np.ndarray:
        if np.size(values) > MAX_ARRAY_SIZE or not jnp.issubdtype(dtype, np.generic):
            raise Unsupported
        array = np.asarray(values).astype(dtype)
        bits, places = np.unique(array.ravel().view(f"V{array.itemsize}"), return_inverse=True)
        numbers = [
            self._intern((v.dtype, v.tobytes()), Node(constant=v)) for v in bits.view(array.dtype)
        ]
        return np.array(numbers, dtype=int)[places].reshape(array.shape)

    def _values(self, numbers: np.ndarray, dtype: Any) -> np.ndarray | None:
        distinct, places = np.unique(numbers.ravel(), return_inverse=True)
        values = [self.nodes[number].constant for number in distinct]
        if any(value is None for value in values):
            return None
        return np.array(values, dtype=dtype)[places].reshape(numbers.shape)

    def _apply(self, primitive: Any, params: dict[str, Any], *operands: int) -> int:
        constants = [self.nodes[operand].constant for operand in operands]
        name = primitive.name
        if name in FOLDS and all(constant is not None for constant in constants):
            value = np.asarray(FOLDS[name](*constants))
            return int(self._constants(value, params.get("new_dtype", value.dtype)))
        if name in ("mul", "add", "add_any"):
            for this, other in ((0, 1), (1, 0)):
                if constants[this] == (1 if name == "mul" else 0):
                    return operands[other]
                if name == "mul" and constants[this] == 0:
                    return operands[this]
        elif (name == "sub" and constants[1] == 0) or (name == "div" and constants[0] == 0):
            return operands[0]
        elif name == "select_n" and (constants[0] is not None or len(set(operands[1:])) == 1):
            return operands[1 + int(constants[0] or 0)]
        key = (name, repr(params), operands)
        return self._intern(key, Node(primitive, params, operands))

    def _binary(self, primitive: Any) -> Callable[[int, int], int]:
        example = True if primitive in (lax.and_p, lax.or_p) else np.float32(1)
        # A traced example supplies whatever parameters this JAX version gives the primitive.
        operation = getattr(
            lax, {"and": "bitwise_and", "or": "bitwise_or"}.get(primitive.name, primitive.name)
        )
        params = jax.make_jaxpr(operation)(example, example).eqns[0].params
        return cache(lambda left, right: self._apply(primitive, params, int(left), int(right)))

    def _call(self, traced: Any, arguments: list[np.ndarray]) -> list[np.ndarray]:
        jaxpr = getattr(traced, "jaxpr", traced)
        arrays = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=True):
            if isinstance(value, jax.core.Tracer):
                raise Unsupported
            arrays[variable] = self._constants(value, variable.aval.dtype)

        def read(variable: Any) -> np.ndarray:
            if isinstance(variable, core.Literal):
                return self._constants(variable.val, cast(Any, variable.aval).dtype)
            return arrays[variable]

        for equation in jaxpr.eqns:
            if any(np.prod(out.aval.shape) > MAX_ARRAY_SIZE for out in equation.outvars):
                raise Unsupported
            results = self._equation(equation, [read(variable) for variable in equation.invars])
            if not equation.primitive.multiple_results:
                results = [results]
            arrays.update(zip(equation.outvars, map(np.asarray, results), strict=True))
        return [read(variable) for variable in jaxpr.outvars]

    def _equation(self, equation: Any, operands: list[np.ndarray]) -> Any:
        name, params = equation.primitive.name, equation.params
        if name in CALLS:
            return self._call(params.get("jaxpr") or params["call_jaxpr"], operands)
        if name in REARRANGEMENTS:
            return REARRANGEMENTS[name](operands, params)
        aval = equation.outvars[0].aval
        if name == "iota":
            axis = params["dimension"]
            return self._constants(np.indices(aval.shape)[axis], aval.dtype)
        values = [
            self._values(numbers, variable.aval.dtype)
            for numbers, variable in zip(operands, equation.invars, strict=True)
        ]
        if name in ELEMENTWISE:
            constants = [value for value in values if value is not None]
            if len(constants) == len(values):
                folded = FOLDS[name](*constants) if name in FOLDS else _eagerly(equation, constants)
                return self._constants(folded, aval.dtype)
            self.array_operations += aval.size
            # Most entries of a projection matrix are the same zero, and are looked at once.
            apply = cache(partial(self._apply, equation.primitive, params))
            scalars = (array.ravel().tolist() for array in np.broadcast_arrays(*operands))
            return np.array(list(map(apply, *scalars)), dtype=int).reshape(aval.shape)
        if name in INDEXING or name == "scatter-add":
            return self._index(equation, operands, values)
        if name in REDUCTIONS and operands[0].size:
            axes = list(params["axes"])
            rows = np.moveaxis(operands[0], axes, range(-len(axes), 0)).reshape(*aval.shape, -1)
            combine = self._binary(REDUCTIONS[name])
            return np.apply_along_axis(lambda row: reduce(combine, row), -1, rows)
        if name in RUNNING:
            order = slice(None, None, -1 if params["reverse"] else 1)
            running = np.frompyfunc(self._binary(RUNNING[name]), 2, 1).accumulate
            return np.apply_along_axis(
                lambda row: running(row[order].astype(object))[order].astype(int),
                params["axis"],
                operands[0],
            )
        if name == "dot_general" and all(v.aval.dtype == aval.dtype for v in equation.invars):
            return self._dot(operands, params["dimension_numbers"], aval)
        raise Unsupported

    def _index(self, equation: Any, operands: list[np.ndarray], values: list[Any]) -> np.ndarray:
        """Let JAX index the node numbers themselves, so that its edge cases carry over."""
        name, dtype = equation.primitive.name, equation.outvars[0].aval.dtype
        data = INDEXING.get(name, (0, 2))
        if any(value is None for place, value in enumerate(values) if place not in data):
            raise Unsupported
        if name == "scatter-add":
            return self._scatter_add(equation, operands, values[1])
        arrays = [
            operands[place].astype(np.int32) if place in data else value
            for place, value in enumerate(values)
        ]
        changes: dict[str, Any] = {"fill_value": -1} if name == "gather" else {}
        if name == "scatter":
            changes = {"update_jaxpr": None, "update_consts": ()}
        numbers = _eagerly(equation, arrays, **changes)
        if (numbers < 0).any() or not jnp.issubdtype(dtype, np.generic):
            raise Unsupported
        return numbers.astype(int)

    def _scatter_add(
        self, equation: Any, operands: list[np.ndarray], indices: np.ndarray
    ) -> np.ndarray:
        target, _, updates = operands
        mode, layout = equation.params["mode"], equation.params["dimension_numbers"]

        def destinations(places: jax.Array) -> jax.Array:
            # The transpose of adding updates into an array reads back where each one went.
            def add(values: jax.Array) -> jax.Array:
                return lax.scatter_add(jnp.zeros_like(places), indices, values, layout, mode=mode)

            return jax.vjp(add, jnp.zeros(updates.shape, places.dtype))[1](places)[0]

        places = np.arange(1, target.size + 1, dtype=np.float32).reshape(target.shape)
        with jax.core.eval_context():
            landed = np.asarray(jax.jit(destinations)(places)).astype(int)
        result, add = target.flatten(), self._binary(lax.add_p)
        for place, update in zip(landed.flat, updates.flat, strict=True):
            if place:
                result[place - 1] = add(result[place - 1], update)
        return result.reshape(target.shape)

    def _dot(self, operands: list[np.ndarray], dimension_numbers: Any, aval: Any) -> np.ndarray:
        arranged = []
        for array, contracted, batch in zip(operands, *dimension_numbers, strict=True):
            free = [axis for axis in range(array.ndim) if axis not in (*contracted, *batch)]
            groups = (list(batch), free, list(contracted))
            sizes = [int(np.prod([array.shape[axis] for axis in group])) for group in groups]
            arranged.append(array.transpose([*batch, *free, *contracted]).reshape(sizes).tolist())
        if (products := operands[0].size * sizes[1]) > 10 * MAX_ARRAY_SIZE:
            raise Unsupported
        self.array_operations += products
        add, multiply = self._binary(lax.add_p), self._binary(lax.mul_p)
        zero = int(self._constants(0, aval.dtype))
        numbers = [
            reduce(add, map(multiply, row, column), zero)
            for rows, columns in zip(*arranged, strict=True)
            for row in rows
            for column in columns
        ]
        return np.array(numbers, dtype=int).reshape(aval.shape)
