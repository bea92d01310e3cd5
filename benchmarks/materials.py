"""The data of the benchmark `parts`, in SI units, which both libraries read."""

from typing import Any

import numpy as np

YOUNG, POISSON, DENSITY = 210e9, 0.3, 7850.0
SHEAR = YOUNG / (2 * (1 + POISSON))
LAME = 2 * SHEAR * POISSON / (1 - 2 * POISSON)
RELUCTIVITY = 1 / (4e-7 * np.pi)
GAUGE = 1e-3 * RELUCTIVITY  # The mass term, in a domain of 0.2 m: 4e-5 of the curl's at most.
EDDY = 2 * np.pi * 50 * 2e6  # 50 Hz in iron of 2 MS/m.
WAVENUMBER = 2 * np.pi * 250 / 343


def mixture(x: Any) -> Any:
    return 0.63 + 0.01 * np.sin(917 * x[0] * x[1] + 313 * x[0] ** 2 + 541 * x[1])
