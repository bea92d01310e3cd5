"""A continuation method finds solutions, in order, and commits a history with each."""

from functools import partial

import numpy as np

from .. import Continuation, HistoryVariable, Problem, SolveError, dirichlet, previous
from .case import Cases, Subject, require, require_close
from .specimens import cube, lagrange

_VALUES = [0.0, 2.0, 5.0, 10.0]


def cases(subject: Subject) -> Cases:
    method: Continuation = subject.build()
    yield "a nonlinear equation", partial(_reaches_the_end, method)
    yield "a history variable", partial(_remembers, method)
    yield "a parameter beyond all solutions", partial(_stops, method)


def _reaches_the_end(method: Continuation) -> None:
    space = lagrange(cube(1))
    problem = Problem(lambda u, v, at: (u + u**3 - at.load) * v, space, load=0.0)
    values, fields = zip(*problem.sweep("load", _VALUES, method=method), strict=True)
    roots = np.array([u.coefficients[0] for u in fields])
    require_close(roots + roots**3, values, "a step's solution is not that of its value", 1e-7)
    shown = list(values) if method.takes_each_value else [values[0], *_VALUES[1:-1], values[-1]]
    require(shown == _VALUES, f"it was given the values {_VALUES}, and showed {list(values)}")


def _remembers(method: Continuation) -> None:
    space = lagrange(cube(1))
    peak = HistoryVariable(space, 0.0, lambda u, at: np.maximum(previous(at.peak), u))
    wall = dirichlet(space, lambda x, load: load)
    problem = Problem(lambda u, v, at: (u - at.load) * v, space, wall, load=0.0, peak=peak)
    for value, _ in problem.sweep("load", _VALUES, method=method):
        message = "the history is not that of the step; yield each step as soon as it is accepted"
        require_close(peak.values.coefficients, value, message, 1e-7, scale=1.0)


def _stops(method: Continuation) -> None:
    problem = Problem(lambda u, v, at: (u - u**2 - at.load) * v, lagrange(cube(1)), load=0.0)
    shown = []
    try:
        for value, u in problem.sweep("load", [0.0, 0.1, 0.3], method=method):
            shown.append((value, u.coefficients[0] - u.coefficients[0] ** 2))
    except SolveError:
        pass
    else:
        require(not method.takes_each_value, "it ended early, and must raise SolveError then")
    require(len(shown) > 1, "it did not take the steps that have a solution")
    values, loads = zip(*shown, strict=True)
    require_close(loads, values, "a step's solution is not that of its value", 1e-7)
