"""Vector elements of which one part is continuous, under the Piola map that keeps it so.

With J the cell's Jacobian, u = J u_ref / det J keeps fluxes through facets, and u = J^-T u_ref
keeps integrals along edges. Degrees are counted from 1, as the highest polynomial degree.
"""

import numpy as np

from geofem_core import InputError, Mesh, MeshSpace
from geofem_core.extend import Floats, barycentric_gradients

from .reference import Reference


class _Piola(MeshSpace):
    sample_options: tuple[dict[str, int], ...] = ({"degree": 1}, {"degree": 3})

    def __init__(self, mesh: Mesh, family: str, degree: int) -> None:
        # Moments against Legendre polynomials stay well conditioned at any degree.
        self._reference = Reference(family, mesh.dim, degree, "legendre")
        super().__init__(mesh, int(degree), self._reference.attachments, (mesh.ambient_dim,))

    def tabulate(self, points: Floats) -> Floats:
        return self._reference.tabulate(points)

    def functionals(self) -> tuple[Floats, Floats]:
        return self._reference.points, self._reference.weights


class _Contravariant(_Piola):
    continuous_part = "normal"
    family: str

    def __init__(self, mesh: Mesh, degree: int = 1) -> None:
        if mesh.dim < mesh.ambient_dim:
            raise InputError(
                "this element needs cells with an orientation, which those of a surface lack; "
                '"nedelec" does not'
            )
        super().__init__(mesh, self.family, degree)

    def value_map(self, jacobians: Floats) -> Floats:
        a = jacobians
        if len(a) == 2:
            return np.asarray(a / (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]))
        return np.asarray(a / (a[0] * np.cross(a[1], a[2], axis=0)).sum(axis=0))


class RaviartThomas(_Contravariant):
    """Raviart-Thomas elements for H(div). A Dirichlet condition fixes the normal part."""

    family = "RT"


class BrezziDouglasMarini(_Contravariant):
    """Brezzi-Douglas-Marini elements for H(div). A Dirichlet condition fixes the normal part."""

    family = "BDM"


class Nedelec(_Piola):
    """Nedelec's elements for H(curl). A Dirichlet condition fixes the tangential part.

    Args:
        degree: From 1, which is one unknown per edge.
        kind: 1, or 2 for all polynomials of that degree.
    """

    continuous_part = "tangential"
    sample_options = ({"degree": 1}, {"degree": 3}, {"degree": 2, "kind": 2})

    def __init__(self, mesh: Mesh, degree: int = 1, kind: int = 1) -> None:
        if kind not in (1, 2):
            raise InputError(f"kind must be 1 or 2, not {kind}")
        super().__init__(mesh, f"N{kind}E", degree)

    def value_map(self, jacobians: Floats) -> Floats:
        edges = jacobians.swapaxes(0, 1)
        vertices = np.concatenate([np.zeros_like(edges[:1]), edges])
        return barycentric_gradients(vertices).swapaxes(0, 1)
