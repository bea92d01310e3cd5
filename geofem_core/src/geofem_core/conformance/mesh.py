"""A mesh is conforming: two cells meet only in the hull of the vertices that they share."""

import pickle
from functools import partial

import numpy as np

from .. import Function, InputError, Mesh, MeshProvider, MeshSpace, refine
from ..errors import format_point
from .case import Cases, Subject, require, require_close
from .hulls import meet, near_pairs


def cases(subject: Subject) -> Cases:
    yield "a conforming mesh, and its data", partial(_provides, subject.build())


def _provides(provider: MeshProvider) -> None:
    mesh = provider.mesh()
    require(isinstance(mesh, Mesh), f"mesh() must return a Mesh, not a {type(mesh).__name__}")
    _conforms(mesh)
    if mesh.fit is not None:
        _fits(mesh)
    for name, field in provider.fields(mesh).items():
        require(
            isinstance(field, Function)
            and isinstance(field.space, MeshSpace)
            and field.space.mesh is mesh,
            f'fields(mesh)["{name}"] must be a Function on the mesh that was passed in',
        )


def _fits(mesh: Mesh) -> None:
    try:
        refined = refine(mesh)
    except InputError as error:  # No refusal, as the provider itself made the mesh.
        raise AssertionError(f"it cannot be refined: {error}") from None
    try:
        copy = pickle.loads(pickle.dumps(mesh))
    except (pickle.PickleError, AttributeError, TypeError) as error:
        raise AssertionError(
            f"its fit cannot be pickled ({error}); use a function of a module, or an object"
        ) from None
    require_close(refine(copy).points, refined.points, "after pickling, its fit gives other points")


def _conforms(mesh: Mesh) -> None:
    rows, _, owners = mesh.maps.simplices()
    simplices = mesh.points[rows]
    first, second = near_pairs(simplices, simplices)
    first, second = first[first < second], second[first < second]
    unshared = (rows[first, :, None] != rows[second, None]).all(axis=2)
    for pair in np.flatnonzero(meet(simplices[first], simplices[second], unshared))[:1]:
        cells = " and ".join(
            f"{owners[cell]} with vertices {', '.join(map(format_point, simplices[cell]))}"
            for cell in (first[pair], second[pair])
        )
        raise AssertionError(
            f"the cells {cells} meet in more than a common face. Look for a hanging node, an "
            "overlap, or one point that has two numbers"
        )
