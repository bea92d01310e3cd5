"""Each check of a scheme has a component here that breaks just what it checks."""

from dataclasses import replace

import pytest

import geofem_core as gf
from geofem_core.conformance import check
from geofem_core.extend import Difference, History
from geofem_schemes import BackwardEuler, Bdf2, CrankNicolson, GeneralizedAlpha


class Boastful(BackwardEuler):
    order = 2


class LoadsOfTheEnd(gf.Scheme):
    order = 2

    def step(self, equations, past, time, length):
        x = past.states[0]
        middle = equations.solve(time, Difference(2 / length, [x]), x)
        return History(
            time, [equations.constrained(2 * middle - x, equations.boundary_values(time))]
        )


class Extrapolating(gf.Scheme):
    order = 2

    def step(self, equations, past, time, length):
        x = past.states[0]
        return History(
            time, [2 * equations.solve(time - length / 2, Difference(2 / length, [x]), x) - x]
        )


class MixingStates(Bdf2):
    """H of a mean of states is not the mean of their H."""

    def step(self, equations, past, time, length):
        if not past.gaps:
            return super().step(equations, past, time, length)
        x, older = past.states[:2]
        rate = Difference(1.5 / length, [(4 * x - older) / 3], [time, past.time])
        return History(time, [equations.solve(time, rate, x), x], [length])


class Remembering(Bdf2):
    past = None

    def step(self, equations, past, time, length):
        own = self.past if self.past and past.time else replace(past, gaps=[])
        self.past = super().step(equations, own, time, length)
        return History(time, self.past.states[:1])


class Careless(CrankNicolson):
    takes_tolerance = True


class AtRest(GeneralizedAlpha):
    def step(self, equations, past, time, length):
        equations.initial_rate = 0 * equations.initial_rate
        return super().step(equations, past, time, length)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (Boastful, "declares order 2"),
        (LoadsOfTheEnd, "declares order 2"),
        (Extrapolating, "Dirichlet values are off"),
        (MixingStates, "does not conserve"),
        (Remembering, "keep all state in the History"),
        (Careless, "with a tolerance"),
        (AtRest, "on a vibration"),
    ],
)
def test_a_broken_scheme_fails(scheme, message):
    with pytest.raises(AssertionError, match=f"FAILED.*{message}"):
        check("scheme", scheme)
