"""Error, gamma and logistic functions, and exponential and elliptic integrals.

SciPy gives the values. The derivatives follow from each function's definition.
"""

import math
from types import ModuleType

import numpy as np

from geofem_core.extend import Numbers

from .derivatives import Differentiable

_ROOT_PI = math.sqrt(math.pi)


def scipy_special() -> ModuleType:
    """Imported on first use, so that geofem starts quickly."""
    from scipy import special

    return special


class Special(Differentiable):
    """The function of scipy.special that is called `name`."""

    name: str

    def values(self, *arguments: Numbers) -> Numbers:
        return getattr(scipy_special(), self.name)(*arguments)


class Erf(Special):
    """The error function, erf(z)."""

    name, takes_complex = "erf", True

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        (z,) = arguments  # By Rodrigues' formula for the Hermite polynomials.
        hermite = np.polynomial.Hermite.basis(order - 1)
        return 2 / _ROOT_PI * hermite(-z) * np.exp(-z * z)


class Erfc(Erf):
    """The complementary error function, erfc(z) = 1 - erf(z)."""

    name = "erfc"

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        return -super().nth(order, *arguments)


class Erfcx(Special):
    """The scaled complementary error function, erfcx(z) = exp(z^2) erfc(z)."""

    name, takes_complex, highest = "erfcx", True, 2

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        (z,) = arguments
        value = self.values(z)
        slope = 2 * z * value - 2 / _ROOT_PI
        result = slope if order == 1 else 2 * (value + z * slope)
        # Far out these cancel, so the series of (-1)^k (1/2)_k z^(-2k-1) / sqrt(pi) takes over.
        far, k = (z.real > 0) & (np.abs(z) > 8), np.arange(24)
        rising, inverse = scipy_special().poch, 1 / z[far]
        factors = (-1.0) ** (k + order) * rising(0.5, k) * rising(2 * k + 1, order) / _ROOT_PI
        result[far] = inverse ** (order + 1) * np.polyval(factors[::-1], inverse**2)
        return result


class Erfinv(Special):
    """The inverse of the error function, erfinv(x)."""

    name, highest, sign = "erfinv", 2, 1

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        value = self.values(*arguments)
        slope = self.sign * _ROOT_PI / 2 * np.exp(value**2)
        return slope if order == 1 else 2 * value * slope**2


class Erfcinv(Erfinv):
    """The inverse of the complementary error function, erfcinv(x)."""

    name, sign = "erfcinv", -1


class Gamma(Special):
    """The gamma function, gamma(x)."""

    name, highest = "gamma", 2

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        (x,) = arguments
        psi = _polygamma(0, x)
        return self.values(x) * (psi if order == 1 else psi**2 + _polygamma(1, x))


class Gammaln(Special):
    """The logarithm of the absolute value of the gamma function, gammaln(x)."""

    name = "gammaln"

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        return _polygamma(order - 1, *arguments)


class Digamma(Special):
    """The logarithmic derivative of the gamma function, digamma(x)."""

    name = "digamma"

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        return _polygamma(order, *arguments)


def _polygamma(order: int, x: Numbers) -> Numbers:
    return scipy_special().polygamma(order, x) if order else scipy_special().digamma(x)


class Expit(Special):
    """The logistic function, expit(x) = 1 / (1 + exp(-x)): a smooth step that never overflows."""

    name, highest = "expit", 2

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        (x,) = arguments
        slope = self.values(x) * self.values(-x)
        return slope if order == 1 else -slope * np.tanh(x / 2)


class Expi(Special):
    """The exponential integral Ei, expi(z), whose derivative is exp(z) / z."""

    name, takes_complex, sign = "expi", True, 1

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        (z,), n = arguments, order - 1  # By Leibniz's rule.
        terms = (math.perm(n, k) * self.sign ** (order - k) * (-1 / z) ** k for k in range(order))
        return np.exp(self.sign * z) / z * sum(terms)


class Exp1(Expi):
    """The exponential integral E1, exp1(z), whose derivative is -exp(-z) / z."""

    name, sign = "exp1", -1


class Ellipk(Special):
    """The complete elliptic integral of the first kind, ellipk(m), where m = k^2."""

    name, a = "ellipk", 0.5

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        # It is pi/2 2F1(a, 1/2; 1; m). The usual formula in K and E is 0/0 at m = 0.
        (m,), special = arguments, scipy_special()
        factor = special.poch(self.a, order) * special.poch(0.5, order) / math.factorial(order)
        return math.pi / 2 * factor * special.hyp2f1(self.a + order, 0.5 + order, 1 + order, m)


class Ellipe(Ellipk):
    """The complete elliptic integral of the second kind, ellipe(m), where m = k^2."""

    name, a = "ellipe", -0.5


SPECIAL: tuple[type[Special], ...] = (
    *(Erf, Erfc, Erfcx, Erfinv, Erfcinv, Gamma, Gammaln, Digamma),
    *(Expit, Exp1, Expi, Ellipk, Ellipe),
)
