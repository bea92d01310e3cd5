"""What an expression means: its names resolved, and its tree walked with the form algebra."""

import ast
import functools
import math
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..errors import FormError, InputError, located, unknown
from ..fields.function import Function
from ..forms import effort, scope
from ..forms.at import At
from ..forms.dual import Dual, TwoSided
from ..forms.expression import Expression, broadcast, lift, where
from ..forms.math_function import MathFunction
from ..forms.sampling import coordinates
from ..forms.time import time_variable
from ..forms.varying import present_varying
from .extent import MOST_OPERATIONS, Orders, check_shape, stacked
from .library import Callee, Library
from .syntax import Syntax, Tree, checked_name, indices_of, is_number, name_of_node
from .vocabulary import FUNCTIONS

_AXES = {"x": 0, "y": 1, "z": 2}
_CONSTANTS = {"pi": math.pi, "\N{GREEK SMALL LETTER PI}": math.pi}
_GEOMETRY = ("normal", "h")
RESERVED_NAMES = (*_CONSTANTS, *_GEOMETRY)
_CLOCK = "the clock"  # No name can be this.
_LONGEST_CHAIN = 40
_TOO_DEEP = "the expression and its parameters are nested too deeply"


def _product(left: Expression, right: Expression) -> Any:
    if left.ndim > 1 and right.ndim > 1:
        raise FormError("* between matrices could mean several things; write @ or inner")
    return left * right


def _power(base: Expression, exponent: Expression) -> Any:
    if base.ndim > 1:
        raise FormError("a power of a matrix could mean several things; write @, inv or inner")
    return base**exponent


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: _product, ast.Div: operator.truediv,
    ast.Pow: _power, ast.Mod: operator.mod, ast.MatMult: operator.matmul,
    ast.UAdd: operator.pos, ast.USub: operator.neg,
    ast.Not: np.logical_not, ast.And: np.logical_and, ast.Or: np.logical_or,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip


def _are_close(left: Expression, right: Expression) -> Expression:
    """To within a millionth of their range, as a mesh file's few digits ask."""
    values = np.concatenate([np.ravel(np.asarray(side)) for side in (left, right)])
    values = values[np.isfinite(values)]
    slack = 1e-6 * np.ptp(values) + 1e-14 * np.abs(values).max() if values.size else 0.0
    return lift(abs(left - right) <= slack)


TOLERANT: dict[type, Callable[..., Any]] = {
    **_OPERATORS,
    ast.Eq: _are_close,
    ast.NotEq: lambda a, b: ~_are_close(a, b),
    ast.LtE: lambda a, b: (a < b) | _are_close(a, b),
    ast.GtE: lambda a, b: (a > b) | _are_close(a, b),
    ast.Lt: lambda a, b: (a < b) & ~_are_close(a, b),
    ast.Gt: lambda a, b: (a > b) & ~_are_close(a, b),
}
"""For conditions on all points of a mesh at once, in which round-off must not decide."""

Lookup = Callable[[str], Any]


def parsed(value: Any) -> Tree:
    """A number, an expression, or nested lists of these."""
    if isinstance(value, str):
        return Syntax(value)
    if isinstance(value, list) and value:
        return [parsed(item) for item in value]
    if not is_number(value):
        raise InputError(
            f"expected a finite number, an expression in quotes, or a list of these, not {value!r}"
        )
    return float(value)


