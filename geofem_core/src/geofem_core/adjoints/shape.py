"""How an integral changes as the mesh's vertices move by w, with all coefficients held.

    dx = w,    d grad(u) = -grad(u) grad(w),    dn = -(I - n n) grad(w)^T n,

and a measure grows by the divergence of w along the cell or the facet. As w is linear in each
reference cell, these are the exact derivatives of the discrete integral. A curved cell keeps its
bulge. A point that was given by its coordinates stays where it is, so there du = -grad(u) w.
"""

import functools

from ..arrays.dense import Floats
from ..errors import InputError
from ..fields.function import Function
from ..forms.algebra import dot, grad, trace
from ..forms.at import At
from ..forms.degree import CONSTANT
from ..forms.dual import TIME, ZERO, Dual, TwoSided, on_side, sidewise
from ..forms.expression import Expression, Operand, broadcast, lift
from ..forms.variation import varied
from ..forms.varying import Varying
from ..meshes.mesh import Mesh
from ..spaces.cellwise_space import CellwiseSpace
from ..spaces.element_space import mesh_of
from ..spaces.mesh_space import MeshSpace, is_global
from ..spaces.tables import has_value_map


class Moving(Varying):
    """`motion` is the test function that stands for w."""

    def __init__(self, mesh: Mesh, motion: Expression, at: At) -> None:
        self._mesh, self._motion, self._arguments = mesh, motion, at._arguments
        pieces = self._arguments.block.pieces
        self._dim = pieces.dim
        # A group of vertices has a shape, and points that were searched for have none.
        self._stays = not pieces.dim and pieces.shape is None
        if 0 < pieces.dim < mesh.dim - 1:
            raise InputError("a gradient by the mesh's points cannot follow an integral on edges")

    @functools.cached_property
    def _slopes(self) -> Expression:
        return grad(self._motion)

    @functools.cached_property
    def _near_slopes(self) -> Expression:
        """Along a facet, both sides have the same ones."""
        return broadcast(lambda entry: on_side(entry, 0), self._slopes)

    def stretch(self) -> Operand:
        """The factor on the measure."""
        if not self._dim:
            return 1.0
        growth = trace(self._near_slopes)
        if self._dim < self._mesh.dim:
            normal = self._normal()
            growth = lift(growth - dot(normal, dot(self._near_slopes, normal)))
        return _with_change(1.0, growth)

    def geometry(self, name: str, values: Floats) -> Operand:
        if name == "h":
            raise InputError("a gradient by the mesh's points cannot follow the cell size h")
        if name == "normal":
            turned = dot(values, self._near_slopes)
            return _with_change(values, lift(values) * dot(turned, values) - turned)
        if self._stays:
            return values
        entries = _with_change(values, self._motion).entries
        units = (functools.partial(_unit, axis) for axis in range(len(entries)))
        return Expression.of(
            (x.with_partial(unit) for x, unit in zip(entries, units, strict=True)), entries.shape
        )

    def function(self, function: Function, values: Expression) -> Expression:
        space = function.space
        if is_global(space):
            return values
        if not (isinstance(space, MeshSpace) and mesh_of(space) is self._mesh):
            raise InputError("a gradient by the mesh's points needs all fields on that very mesh")
        if isinstance(space, CellwiseSpace) or has_value_map(space):
            raise InputError(
                "a gradient by the mesh's points needs elements whose values do not depend on the "
                'cell\'s shape, such as "lagrange"'
            )
        if self._stays:
            return broadcast(
                _without_gradient, _with_change(values, -dot(grad(values), self._motion))
            )
        return broadcast(self._with_moving_gradient, values)

    def sampled(self, function: Function, values: Floats) -> Operand:
        raise InputError(
            "a gradient by the mesh's points cannot follow data in an operator's option"
        )

    def _normal(self) -> Floats:
        return self._arguments.over_points(self._arguments.block.normal, CONSTANT)

    def _with_moving_gradient(self, entry: Dual) -> Dual:
        @functools.cache
        def gradient() -> Expression:
            plain = grad(Expression(entry))
            return broadcast(_without_gradient, _with_change(plain, -dot(plain, self._slopes)))

        def partial(axis: int) -> Dual:
            assert entry.partial is not None
            return entry.partial(axis) if axis == TIME else gradient().entries[axis]

        def on(side: int) -> Dual:
            return on_side(entry, side).with_partial(lambda axis: on_side(partial(axis), side))

        return (
            TwoSided(on(0), on(1)) if isinstance(entry, TwoSided) else entry.with_partial(partial)
        )


def _with_change(values: Operand, change: Operand) -> Expression:
    return varied(values, change, steady=True)


def _unit(own: int, axis: int) -> Dual:
    return ZERO + 1.0 if axis == own else ZERO


def _without_gradient(entry: Dual) -> Dual:
    """Its dt is known all the same."""

    def partial(axis: int) -> Dual:
        if axis != TIME:
            raise InputError(
                "a gradient by the mesh's points cannot follow second derivatives, nor a gradient "
                "at a given point"
            )
        return ZERO

    return sidewise(lambda one: one.with_partial(partial), entry)
