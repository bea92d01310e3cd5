"""The adjoint of one solve: P^T F(x, x', x'', m) = 0, with x = values + P y.

For a result with the derivative g by x, and with c . F in it for its reactions, let z = c - P mu,

    P^T J^T P mu = P^T (g + J^T c).

Then the result depends on all else as F . z does, and on the values by g + J^T z.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..arrays.dense import Numbers
from ..arrays.sparse import magnitudes_times, times
from ..errors import InputError
from ..fields.function import Function
from ..forms.at import At
from ..forms.expression import Expression, Operand
from ..forms.integration import Integration
from ..meshes.pieces import cell_region
from ..null_spaces.open_constants import OpenConstant
from ..null_spaces.weak_holds import conserves, truly_open
from ..solving.equations import Equations
from ..solving.linear import ConstrainedSystem
from ..spaces.mesh_space import MeshSpace
from ..weak_form.differences import Difference
from .gradient import Gradient, Integral
from .residual import Residual
from .values import add_boundary_values


@dataclass
class Seeds:
    """g and c. Either is None if the result has no such part."""

    state: Numbers | None = None
    reactions: Numbers | None = None


@dataclass(frozen=True)
class Pulled:
    """The derivatives by a solve's `values`, and by the states of its rate.

    Attributes:
        first: By the known part of x'. So is `second` for x''.
        explicit: By the state at which an explicit stage evaluates.
        states: By each of the rate's states, as far as they stand under dt in a formula.
    """

    values: Numbers
    first: Numbers | None = None
    second: Numbers | None = None
    explicit: Numbers | None = None
    states: tuple[Numbers, ...] = ()


class Adjoint:
    """Takes results back through the solves of some equations, and adds to a gradient."""

    def __init__(self, equations: Equations, gradient: Gradient) -> None:
        self._equations, self.gradient = equations, gradient
        self._residual = Residual(equations.weak_form, gradient)
        self._transposed: tuple[object, ConstrainedSystem, bool] | None = None
        self._earlier: list[Numbers] = []

    def pull(self, x: Numbers, rate: Difference | None, time: float | None, seeds: Seeds) -> Pulled:
        weak_form, partition = self._equations.weak_form, self._equations.partition
        weak_form.set_time(time)
        matrix, inverse, conjugated = self._inverse(x, rate)
        load = np.zeros(len(x)) if seeds.state is None else seeds.state
        if seeds.reactions is not None:
            load = load + matrix.T @ seeds.reactions
        rhs = load.conj() if conjugated else load
        guess = self._guess() if rate else self._multiple_of(x, inverse, rhs)
        found = inverse.correction(rhs, np.zeros(len(x)), guess).x
        self._earlier = [found, *self._earlier[:2]]
        test = -(found.conj() if conjugated else found)
        on_values = load + matrix.T @ test
        for constant in truly_open(inverse.constants):
            source = constant.net(load)
            on_values = on_values - source * constant.weights
            self._add_moving_mean(constant, -source * x)
        test = test if seeds.reactions is None else test + seeds.reactions
        weak_form._set_state(x, rate)
        values = partition.completed_transposed(on_values)
        if rate is None:
            self._residual.add(test)
            return Pulled(values)
        return self._through_rates(test, rate, values)

    def add_boundary_values(self, weights: Numbers, time: float | None) -> None:
        add_boundary_values(self.gradient, self._equations.partition, weights, time)

    def _multiple_of(self, x: Numbers, inverse: ConstrainedSystem, rhs: Numbers) -> Numbers | None:
        """For a result such as the compliance, the adjoint is a multiple of the state."""
        partition = self._equations.partition
        own = partition.extended(x[partition.free], np.zeros(len(x)))
        image, load = partition.restricted(times(inverse._matrix, own)), partition.restricted(rhs)
        if not image.any():
            return None
        factor = np.vdot(image, load) / np.vdot(image, image)
        is_close = np.linalg.norm(load - factor * image) < 0.1 * np.linalg.norm(load)
        return np.asarray(factor * own) if is_close else None

    def _guess(self) -> Numbers | None:
        """In time, the adjoint changes little from step to step."""
        if len(self._earlier) < 3:
            return None
        last, older, oldest = self._earlier
        return 3 * (last - older) + oldest

    def _through_rates(self, test: Numbers, rate: Difference, values: Numbers) -> Pulled:
        weak_form = self._equations.weak_form
        count, snapshots = len(weak_form.spaces), weak_form._snapshots
        wanted = [rate.explicit is not None, True, rate.second is not None]
        groups = [weak_form._state[k * count : (k + 1) * count] for k in range(3) if wanted[k]]
        if weak_form.differences_formulas:
            names = (
                (snapshots.name(k, j) for j in range(count)) for k in range(len(rate.states) + 1)
            )
            groups += [tuple(snapshots[name] for name in own) for own in names]
        found = iter(self._residual.add(test, [f for group in groups for f in group]))
        joined = iter([np.concatenate([next(found) for _ in group]) for group in groups])
        explicit, first, second = (
            next(joined) + (matrix.T @ test if matrix.nnz else 0) if is_wanted else None
            for is_wanted, matrix in zip(wanted, weak_form.linear_part(), strict=True)
        )
        assert first is not None
        end, *states = [*joined] or [np.zeros(1)]
        # x' = weight (x - known), and a formula ends at reach x - (reach - 1) known.
        first = -rate.weight * first - (rate.reach - 1) * end
        if rate.second and second is not None:
            second = -rate.second.weight * second
        return Pulled(values, first, second, explicit, tuple(states))

    def _inverse(
        self, x: Numbers, rate: Difference | None
    ) -> tuple[csr_array, ConstrainedSystem, bool]:
        """J, what solves with its transpose, and whether that wants all conjugated."""
        equations, forward = self._equations, None
        if not (equations.weak_form.nonlinear or (rate and rate.explicit is not None)):
            forward = equations.linear_inverse(x, rate)
            if self._transposed and self._transposed[0] is forward:
                return forward._matrix, *self._transposed[1:]
        matrix = forward._matrix if forward else equations.weak_form.jacobian(x, rate)
        self._transposed = None  # The old factors go before the new ones come.
        is_real_tie = not np.iscomplexobj(equations.partition.completed(np.zeros(len(x))))
        if forward and forward.system.symmetric:
            inverse, conjugated = forward, True
        elif forward and is_real_tie and np.iscomplexobj(matrix.data) and _is_symmetric(matrix):
            inverse, conjugated = forward, False
        else:
            adjoint = (
                matrix if _is_symmetric(matrix, conjugate=True) else csr_array(matrix.conj().T)
            )
            inverse, conjugated = equations.inverse_of(adjoint), True
            _require_same_constants(equations, inverse)
        self._transposed = (forward, inverse, conjugated) if forward else None
        return matrix, inverse, conjugated

    def _add_moving_mean(self, constant: OpenConstant, scaled: Numbers) -> None:
        """A mean is held at zero, and the weights of that mean change with the mesh."""
        if not (self.gradient.inputs.motions and isinstance(space := constant.space, MeshSpace)):
            return
        u = Function(space, scaled[constant.rows] / space.mesh.measure())

        def density(at: At) -> Operand:
            return Expression(at.u.entries.flat[constant.component])

        integration = Integration(region=cell_region(space.mesh), coefficients={"u": u})
        self.gradient.add_integral(Integral(density, integration))


def _is_symmetric(matrix: csr_array, conjugate: bool = False) -> bool:
    probe = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    image = matrix.T @ probe
    gap = np.abs(matrix @ probe - (image.conj() if conjugate else image))
    return bool((gap <= 1e-13 * magnitudes_times(matrix, probe)).all())


def _require_same_constants(equations: Equations, inverse: ConstrainedSystem) -> None:
    theirs, ours = (
        {(c.field, c.component) for c in own} for own in (equations.constants, inverse.constants)
    )
    if theirs != ours or (
        ours and not conserves(inverse.constants, equations.partition.system(inverse._matrix))
    ):
        raise InputError(
            "a gradient cannot be taken of a field whose level is left open, or barely held, by "
            'terms that are not symmetric; fix its mean with a global unknown of the space "real"'
        )
