"""A member of a space: u = sum of coefficients times basis functions."""

import numbers
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Floats, Indices, Numbers, Product, by_parts
from ..components import pictures
from ..errors import InputError
from ..linear_algebra.solution import Solution
from ..meshes import geometry
from ..search.detector import DetectorChoice
from ..search.locate import as_points, located_once, refuse_outside
from ..spaces.basis_list import Space, as_space, is_same
from ..spaces.cellwise_space import CellwiseSpace
from ..spaces.element_space import ElementSpace, mesh_of
from ..spaces.mesh_space import MeshSpace
from ..spaces.tables import cell_jets, cell_table
from .evaluation import evaluation_matrix, from_basis_functions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OUTSIDE_ADVICE = "; give a fill value, or ask to extrapolate"
_BLOCK = 1 << 14


class Function:
    """A space and one real or complex coefficient per basis function; zeros unless given.

    Functions of one space can be added and subtracted, and multiplied or divided by a number.

    Attributes:
        space: The space.
        coefficients: A flat array, which is not copied.
        info: On the result of a solve, the `Solution` that tells how it went.
    """

    __array_priority__ = 1  # So NumPy leaves `array * u` to us, and makes no array of Functions.

    def __init__(self, space: Space, coefficients: ArrayLike | None = None) -> None:
        self.space = space = as_space(space)
        values = np.zeros(space.size) if coefficients is None else np.asarray(coefficients)
        if values.shape != (space.size,) or values.dtype.kind not in "fiubc":
            raise InputError(
                f"the space needs {space.size} coefficients in a flat array, "
                f"not {values.dtype} of shape {values.shape}"
            )
        self.coefficients: Numbers = values.astype(np.result_type(values, np.float64), copy=False)
        self.info: Solution | None = None

    def __call__(
        self,
        points: ArrayLike,
        *,
        fill: float | None = None,
        extrapolate: bool = False,
        detector: DetectorChoice | None = None,
    ) -> Floats:
        """The values at points given one per row. Shape (points, *space.shape).

        A point outside the mesh is an error, unless it is to get the value `fill`, or the nearest
        cell's polynomial is to be extrapolated.
        """
        space = self.space
        targets = as_points(points, ambient_dim(space))
        check_outside_options(space, fill, extrapolate)
        if isinstance(space, MeshSpace):
            placed, outside = located_once(space.mesh, targets, detector, extrapolate)
            values = np.empty((len(targets), *space.shape), self.coefficients.dtype)
            for start in range(0, len(targets), _BLOCK):
                block = slice(start, start + _BLOCK)
                found = self.in_cells(placed.cells[block], placed.corners[0, :, None, block])
                values[block] = found[:, 0].T.reshape(-1, *space.shape)
            values[placed.cells < 0] = 0
            values = space.mesh.team.total(values)
        else:
            matrix, outside = from_basis_functions(space, targets, (), detector)
            values = (matrix @ self.coefficients).reshape(len(targets), *space.shape)
        if fill is None:
            refuse_outside(targets, outside, OUTSIDE_ADVICE)
        else:
            values[outside] = fill
        return values

    def in_cells(
        self,
        cells: Indices,
        reference: Floats,
        gradient: bool = False,
        product: Product = np.matmul,
    ) -> Floats:
        """Evaluate in m cells of the space's mesh, at q reference points (dim, q, m or 1).

        Returns values (components, q, m), or gradients (components, n, q, m).
        """
        if not isinstance(self.space, MeshSpace):
            return self._by_supports(cells, reference, gradient)
        mesh, inverses = self.space.mesh, None
        if gradient and mesh.maps.are_affine(cells):
            vertices = geometry.vertices_of(mesh.points, mesh.maps.frames.take(cells, axis=0))
            inverses = geometry.barycentric_gradients(vertices)
        elif gradient:
            inverses = geometry.inverses(mesh.maps.jacobians(cells, reference, product))
        return jets_in_cells(self, cells, reference, inverses, product)

    def _by_supports(self, cells: Indices, reference: Floats, gradient: bool) -> Floats:
        if (mesh := mesh_of(self.space)) is None:
            raise InputError("this space has no mesh, and so no cells; call the Function instead")
        x = mesh.maps.positions(cells, reference)
        matrix, _ = evaluation_matrix(self.space, x.reshape(len(x), -1).T, order=int(gradient))
        jets = (matrix @ self.coefficients).reshape(*x.shape[1:], -1, 1 + len(x) * gradient)
        return np.asarray(jets.transpose(2, 3, 0, 1)[:, slice(1, None) if gradient else 0])

    def plot(self, ax: "Axes | None" = None, *, name: str = "u", **options: object) -> "Axes":
        """Draw it with matplotlib, into `ax` or a new figure, and return the axes.

        `name` labels the values. The options are those of the writer "png".
        """
        if (mesh := mesh_of(self.space)) is None:
            raise InputError("this space has no mesh to draw on; interpolate onto one first")
        mesh.team.refuse("pictures")
        return pictures.plot(mesh, {str(name): self}, ax, options)

    def _repr_png_(self) -> bytes | None:
        mesh = mesh_of(self.space)
        drawable = mesh is not None and mesh.team.size == 1
        return pictures.notebook_png(mesh, {"u": self}) if drawable else None

    def __add__(self, other: "Function") -> "Function":
        if (term := self._term(other)) is None:
            return NotImplemented
        return Function(self.space, self.coefficients + term)

    __radd__ = __add__

    def __sub__(self, other: "Function") -> "Function":
        if (term := self._term(other)) is None:
            return NotImplemented
        return Function(self.space, self.coefficients - term)

    def __rsub__(self, other: "Function") -> "Function":
        return (-self).__add__(other)

    def __neg__(self) -> "Function":
        return Function(self.space, -self.coefficients)

    def __mul__(self, factor: complex) -> "Function":
        if (number := _factor(factor)) is None:
            return NotImplemented
        return Function(self.space, number * self.coefficients)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> "Function":
        if (number := _factor(divisor)) is None:
            return NotImplemented
        if not number:
            raise ZeroDivisionError("a Function is divided by zero")
        return Function(self.space, self.coefficients / number)

    def __iadd__(self, other: "Function") -> "Function":
        return self._become(self.__add__(other))

    def __isub__(self, other: "Function") -> "Function":
        return self._become(self.__sub__(other))

    def __imul__(self, factor: complex) -> "Function":
        return self._become(self.__mul__(factor))

    def __itruediv__(self, divisor: complex) -> "Function":
        return self._become(self.__truediv__(divisor))

    def _become(self, result: "Function") -> "Function":
        """A Problem that holds this Function sees the change. Who shares its old array does not."""
        if result is NotImplemented:
            return result
        self.coefficients, self.info = result.coefficients, None
        return self

    def _term(self, other: object) -> Numbers | float | None:
        """The coefficients of a summand. Zero is one, as `sum` starts with it."""
        if isinstance(other, Function):
            if not _same_space(self.space, other.space):
                raise InputError(
                    f"only Functions of one space can be added, not of {self.space!r} and "
                    f"{other.space!r}; use interpolate or project first"
                )
            return other.coefficients
        if isinstance(other, numbers.Complex) and other != 0:
            raise InputError(f"to add a number to a Function, use interpolate({other}, u.space)")
        return 0.0 if isinstance(other, numbers.Complex) else None

    def __repr__(self) -> str:
        if np.iscomplexobj(self.coefficients):
            size = np.abs(self.coefficients).max()
            return f"<Function, complex coefficients of sizes up to {size:.6g}, in {self.space!r}>"
        low, high = self.coefficients.min(), self.coefficients.max()
        return f"<Function, coefficients from {low:.6g} to {high:.6g}, in {self.space!r}>"


