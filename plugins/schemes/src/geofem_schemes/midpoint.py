"""The midpoint rule: half a step of backward Euler, then as far again in a line.

That rule never forgets a start that breaks a constraint. So if there is one, the first step is two
halves of backward Euler (Rannacher, Numer. Math. 43, 1984). The second state of the history is the
last solve's, from which algebraic unknowns are extrapolated.
"""

import numpy as np

from geofem_core import Scheme
from geofem_core.extend import Difference, History, TimeEquations

from .multistep import euler


class CrankNicolson(Scheme):
    """The midpoint rule, of order 2. It keeps the energy of waves, and does not damp rough data."""

    order = 2

    def step(self, equations: TimeEquations, past: History, time: float, length: float) -> History:
        x, half, team = past.states[0], length / 2, equations.team
        algebraic = equations.massless(halfway := time - half, x)
        if past.gaps:  # Unknowns lose their mass, as where a soil saturates.
            constrained = team.any(algebraic != equations.massless(halfway, past.states[1]))
        else:
            constrained = equations.has_singular_mass(halfway, x)
        if constrained:
            x = euler(equations, euler(equations, x, halfway, half), time, half)
            return History(time, [x, x], [0.0])
        at_end = equations.boundary_values(time)
        values = (x + at_end) / 2
        if (without_dt := equations.orders == 0).any():
            values = np.where(without_dt, equations.boundary_values(halfway), values)
        rate = Difference(1 / half, (x,), (time, past.time), reach=2)
        middle = equations.solve(halfway, rate, x, values)
        new = 2 * middle - x
        if team.any(algebraic) and past.gaps:
            ahead = middle + half * (middle - past.states[1]) / (past.gaps[0] + half)
            # Where the mass depends on the state, what is stored must not change by this.
            algebraic = algebraic & equations.massless(halfway, new)
            still = equations.massless(halfway, np.where(algebraic, ahead, new))
            new = np.where(algebraic & still, ahead, new)
        return History(time, [equations.constrained(new, at_end), middle], [half])
