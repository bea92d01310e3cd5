"""The common operators by name. Each is a short form for `generic`, and runs as fast."""

from collections import ChainMap
from dataclasses import replace
from typing import Any

from scipy.sparse import csr_array

from geofem_core import ElementSpace, FormError, InputError, Operator, div, dot, grad, inner, sym
from geofem_core.extend import At, Coefficient, Floats, Form, Integration, coefficient_at

from .generic import Generic


def _with_data(integration: Integration, data: dict[str, Any]) -> Integration:
    keywords: Any = integration.coefficients
    return replace(integration, coefficients=ChainMap(data, keywords))


class _Bilinear(Operator):
    """A subclass gives `form`, which finds `data` on `at`."""

    takes_any_cells = True
    data: dict[str, Any]

    def form(self, u: Any, v: Any, at: At) -> Any:
        raise NotImplementedError

    def matrix(
        self, trial: ElementSpace, test: ElementSpace, integration: Integration
    ) -> csr_array:
        return Generic(self.form).matrix(trial, test, _with_data(integration, self.data))

    def as_form(self) -> tuple[Form, dict[str, Any]]:
        return self.form, self.data


class Mass(_Bilinear):
    """The integral of c u . v, with a scalar or a matrix c."""

    def __init__(self, coefficient: Coefficient = 1.0) -> None:
        self.data = {"coefficient": coefficient}

    def form(self, u: Any, v: Any, at: At) -> Any:
        c = coefficient_at(at, "coefficient")
        return inner(dot(c, u), v) if c.ndim else c * inner(u, v)


class Laplace(_Bilinear):
    """The integral of (c grad u) . grad v, with a scalar or a matrix c."""

    def __init__(self, coefficient: Coefficient = 1.0) -> None:
        self.data = {"coefficient": coefficient}

    def form(self, u: Any, v: Any, at: At) -> Any:
        c = coefficient_at(at, "coefficient")
        return inner(dot(grad(u), c.T), grad(v)) if c.ndim else c * inner(grad(u), grad(v))


class Convection(_Bilinear):
    """The integral of (velocity . grad u) v."""

    sample_options = ({"velocity": [1.0, -2.0]},)

    def __init__(self, velocity: Coefficient) -> None:
        self.data = {"velocity": velocity}

    def form(self, u: Any, v: Any, at: At) -> Any:
        velocity = coefficient_at(at, "velocity")
        return inner(dot(grad(u), velocity if velocity.ndim else [velocity]), v)


class Divergence(_Bilinear):
    """The integral of c q div u, where the vector u is either the trial or the test function."""

    def __init__(self, coefficient: Coefficient = 1.0) -> None:
        self.data = {"coefficient": coefficient}

    def form(self, u: Any, v: Any, at: At) -> Any:
        if {u.ndim, v.ndim} != {0, 1}:
            raise FormError("divergence couples a vector field with a scalar one")
        return coefficient_at(at, "coefficient") * (div(u) * v if u.ndim else u * div(v))


class Elasticity(_Bilinear):
    """Isotropic linear elasticity. In 2D it is plane strain, unless plane_stress is set."""

    sample_options = (
        {"young": 2.0, "poisson": 0.3},
        {"young": 2.0, "poisson": 0.3, "plane_stress": True},
    )

    def __init__(
        self, young: Coefficient, poisson: Coefficient, plane_stress: bool = False
    ) -> None:
        if isinstance(poisson, int | float) and not -1 < poisson < 0.5 + 0.5 * plane_stress:
            raise InputError(f"poisson must lie between -1 and 0.5, not {poisson}")
        self.data, self.plane_stress = {"young": young, "poisson": poisson}, plane_stress

    def form(self, u: Any, v: Any, at: At) -> Any:
        if self.plane_stress and u.shape != (2,):
            raise FormError("plane stress needs a displacement with two components")
        young, poisson = coefficient_at(at, "young"), coefficient_at(at, "poisson")
        mu = young / (2 * (1 + poisson))
        lam = 2 * mu * poisson / (1 - poisson if self.plane_stress else 1 - 2 * poisson)
        return lam * (div(u) * div(v)) + 2 * mu * inner(sym(grad(u)), sym(grad(v)))


class Load(Operator):
    """The integral of source . v, as a right-hand side."""

    takes_any_cells = True

    def __init__(self, source: Coefficient = 1.0) -> None:
        self.source = source

    def vector(self, test: ElementSpace, integration: Integration) -> Floats:
        load = Generic(lambda v, at: inner(coefficient_at(at, "source"), v))
        return load.vector(test, _with_data(integration, {"source": self.source}))

    def as_form(self) -> tuple[Form, dict[str, Any]]:
        return lambda u, v, at: -inner(coefficient_at(at, "source"), v), {"source": self.source}
