"""An operator is held to its own action on polynomials, a(u, v) = v . A u and l(v) = v . b.

That depends on the functions alone: not on the numbering of the mesh, nor on the space that holds
them; and it is a sum over regions. An operator that takes a form is also held to integrals over the
unit cube, which a Gauss-Legendre product rule gives exactly.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import (
    ElementSpace,
    InputError,
    Mesh,
    Operator,
    assemble_matrix,
    assemble_vector,
    dot,
    grad,
    integrate,
    interpolate,
)
from ..arrays.dense import Floats
from ..components.defaults import DEFAULTS
from ..forms.integration import Integration
from ..integrals.operator import gives
from .case import Cases, Subject, Undecided, require, require_close
from .specimens import cube, curved_cube, lagrange

Shapes = tuple[tuple[int, ...], ...]
_METHODS = ("integral", "vector", "matrix")  # By their number of spaces.


def _trial(x: Any) -> Any:
    return 1 + 2 * x[0] - 5 * x[-1]


def _test(x: Any) -> Any:
    return 2 + 3 * x[0] + x[-1]


def _weight(x: Any) -> Any:
    return 1 + x[0] * x[-1]


# Not symmetric, so that a transposed matrix shows.
_FORMS: tuple[Callable[..., Any], ...] = (
    lambda at: _weight(at.x),
    lambda v, at: _weight(at.x) * v + grad(v)[0],
    lambda u, v, at: _weight(at.x) * u * v + grad(u)[0] * v + dot(grad(u), grad(v)),
)


@dataclass(frozen=True)
class _Watched(Operator):
    """Judges the shape of a result before the core does, whose InputError would be a refusal."""

    inner: Operator
    takes_any_cells = True  # It is given other cells only if the inner one takes them.

    def matrix(self, trial: ElementSpace, test: ElementSpace, integration: Integration) -> Any:
        return _shaped(self.inner.matrix(trial, test, integration), (test.size, trial.size))

    def vector(self, test: ElementSpace, integration: Integration) -> Any:
        return _shaped(self.inner.vector(test, integration), (test.size,))

    def integral(self, mesh: Mesh, integration: Integration) -> Any:
        return self.inner.integral(mesh, integration)


def _shaped(result: Any, shape: tuple[int, ...]) -> Any:
    require(
        np.shape(result) == shape,
        f"the result must have shape {shape}, a row for each test function, not {np.shape(result)}",
    )
    return result


def cases(subject: Subject) -> Cases:
    takes_form, given = "form" in subject.component.options, set()
    for count, method in enumerate(_METHODS):
        build = partial(subject.build, form=_FORMS[count]) if takes_form else subject.build
        try:
            operator = build()
        except InputError:  # It may take other forms. Building it again reports the refusal.
            yield method, build
            continue
        if gives(operator, method):
            given.add(method)
            for title, case in _method_cases(_Watched(operator), count, takes_form):
                yield f"{method} {title}", case
            if takes_form and operator.takes_any_cells:
                known = partial(_known, _Watched(operator), 2, count, None, curved=True)
                yield f"{method} on curved quadrilaterals, known value", known
    if takes_form and given >= {"matrix", "vector"}:
        yield "matrix against vector", partial(_acts_as_its_form, subject)


def _method_cases(operator: Operator, count: int, takes_form: bool) -> Cases:
    checks: dict[str, Callable[..., None]] = {
        "renumbered": _renumbered,
        "renumbered, on the boundary": partial(_renumbered, over="boundary"),
        "by regions": _additive,
        **({"in two spaces": _nested} if count else {}),
    }
    for dim in (1, 2, 3):
        for shapes in itertools.product([()] if takes_form else [(), (dim,)], repeat=count):
            on = " and ".join("vectors" if shape else "scalars" for shape in shapes)
            for name, check in checks.items():
                title = f"{f'on {on} ' * bool(on)}in {dim}D, {name}"
                yield title, partial(check, operator, dim, shapes)
        for over in [None, "boundary"] * takes_form:
            title = f"over the {over or 'cells'} in {dim}D, known value"
            yield title, partial(_known, operator, dim, count, over)


def _mesh(dim: int, seed: int = 0) -> Mesh:
    return cube(dim, 4 - dim, seed)


def _action(
    operator: Operator, mesh: Mesh, shapes: Shapes, first_degree: int = 1, **where: Any
) -> tuple[Any, float]:
    """The operator's value on fixed linear functions, and the size of the terms in that sum."""
    # This rule is symmetric, so even a coefficient that it gets wrong survives renumbering.
    where["quadrature"] = DEFAULTS["exact quadrature"]
    if not shapes:
        total = integrate(operator, mesh, **where)
        return total, float(np.abs(total).max())
    degrees = max(first_degree, mesh.maps.degree), mesh.maps.degree
    spaces = [lagrange(mesh, d, shape=s) for d, s in zip(degrees, shapes, strict=False)]
    result: Any = (
        assemble_matrix(operator, spaces[0], spaces[1], **where).toarray()
        if len(spaces) == 2
        else assemble_vector(operator, spaces[0], **where)
    )
    size = np.abs(result)
    for space, function in zip(spaces, (_trial, _test)[-len(spaces) :], strict=True):
        u = interpolate(partial(_components, function, space.shape), space).coefficients
        result, size = result @ u, size @ np.abs(u)
    return result, float(size)


