"""A scheme has the order that it declares, on equations whose solutions are known.

The solutions are linear in x, so that all error is that of the steps.
"""

import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import Function, Problem, Scheme, dirichlet, dt, integrate
from ..extend import At, Form
from .case import Cases, Subject, require, require_close
from .specimens import cube, lagrange

Steps = Iterator[tuple[float, Any]]


def _exact(t: float, derivative: int = 0) -> float:
    return float(2 * (derivative == 0) + 2**derivative * np.sin(2 * t + 1 + derivative * np.pi / 2))


def _decay(u: Any, v: Any, at: At) -> Any:
    return (dt(u) + u - (_exact(at.t, 1) + _exact(at.t)) * (1 + at.x[0])) * v


def _nonlinear(u: Any, v: Any, at: At) -> Any:
    size = 1 + at.x[0]
    return (dt(u) + u**2 / 8 - _exact(at.t, 1) * size - (_exact(at.t) * size) ** 2 / 8) * v


def _vibration(u: Any, v: Any, at: At) -> Any:
    load = _exact(at.t, 2) + _exact(at.t, 1) / 3 + 2 * _exact(at.t)
    return (dt(dt(u)) + dt(u) / 3 + 2 * u - load * (1 + at.x[0])) * v


def cases(subject: Subject) -> Cases:
    scheme: Scheme = subject.build()
    forms = {"a linear equation": _decay, "a nonlinear equation": _nonlinear}
    for title, form in (
        forms | {"a vibration": _vibration} if scheme.takes_second_derivative else forms
    ).items():
        if scheme.default_tolerance is None:
            yield f"its order on {title}", partial(_order, scheme, form)
        if scheme.takes_tolerance and form is not _nonlinear:
            yield f"error control on {title}", partial(_control, scheme, form)
    yield "boundary values that move", partial(_boundary_values, scheme)
    yield "conservation under dt of a formula", partial(_conserves, scheme)
    yield "a checkpoint", partial(_resumes, subject.build)


def _steps(scheme: Scheme, form: Form, step: float, held: bool = False, **settings: Any) -> Steps:
    space = lagrange(cube(1))
    wall = dirichlet(space, lambda x, t: _exact(t) * (1 + x[0])) if held else None
    if form is _vibration:
        settings["initial_rate"] = lambda x: _exact(0, 1) * (1 + x[0])
    return Problem(form, space, wall).evolve(
        lambda x: _exact(0) * (1 + x[0]), end=1, step=step, scheme=scheme, **settings
    )


def _error(steps: Steps, x: float = 1.0) -> float:
    """The largest at any time."""
    return float(max(abs(u([x])[0] / (1 + x) - _exact(t)) for t, u in steps))


def _order(scheme: Scheme, form: Form) -> None:
    count = max(2, 16 // scheme.order)
    coarse, fine = (_error(_steps(scheme, form, 1 / n)) for n in (count, 2 * count))
    require(
        fine < 1e-9 or coarse / fine > 2 ** (scheme.order - 0.35),
        f"it declares order {scheme.order}, but half the step takes the error from {coarse:.2e} to "
        f"{fine:.2e}. Look at the times of the solves, and at the first step",
    )


def _control(scheme: Scheme, form: Form) -> None:
    """The errors of all steps add up, so the bound is generous. The first step is far too long."""
    steps = list(_steps(scheme, form, 1.0, tolerance=1e-4))
    error = _error(iter(steps))
    require(error < 1e-3 * len(steps), f"with a tolerance of 1e-4, it is off by {error:.1e}")


def _boundary_values(scheme: Scheme) -> None:
    error = _error(_steps(scheme, _decay, 0.25, held=True))
    require(error < 1e-12, f"at the end of a step, the Dirichlet values are off by {error:.1e}")


def _conserves(scheme: Scheme) -> None:
    space = lagrange(cube(1))
    problem = Problem(lambda u, v, at: (dt(u + u**3) - 3 - at.x[0]) * v, space)
    for t, u in problem.evolve(end=1, step=0.5, scheme=scheme):
        require_close(
            integrate(lambda at: at.u + at.u**3, space.mesh, u=u),
            3.5 * t,
            "it does not conserve u + u^3 under dt. Build each Difference from solved states and "
            "their times, or give it no times, so that formulas are refused",
            1e-6,
            scale=3.5,
        )


def _resumes(build: Callable[[], Scheme]) -> None:
    def last(steps: Steps) -> Function:
        return deque(steps, maxlen=1)[0][1]

    with tempfile.TemporaryDirectory() as folder:
        run = partial(_steps, form=_decay, step=0.2, checkpoint_seconds=0)
        broken = run(build(), checkpoint=Path(folder, "state"))
        for _ in range(4):
            next(broken, None)
        resumed = last(run(build(), checkpoint=Path(folder, "state")))
    require(
        np.array_equal(resumed.coefficients, last(run(build())).coefficients),
        "a run that is resumed ends elsewhere than an unbroken one; keep all state in the History",
    )
