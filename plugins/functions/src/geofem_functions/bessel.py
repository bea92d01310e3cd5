"""Bessel functions. They have derivatives by the argument, and none by the order."""

from collections.abc import Sequence

import numpy as np

from geofem_core import FormError
from geofem_core.extend import Floats, Numbers

from .special import Special, scipy_special


class OfFixedOrder(Special):
    """`slopes` names SciPy's function for the derivatives at any order."""

    slopes: str
    index: int

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        return getattr(scipy_special(), self.slopes)(self.index, *arguments, order)


class OfAnyOrder(Special):
    """A function of a real order and a complex argument."""

    arguments, takes_complex = 2, True
    slopes: str

    def values(self, *arguments: Numbers) -> Numbers:
        index, z = arguments
        return super().values(self.checked(index), z)

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        index, z = arguments
        return getattr(scipy_special(), self.slopes)(self.checked(index), z, order)

    def checked(self, index: Numbers) -> Numbers:
        if np.iscomplexobj(index):
            raise FormError(f"the order of {self.name}, its first argument, must be real")
        return index

    def sample_arguments(self) -> Sequence[Floats]:
        return np.arange(12.0) % 4, np.linspace(0.4, 7, 12)


class Spherical(OfAnyOrder):
    """With `signs` (a, b), the slope of f_n is (a n f_(n-1) + b (n + 1) f_(n+1)) / (2n + 1)."""

    signs: tuple[int, int]

    def nth(self, order: int, *arguments: Numbers) -> Numbers:
        if not order:
            return self.values(*arguments)
        (n, z), (a, b) = arguments, self.signs
        below, above = (self.nth(order - 1, index, z) for index in (np.abs(n - 1), n + 1))
        return (a * n * below + b * (n + 1) * above) / (2 * n + 1)

    def checked(self, index: Numbers) -> Numbers:
        # SciPy would cut a fraction off.
        if np.iscomplexobj(index) or not ((index >= 0) & (index == np.floor(index))).all():
            raise FormError(
                f"the order of {self.name}, its first argument, must be a whole number from 0"
            )
        return index.astype(int)


class J0(OfFixedOrder):
    """The Bessel function of the first kind of order 0, j0(x)."""

    name, slopes, index = "j0", "jvp", 0


class J1(OfFixedOrder):
    """The Bessel function of the first kind of order 1, j1(x)."""

    name, slopes, index = "j1", "jvp", 1


class Y0(OfFixedOrder):
    """The Bessel function of the second kind of order 0, y0(x)."""

    name, slopes, index = "y0", "yvp", 0


class Y1(OfFixedOrder):
    """The Bessel function of the second kind of order 1, y1(x)."""

    name, slopes, index = "y1", "yvp", 1


class I0(OfFixedOrder):
    """The modified Bessel function of the first kind of order 0, i0(x)."""

    name, slopes, index = "i0", "ivp", 0


class I1(OfFixedOrder):
    """The modified Bessel function of the first kind of order 1, i1(x)."""

    name, slopes, index = "i1", "ivp", 1


class K0(OfFixedOrder):
    """The modified Bessel function of the second kind of order 0, k0(x)."""

    name, slopes, index = "k0", "kvp", 0


class K1(OfFixedOrder):
    """The modified Bessel function of the second kind of order 1, k1(x)."""

    name, slopes, index = "k1", "kvp", 1


class Jv(OfAnyOrder):
    """The Bessel function of the first kind of order v, jv(v, z)."""

    name, slopes = "jv", "jvp"


class Yv(OfAnyOrder):
    """The Bessel function of the second kind of order v, yv(v, z)."""

    name, slopes = "yv", "yvp"


class Iv(OfAnyOrder):
    """The modified Bessel function of the first kind of order v, iv(v, z)."""

    name, slopes = "iv", "ivp"


class Kv(OfAnyOrder):
    """The modified Bessel function of the second kind of order v, kv(v, z)."""

    name, slopes = "kv", "kvp"


class Hankel1(OfAnyOrder):
    """The Hankel function of the first kind of order v, hankel1(v, z)."""

    name, slopes = "hankel1", "h1vp"


class Hankel2(OfAnyOrder):
    """The Hankel function of the second kind of order v, hankel2(v, z)."""

    name, slopes = "hankel2", "h2vp"


class SphericalJn(Spherical):
    """The spherical Bessel function of the first kind, spherical_jn(n, z)."""

    name, signs = "spherical_jn", (1, -1)


class SphericalYn(Spherical):
    """The spherical Bessel function of the second kind, spherical_yn(n, z)."""

    name, signs = "spherical_yn", (1, -1)


class SphericalIn(Spherical):
    """The modified spherical Bessel function of the first kind, spherical_in(n, z)."""

    name, signs = "spherical_in", (1, 1)


class SphericalKn(Spherical):
    """The modified spherical Bessel function of the second kind, spherical_kn(n, z)."""

    name, signs = "spherical_kn", (-1, -1)


BESSEL: tuple[type[Special], ...] = (
    *(J0, J1, Y0, Y1, I0, I1, K0, K1, Jv, Yv, Iv, Kv, Hankel1, Hankel2),
    *(SphericalJn, SphericalYn, SphericalIn, SphericalKn),
)
