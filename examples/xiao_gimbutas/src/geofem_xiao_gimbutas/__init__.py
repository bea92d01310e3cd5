"""Xiao and Gimbutas' rules (Comput. Math. Appl. 59, 2010), as modepy tabulates them.

modepy's simplex has its right angle at (-1, ..., -1) and legs of length 2. So x = (r + 1) / 2 takes
its nodes to the standard simplex, and the weights shrink by 2^dim.
"""

import geofem_core as gf
from geofem_core.extend import Components

GEOFEM_INTERFACE = 1


class XiaoGimbutas(gf.QuadratureRule):
    """Few points and positive weights: triangles to degree 50, and tetrahedra to degree 15.

    On a line, which the boundary of a plane mesh needs, it is Gauss-Legendre.
    """

    positive = True

    def rule(self, dim: int, degree: int) -> gf.Rule:
        import modepy  # Only now, so that geofem starts no slower for those who use other rules.

        found: modepy.Quadrature
        try:
            if dim == 1:
                found = modepy.LegendreGaussQuadrature(degree // 2, force_dim_axis=True)
            else:  # The tables begin at degree 1.
                found = modepy.XiaoGimbutasSimplexQuadrature(max(degree, 1), dim)
        except modepy.QuadratureRuleUnavailable:
            raise gf.InputError(
                "Xiao-Gimbutas rules end at degree 50 in 2D and 15 in 3D, and there are none "
                'above 3D; use the quadrature "tensor"'
            ) from None
        return gf.Rule((found.nodes.T.astype(float) + 1) / 2, found.weights.astype(float) / 2**dim)


@gf.hookimpl
def geofem_components() -> Components:
    return {"quadrature": {"xiao_gimbutas": XiaoGimbutas}}
