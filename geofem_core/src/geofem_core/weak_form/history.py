"""History variables: a material's memory, such as its plastic strain, at the quadrature points.

Within a step, q = update(u, previous q). The forms run that update on the same arithmetic as all
else, so their Jacobian is the consistent tangent. The result is stored once a step is accepted.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays.dense import Numbers
from ..components.defaults import DEFAULTS
from ..components.options import fits
from ..errors import InputError, located
from ..fields.function import Function
from ..forms import scope
from ..forms.algebra import inner
from ..forms.at import At
from ..forms.expression import Expression, Operand
from ..forms.integrand import Integrand
from ..forms.integration import Integration, Stages
from ..forms.sampling import Data, shape_of_data
from ..forms.stored import Deferred, Stored
from ..integrals.assemble import as_operator, assemble_vector, vector_of
from ..integrals.blocks import state_name
from ..interpolation.sites import mesh_space, sites
from ..meshes.mesh import GroupNames, Mesh
from ..meshes.parts import is_of_facets
from ..postprocessing.derive import derive
from ..spaces.basis_list import Space
from ..spaces.element_space import make_space
from ..spaces.layout import Spaces
from ..spaces.point_space import PointSpace


class HistoryVariable(Stored):
    """A quantity that is kept at the quadrature points, from one step to the next.

    Give it to a Problem as a keyword. In forms, `at.NAME` is then its value at the end of the step,
    and `previous(at.NAME)` that at the start. Each `solve` that succeeds is one step.

    Args:
        space: That of a field. The variable lives on its cells, and is updated by the problems
            that solve for it. Other problems and integrals only read the variable.
        start: A number, an array, a function of x, or a Function. It sets the shape.
        update: A function `(u, at)` that gives the value at the end of a step.
        on: Groups of cells. Elsewhere it keeps its start.
        quadrature_degree: By default 2k - 1 on simplices and 2k + 1 on other cells, for a space of
            degree k. Every form that reads the variable is integrated with this rule.

    Attributes:
        values: A Function that has the value of the nearest quadrature point.
    """

    def __init__(
        self,
        space: Space,
        start: Data,
        update: Callable[..., Operand],
        *,
        on: GroupNames | None = None,
        quadrature_degree: int | None = None,
    ) -> None:
        follows = mesh_space(space, "a history variable")
        mesh, degree = follows.mesh, quadrature_degree
        mesh.team.refuse("history variables")
        if is_of_facets(mesh):
            raise InputError("a history variable lives on cells, and this field on facets")
        if not callable(update):
            raise InputError(f"update must be a function (u, at), not {type(update).__name__}")
        if degree is None:
            degree = 2 * max(follows.degree, 1) + (-1 if mesh.maps.simplicial else 1)
        if not (fits(degree, int) and degree >= 0):
            raise InputError(f"quadrature_degree must be a whole number from 0, not {degree!r}")
        with located("start"):
            kept = _space_at_points(mesh, degree, shape_of_data(start, mesh))
            first = Function(kept, sites(kept).read(start, kept.shape))
        before = Function(kept, first.coefficients)
        super().__init__(first, before, update, follows, None if on is None else _mask(mesh, on))
        self._weights: Numbers | None = None

    def cell_means(self) -> Function:
        """The mean of `values` in each cell, which any writer takes."""
        return derive(lambda at: at.q, mesh_space(self._follows, "").mesh, q=self.values)

    def _from_load(self, load: Numbers) -> Numbers:
        """The values whose integrals against the space's functions are these."""
        if self._weights is None:
            self._weights = assemble_vector(lambda v, at: v.sum(), self.values.space)
        return load / self._weights


class Memory:
    """The history variables that one problem updates.

    Args:
        variables: By keyword, all that the problem was given.
        spaces: The fields' spaces.
        many: Whether forms take tuples.
        base: Its coefficients hold the present state.
    """

    def __init__(
        self, variables: dict[str, HistoryVariable], spaces: Spaces, many: bool, base: Integration
    ) -> None:
        self.variables = {
            name: variable
            for name, variable in variables.items()
            if any(variable._follows is space for space in spaces)
        }
        self._spaces, self._many = spaces, many
        self._integration = replace(base, stages=Stages(detector=base.stages.detector))
        for name, variable in self.variables.items():  # A mistake shows now, and not after a solve.
            space, own = variable.values.space, self._integration
            with located(_label(name)):
                Integrand(partial(self._form, name), [space], own, own.example(space))

    def __bool__(self) -> bool:
        return bool(self.variables)

    @contextmanager
    def step(self) -> Iterator[None]:
        """Within this, `previous` means the stored values. If it fails, nothing has changed."""
        kept = [(each._before, each._before.coefficients) for each in self.variables.values()]
        for each in self.variables.values():
            each._before.coefficients = each.values.coefficients.copy()
        try:
            yield
        except BaseException:
            for function, coefficients in kept:
                function.coefficients = coefficients
            raise

    def store(self) -> None:
        """Keep the updates at the present state."""
        found = []
        for name, variable in self.variables.items():
            with located(_label(name)):
                operator = as_operator(partial(self._form, name))
                load = vector_of(operator, variable.values.space, self._integration)
            found.append(variable._from_load(load))
        for variable, values in zip(self.variables.values(), found, strict=True):
            variable.values.coefficients = values

    def arrays(self) -> list[Numbers]:
        """The stored values, in the order of their names."""
        return [self.variables[name].values.coefficients for name in sorted(self.variables)]

    def restore(self, arrays: list[Numbers]) -> None:
        for name, values in zip(sorted(self.variables), arrays, strict=True):
            self.variables[name].values.coefficients = values

    def _form(self, name: str, v: Expression, at: At) -> Expression:
        # A field that the update does not use may live elsewhere.
        fields = tuple(
            Deferred(partial(getattr, at, state_name(j))) for j in range(len(self._spaces))
        )
        unknowns = scope.Unknowns(self._spaces, fields if self._many else fields[0])
        with scope.entered(unknowns=unknowns):
            return inner(getattr(at, name), v)


def _label(keyword: str) -> str:
    return f"the update of {keyword.removeprefix('field ')}"


def _space_at_points(mesh: Mesh, degree: int, shape: tuple[int, ...]) -> PointSpace:
    stages, rules = Stages(), {}
    for cell in mesh.maps.blocks:
        if cell.is_simplex:
            rule = stages.rule(cell.dim, degree, exact=False)
        else:
            rule = stages.product_rule(cell, degree)
        if (rule.weights <= 0).any():
            raise InputError("a history variable needs a quadrature with positive weights")
        rules[cell] = rule.points, rule.weights
    return PointSpace(mesh, rules, degree, shape)


def _mask(mesh: Mesh, on: GroupNames) -> Function:
    if (group := mesh.group(on)).dim != mesh.dim:
        raise InputError(f"a history variable lives on cells, and {on!r} is no group of cells")
    space = mesh_space(make_space(DEFAULTS["space"], mesh, degree=0), "")
    values = np.zeros(space.size)
    values[space.cell_nodes[group.members, 0]] = 1
    return Function(space, values)