class Parameters:
    """A file's named expressions. They may use each other, and whatever the place of use offers."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.trees: dict[str, Tree] = {}
        for name, value in table.items():
            with located(f"parameters.{name}"):
                self.trees[checked_name(name)] = parsed(value)
        self.used: set[str] = set()
        self.library = Library()
        self.called: list[MathFunction] = []
        """The plugins' functions that formulas use."""
        self.dim = 0
        """The number of coordinates, once the mesh is known."""
        self.timed = False
        """Whether t is the time."""
        self.swept: str | None = None
        """The parameter of a sweep. It reaches the forms and boundary values as a time would."""
        self.inputs: set[str] = set()
        """The parameters and data by which gradients are taken."""
        self.data: dict[str, Function] = {}
        """Fields from files, once the mesh is known."""
        self.history: dict[str, object] = {}
        """The history variables, which go wherever the fields do."""

    @property
    def clock(self) -> str | None:
        """The name of what changes from step to step."""
        return "t" if self.timed else self.swept

    def given_names(self) -> list[str]:
        """What every expression may use: the coordinates, the time and the data."""
        axes = [name for name, axis in _AXES.items() if axis < self.dim]
        placed = [*axes, "X", "dim", *["t"] * self.timed, *self.data] if self.dim else []
        return [*placed, self.swept] if self.swept else placed

    def formula(
        self, value: Any, names: Collection[str] = (), functions: Mapping[str, Any] = FUNCTIONS
    ) -> "Formula":
        """`names` are the fields and test functions. With them come the normal and h."""
        formula = Formula(parsed(value), self, names, functions)
        self.used |= formula.parameter_names | (formula.needs & {self.swept})
        self.called += [f for f, _ in formula.callees.values() if isinstance(f, MathFunction)]
        return formula

    def check(self, name: str, names: Collection[str], functions: Mapping[str, Any]) -> None:
        """Refuse a parameter with an unknown name or a circle in it."""
        Formula(self.trees[name], self, names, functions)

    def constant(self, value: Any) -> Any:
        """Numbers, from expressions that do not depend on the place. Whole ones come as int."""
        formula = self.formula(value)
        formula.refuse_inputs()
        if formula.needs - {"dim"}:
            raise InputError(
                f"this must be constant, but it depends on {', '.join(sorted(formula.needs))}"
            )
        with scope.entered(dim=self.dim):
            numbers = np.asarray(formula.evaluate(None, lambda name: None))
        if not np.isfinite(numbers).all():
            raise InputError(f"{value!r} is NaN or infinite")
        whole = np.isrealobj(numbers) and (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53
        return (numbers.astype(int) if whole else numbers).tolist()


class Formula:
    """An expression whose names all exist. `needs` holds those from the place of use."""

    def __init__(
        self,
        tree: Tree,
        parameters: Parameters,
        names: Collection[str],
        functions: Mapping[str, Any],
    ) -> None:
        self.tree, self.parameters, self.functions = tree, parameters, functions
        self._fields = {*names, *parameters.data, *(parameters.history if names else ())}
        self.on_at = {*self._fields, *(_GEOMETRY if names else ())}
        """The names whose values the place of use supplies."""
        self.offered = {*self.on_at, *parameters.given_names()}
        self.operators = _OPERATORS
        self.needs: set[str] = set()
        self.parameter_names: set[str] = set()
        self.callees: dict[str, Callee] = {}
        try:
            self._check(tree, ())
            Orders(parameters.trees, parameters.library.defined).check(tree)
        except RecursionError:
            raise InputError(_TOO_DEEP) from None

    @property
    def inputs(self) -> set[str]:
        """Those of a gradient that it uses."""
        return self.parameters.inputs & (self.parameter_names | self.needs)

    def refuse_inputs(self) -> None:
        """For a place where a gradient would not see them."""
        for name in sorted(self.inputs):
            raise InputError(
                f'this depends on "{name}", which [gradient] cannot follow here. It can in terms, '
                "boundary values, starts and reports"
            )

    def __call__(self, x: Any, time: Any = None) -> Expression:
        """The formula as a function of x, at some time."""
        data = self.parameters.data

        def lookup(name: str) -> Any:
            if name not in data:
                return time
            values = np.moveaxis(data[name](np.asarray(x).T), 0, -1)
            varying = present_varying()
            return varying.sampled(data[name], values) if varying else values

        return self.evaluate(lambda: x, lookup)

    def coefficient(self) -> Any:
        """As Python's calls take it: a function of x, one of (x, t), or a Function."""
        if isinstance(self.tree, Syntax) and self.tree.text.strip() in self.parameters.data:
            return self.parameters.data[self.tree.text.strip()]
        return (lambda x, t: self(x, t)) if self.parameters.clock in self.needs else self

    def keywords(self, fields: Mapping[str, object], time: float | None = None) -> dict[str, Any]:
        """What `in_form` looks for on `at`, under names that cannot hide at.h or an argument."""
        known = {**self.parameters.data, **self.parameters.history, **fields}
        found: dict[str, Any] = {f"field {n}": known[n] for n in self.needs & known.keys()}
        return found if time is None else {**found, "t": time}

    def in_form(self, at: At, unknowns: Mapping[str, Any] = {}) -> Expression:
        """The formula as a form. Names other than `unknowns` are found on `at`."""

        def lookup(name: str) -> Any:
            if name == _CLOCK:
                return at.t
            if name in unknowns:
                return unknowns[name]
            return getattr(at, f"field {name}" if name in self._fields else name)

        return self.evaluate(lambda: at.x, lookup)

    def evaluate(self, x: Callable[[], Any] | None, lookup: Lookup) -> Expression:
        """`x()` gives the coordinates, and `lookup` the other names of the place of use."""
        try:
            with effort.at_most(MOST_OPERATIONS):
                return _Walk(self, x, lookup).tree(self.tree)
        except RecursionError:
            raise InputError(_TOO_DEEP) from None

    def _check(self, tree: Tree, chain: tuple[str, ...]) -> None:
        if isinstance(tree, list):
            for item in tree:
                self._check(item, chain)
        if not isinstance(tree, Syntax):
            return
        known = self.parameters.trees
        for node, called in tree.names():
            name = name_of_node(node)
            if called:
                try:
                    self.callees[name] = self.parameters.library.find(name, self.functions)
                except InputError as error:
                    raise tree.error(node, str(error)) from None
            elif name in chain:
                circle = " -> ".join((*chain[chain.index(name) :], name))
                raise InputError(f"these are defined in a circle: {circle}")
            elif name in known:
                if len(chain) >= _LONGEST_CHAIN:
                    raise InputError(f"parameters may build on each other {_LONGEST_CHAIN} deep")
                if name not in self.parameter_names:
                    with located(f"in the parameter {name}" if len(chain) < 3 else ""):
                        self._check(known[name], (*chain, name))
                    self.parameter_names.add(name)
            elif name in self.offered:
                self.needs.add(name)
            elif name not in _CONSTANTS:
                raise tree.error(
                    node, str(unknown("name", name, {*known, *self.offered, "pi"}, "Known here"))
                )


class _Walk:
    """One evaluation. Each name is worked out once."""

    def __init__(self, formula: Formula, x: Callable[[], Any] | None, lookup: Lookup) -> None:
        self.formula, self.x, self.lookup = formula, x, lookup
        self.known: dict[str, Expression] = {}

    def tree(self, tree: Tree) -> Expression:
        if isinstance(tree, Syntax):
            return self.node(tree, tree.root)
        return stacked([self.tree(item) for item in tree]) if isinstance(tree, list) else lift(tree)

    def node(self, syntax: Syntax, node: ast.expr) -> Expression:
        if isinstance(node, ast.Constant):
            return lift(node.value + 0.0)  # type: ignore[operator]
        if isinstance(node, ast.Name):
            return self.name(name_of_node(node))
        operands, combine = self._operation(syntax, node)
        values = [self.node(syntax, operand) for operand in operands]
        try:
            result = lift(combine(*values))
        except FormError as error:
            error.args = (syntax.pointing(node, str(error)),)
            raise
        check_shape(result.shape)
        return result

    def name(self, name: str) -> Expression:
        if name not in self.known:
            parameters = self.formula.parameters
            if name in parameters.trees:
                value: Any = broadcast(_remembering, self.tree(parameters.trees[name]))
                if varying := present_varying():
                    value = varying.parameter(name, value)
            elif name in self.formula.on_at:
                value = self.lookup(name)
            elif name == parameters.clock:
                value = time_variable(self.lookup(_CLOCK))
            elif name == "X":
                assert self.x is not None
                value = coordinates(self.x())
            elif name in _AXES:
                value = self.name("X")[_AXES[name]]
            else:
                value = parameters.dim if name == "dim" else _CONSTANTS[name]
            self.known[name] = lift(value)
        return self.known[name]

    def _operation(
        self, syntax: Syntax, node: ast.expr
    ) -> tuple[list[ast.expr], Callable[..., Any]]:
        match node:
            case ast.BinOp(left, op, right):
                return [left, right], _OPERATORS[type(op)]
            case ast.UnaryOp(unary, operand):
                return [operand], _OPERATORS[type(unary)]
            case ast.BoolOp(logical, operands):
                return operands, lambda *values: functools.reduce(_OPERATORS[type(logical)], values)
            case ast.Compare(left, comparisons, rest):
                tests = [self.formula.operators[type(comparison)] for comparison in comparisons]
                return [left, *rest], lambda *v: functools.reduce(
                    np.logical_and, (t(v[i], v[i + 1]) for i, t in enumerate(tests))
                )
            case ast.IfExp(test, body, otherwise):
                return [test, body, otherwise], where
            case ast.List(items) if items:
                return items, lambda *values: stacked(values)
            case ast.Subscript(value):
                index = tuple(ast.literal_eval(i) for i in indices_of(node))
                return [value], lambda tensor: tensor[index[0] if len(index) == 1 else index]
            case ast.Call(ast.Name() as name, arguments):
                function, count = self.formula.callees[name_of_node(name)]
                if len(arguments) != count:
                    raise syntax.error(
                        node,
                        f"{name_of_node(name)} takes {count} argument{'s' * (count != 1)}, not "
                        f"{len(arguments)}",
                    )
                return arguments, function
        raise syntax.error(node, "a list cannot be empty")


def _remembering(scalar: Dual) -> Dual:
    """Keeps derivatives, or parameters that reuse each other would take exponential time."""
    partial = scalar.partial
    if partial is None or isinstance(scalar, TwoSided):
        return scalar
    if type(scalar) is Dual and all(isinstance(c, float) for c in scalar.terms.values()):
        return scalar
    return scalar.with_partial(functools.cache(lambda axis: _remembering(partial(axis))))