def _factor(value: object) -> complex | None:
    if isinstance(value, Function):
        raise InputError("a product or quotient of Functions is not in their space; use derive")
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, numbers.Real):
        return float(value)
    return complex(value) if isinstance(value, numbers.Complex) else None


def _same_space(first: ElementSpace, second: ElementSpace) -> bool:
    """One object, or two that were made by the same name and options on the same mesh."""
    if is_same(first, second):
        return True
    if not (first.recipe and second.recipe and type(first) is type(second)):
        return False
    (name, options), (other_name, others) = first.recipe, second.recipe
    return (
        (name, options.keys()) == (other_name, others.keys())
        and mesh_of(first) is mesh_of(second)
        and all(np.array_equal(value, others[key]) for key, value in options.items())
    )


def jets_in_cells(
    function: Function, cells: Indices, reference: Floats, inverses: Floats | None, product: Product
) -> Floats:
    """`Function.in_cells`. It gives gradients if it gets the inverses of the cells' Jacobians.

    Those have the shape (dim, n, m), or (dim, n, q, m) if they vary within a cell. Given the
    larger matrices of `chain_rule`, it gives the second derivatives after the first.
    """
    space, gradient = function.space, inverses is not None
    assert isinstance(space, MeshSpace)
    count, maps = reference.shape[1], space.mesh.maps
    order = 0 if inverses is None else 1 + (len(inverses) > space.mesh.dim)
    if isinstance(space, CellwiseSpace):
        return _from_own_tables(function, cells, reference, inverses, order)
    lowered = gradient and maps.simplicial and maps.are_affine(cells)
    if space.degree - lowered <= 0 and count > 1:  # It is the same at all points of a cell.
        first = inverses if inverses is None or inverses.ndim == 3 else inverses[:, :, :1]
        return np.repeat(
            jets_in_cells(function, cells, reference[:, :1], first, product), count, -2
        )
    table, matrices = cell_table(space, cells, reference, order)
    table, lanes = table[:, slice(1, None) if gradient else slice(1)], table.shape[-1]
    nodes = space.cell_nodes.take(cells, axis=0)[:, : table.shape[2]]
    local = function.coefficients.reshape(-1, space.copies).take(nodes.T, axis=0)
    local = np.ascontiguousarray(local.transpose(2, 0, 1))
    if lanes == 1:
        rows = table[..., 0].swapaxes(2, 3)
        jets = by_parts(partial(product, rows.reshape(-1, rows.shape[-1])), local).reshape(
            len(local), *rows.shape[:3], -1
        )
    else:
        jets = np.einsum("rabqm,cbm->craqm", table, local)
    if inverses is not None:
        jets = np.einsum(
            "craqm,anqm->crnqm" if inverses.ndim == 4 else "craqm,anm->crnqm", jets, inverses
        )
    if matrices is not None:
        jets = np.einsum("prm,craqm->cpaqm", matrices, jets)
    jets = jets.reshape(-1, *jets.shape[2:])
    return np.asarray(jets if gradient else jets[:, 0])


def _from_own_tables(
    function: Function, cells: Indices, reference: Floats, inverses: Floats | None, order: int
) -> Floats:
    """The space's derivatives are physical ones already; `inverses` tells how many are wanted."""
    space = function.space
    assert isinstance(space, CellwiseSpace)
    table = cell_jets(space, cells, reference, order)[0]
    local = function.coefficients.reshape(-1, space.copies)[space.cell_nodes[cells].T].T
    wanted = table[-1 if inverses is None else -inverses.shape[1] :]
    jets = np.einsum("abqm,cmb->caqm", wanted, local)
    return np.asarray(jets if order else jets[:, 0])


def ambient_dim(space: ElementSpace) -> int:
    """The number of coordinates of the points where the space lives."""
    if isinstance(space, MeshSpace):
        return space.mesh.ambient_dim
    return int(np.shape(space.basis(0).support)[-1])


def check_outside_options(space: ElementSpace, fill: float | None, extrapolate: bool) -> None:
    if extrapolate and fill is not None:
        raise InputError("give a fill value or ask to extrapolate, not both")
    if extrapolate and not isinstance(space, MeshSpace):
        raise InputError("extrapolation needs a space on a mesh")
