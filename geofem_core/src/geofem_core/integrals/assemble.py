"""From forms to matrices, vectors and numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from ..arrays.dense import Floats
from ..components.defaults import DEFAULTS
from ..components.options import fits
from ..components.registry import Choice, component_for, make, name_of, unpacked
from ..errors import InputError
from ..forms.integrand import check_signature, missing_factor
from ..forms.integration import Integration, Stages
from ..forms.quadrature_rule import QuadratureRule
from ..linear_algebra.linear_system import as_vector
from ..meshes.mesh import GroupNames, Mesh, checked_mesh
from ..runtime.progress import progress
from ..search.detector import DetectorChoice
from ..spaces.basis_list import SpaceOrFields, as_spaces
from ..spaces.cell_support import check_cells
from ..spaces.element_space import ElementSpace
from ..spaces.layout import grid_of, joined_matrix, joined_vector
from .blocks import BlockForm
from .keywords import Keywords
from .operator import FormOrOperator, Operator
from .regions import Where


def assemble_matrix(
    form: FormOrOperator,
    trial: SpaceOrFields,
    test: SpaceOrFields,
    /,
    *,
    on: GroupNames | None = None,
    over: str | None = None,
    at: ArrayLike | None = None,
    mesh: Mesh | None = None,
    quadrature: Choice[QuadratureRule] | None = None,
    quadrature_degree: int | None = None,
    detector: DetectorChoice | None = None,
    **coefficients: object,
) -> csr_array:
    """A[i, j] = a(trial function j, test function i).

    Args:
        form: A function `(u, v, at)`, an Operator, or an operator's name.
        trial: A space. For several fields give a list of spaces; `u` is then a tuple.
        test: Likewise. The two may live on different meshes, and then meet where those overlap.
        on: A group of cells or of facets, or a list of groups.
        over: "boundary" or "interior_facets". With none of on, over and at: all cells.
        at: A point, or one per row. The form's values there are summed.
        mesh: The mesh that on and over refer to, if not the test space's.
        quadrature: A name or a QuadratureRule.
        quadrature_degree: Replaces the degree that is found from the form.
        detector: A name or a SparsityDetector.
        coefficients: These reach the form as attributes of `at`.
    """
    stages = chosen_stages(quadrature, quadrature_degree, detector)
    _refuse_options(form, coefficients)
    with Keywords(coefficients) as keywords:
        return _matrix(
            form, trial, test, Where(on, over, at, mesh), Integration(stages, None, keywords)
        )


def _matrix(
    op: Any, trial: SpaceOrFields, test: SpaceOrFields, where: Where, base: Integration
) -> csr_array:
    (trials, many_trials), (tests, many_tests) = as_spaces(trial), as_spaces(test)
    if not (many_trials or many_tests):
        integration = replace(base, region=where.region([*tests, *trials], base.stages))
        return matrix_of(as_operator(op), trials[0], tests[0], integration)
    check_signature(op, 2)

    def form(u: Any, v: Any, at: Any) -> Any:
        return op(u if many_trials else u[0], v if many_tests else v[0], at)

    blocks = BlockForm(form, trials, tests, where, base)
    if blocks.loaded:
        raise missing_factor("trial")
    matrices = {
        (i, j): matrix_of(
            as_operator(blocks.bilinear(i, j)), trials[j], tests[i], blocks.integration
        )
        for i, j in blocks.pairs
    }
    return joined_matrix(grid_of(matrices, trials, tests))


def assemble_vector(
    form: FormOrOperator,
    test: SpaceOrFields,
    /,
    *,
    on: GroupNames | None = None,
    over: str | None = None,
    at: ArrayLike | None = None,
    mesh: Mesh | None = None,
    quadrature: Choice[QuadratureRule] | None = None,
    quadrature_degree: int | None = None,
    detector: DetectorChoice | None = None,
    **coefficients: object,
) -> Floats:
    """b[i] = l(test function i), for a form `(v, at)`. The rest is as in `assemble_matrix`."""
    stages = chosen_stages(quadrature, quadrature_degree, detector)
    _refuse_options(form, coefficients)
    with Keywords(coefficients) as keywords:
        return _vector(form, test, Where(on, over, at, mesh), Integration(stages, None, keywords))


def _vector(op: Any, test: SpaceOrFields, where: Where, base: Integration) -> Floats:
    tests, many = as_spaces(test)
    if not many:
        return vector_of(
            as_operator(op), tests[0], replace(base, region=where.region(tests, base.stages))
        )
    check_signature(op, 1)
    blocks = BlockForm(lambda u, v, at: op(v, at), (), tests, where, base)
    parts = {
        i: vector_of(as_operator(blocks.linear(i)), tests[i], blocks.integration)
        for i in blocks.loaded
    }
    return joined_vector(parts, tests)


def integrate(
    form: FormOrOperator,
    mesh: Mesh,
    /,
    *,
    on: GroupNames | None = None,
    over: str | None = None,
    at: ArrayLike | None = None,
    quadrature: Choice[QuadratureRule] | None = None,
    quadrature_degree: int | None = None,
    detector: DetectorChoice | None = None,
    **coefficients: object,
) -> Any:
    """The integral of a form `(at)`: a number, or an array if the form gives a vector or matrix.

    The keywords are those of `assemble_matrix`.
    """
    stages = chosen_stages(quadrature, quadrature_degree, detector)
    with Keywords(coefficients) as keywords:
        region = Where(on, over, at, checked_mesh(mesh)).region((), stages)
        return integral_of(form, mesh, Integration(stages, region, keywords))


def integral_of(form: FormOrOperator, mesh: Mesh, integration: Integration) -> Any:
    operator = as_operator(form)
    check_cells("operator", operator, [mesh])
    with progress("integrating"):
        total = np.asarray(mesh.team.total(operator.integral(mesh, integration)))
    return total if total.ndim else total.item()


def matrix_of(
    operator: Operator, trial: ElementSpace, test: ElementSpace, integration: Integration
) -> csr_array:
    check_cells("operator", operator, integration.meshes(trial, test))
    with progress(f"assembling a matrix of {test.size:,} rows"):
        matrix = integration.stages.note("operator", operator).matrix(trial, test, integration)
    is_matrix = issparse(matrix) or isinstance(matrix, np.ndarray)
    if not is_matrix or matrix.shape != (test.size, trial.size):
        raise InputError(
            f'the operator "{name_of(operator)}" must give a {test.size} by {trial.size} matrix'
        )
    return matrix if isinstance(matrix, csr_array) else csr_array(matrix)


def vector_of(operator: Operator, test: ElementSpace, integration: Integration) -> Floats:
    check_cells("operator", operator, integration.meshes(test))
    with progress(f"assembling a vector of {test.size:,} rows"):
        vector = integration.stages.note("operator", operator).vector(test, integration)
    return as_vector(vector, test.size, f'the vector from the operator "{name_of(operator)}"')


def as_operator(op: FormOrOperator) -> Operator:
    """An Operator from a form, a name, or itself."""
    is_form = callable(op) and not isinstance(op, Operator | type)
    operator: Operator = (
        make("operator", DEFAULTS["operator"], form=op) if is_form else make("operator", op)
    )
    return operator


def _refuse_options(form: FormOrOperator, coefficients: dict[str, Any]) -> None:
    """Taken for a form's coefficient, an operator's option would keep its default."""
    if isinstance(form, str | type | Mapping):
        for key in (
            coefficients.keys() & component_for("operator", unpacked(form, {})[0]).options.keys()
        ):
            raise InputError(
                f"{key} is an option; give make_operator({form!r}, {key}=...) as the form"
            )


def chosen_stages(
    quadrature: Choice[QuadratureRule] | None, degree: int | None, detector: DetectorChoice | None
) -> Stages:
    if degree is not None and not (fits(degree, int) and degree >= 0):
        raise InputError(f"the quadrature's degree must be a whole number from 0, not {degree!r}")
    return Stages(
        None if quadrature is None else make("quadrature", quadrature),
        degree,
        None if detector is None else make("detector", detector),
    )