def _components(function: Callable[[Any], Any], shape: tuple[int, ...], x: Any) -> Any:
    return [function(x) + (1 + i) * x[i - 1] for i in range(shape[0])] if shape else function(x)


def _same(found: Any, expected: Any, size: float, message: str) -> None:
    require_close(found, expected, message, scale=size)
    if not size:
        raise Undecided("it gives nothing but zeros")


def _renumbered(operator: Operator, dim: int, shapes: Shapes, over: str | None = None) -> None:
    expected, size = _action(operator, _mesh(dim), shapes, over=over)
    message = (
        "its action on the same functions changes when the mesh is renumbered. Look for signed "
        "volumes, for vertex numbers used as unknowns, and for state kept from an earlier call"
    )
    _same(_action(operator, _mesh(dim, 1), shapes, over=over)[0], expected, size, message)


def _additive(operator: Operator, dim: int, shapes: Shapes) -> None:
    mesh = _mesh(dim)
    whole, size = _action(operator, mesh, shapes)
    _same(
        sum(_action(operator, mesh, shapes, on=group)[0] for group in ("part", "rest")),
        whole,
        size,
        "its actions on two parts of the mesh do not add up to that on the whole. Integrate over "
        "integration.region_for(...), or refuse a region with InputError",
    )


def _nested(operator: Operator, dim: int, shapes: Shapes) -> None:
    mesh = _mesh(dim)
    # One rule for both, as the automatic degree follows the space's.
    (expected, size), (found, _) = (
        _action(operator, mesh, shapes, degree, quadrature_degree=7) for degree in (1, 2)
    )
    message = (
        "its action on a linear function changes when a quadratic space holds that function. "
        "Refuse spaces that it is not written for with InputError"
    )
    _same(found, expected, size, message)


def _known(
    operator: Operator, dim: int, count: int, over: str | None, curved: bool = False
) -> None:
    corners = np.eye(dim, dim + 1, k=1)
    du, dv = (f(corners)[1:] - f(corners)[0] for f in (_trial, _test))
    x, weights = _gauss_points(dim, on_boundary=bool(over))
    integrand = (
        _weight(x),
        _weight(x) * _test(x) + dv[0],
        _weight(x) * _trial(x) * _test(x) + du[0] * _test(x) + du @ dv,
    )[count]
    mesh, rule = (curved_cube(dim), 11) if curved else (_mesh(dim), None)
    found, size = _action(operator, mesh, ((),) * count, over=over, quadrature_degree=rule)
    message = "it gets the integral of a polynomial form wrong"
    advice = ". Rows belong to the test space, and columns to the trial space" * (count == 2)
    require_close(found, weights @ integrand, message + advice, scale=size)


def _gauss_points(dim: int, on_boundary: bool) -> tuple[Floats, Floats]:
    """Points (dim, q) and weights (q,) in the unit cube or on its sides, exact to degree 5."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    inside, ends = np.column_stack([nodes + 1, weights]) / 2, np.array([[0.0, 1.0], [1.0, 1.0]])
    rules = [
        [ends if axis == side else inside for axis in range(dim)]
        for side in (range(dim) if on_boundary else [-1])
    ]
    table = np.array([point for rule in rules for point in itertools.product(*rule)])
    return table[:, :, 0].T, table[:, :, 1].prod(axis=1)


def _acts_as_its_form(subject: Subject) -> None:
    """A w is the vector of the form with w in the place of u, which is what Newton relies on."""
    mesh = _mesh(2)
    trial, test = lagrange(mesh, 2, shape=[2]), lagrange(mesh, 1, shape=[2])
    w = interpolate(lambda x: [x[0] * x[1], _trial(x) ** 2], trial)

    def form(u: Any, v: Any, at: Any) -> Any:
        return dot(dot(grad(u), at.x), v) + u[1] * grad(v)[0, 1]

    require_close(
        assemble_matrix(subject.build(form=form), trial, test) @ w.coefficients,
        assemble_vector(subject.build(form=lambda v, at: form(at.w, v, at)), test, w=w),
        "its matrix times a function differs from its vector of the same form at that function",
    )
