"""A form in several fields, taken apart into forms of one trial and one test function.

So operators never meet a mixed or a nonlinear problem: each block, each load, and each block of a
Jacobian reaches them as an ordinary linear form.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import FormError, InputError, NonlinearFormError, RateError
from ..forms import scope
from ..forms.at import At, with_second_derivatives_if_needed
from ..forms.degree import degree_of
from ..forms.dual import Dual, Key, Terms
from ..forms.expression import Expression, lift
from ..forms.integrand import (
    Form,
    accuracy_of,
    missing_factor,
    probe_arguments,
    returned,
    scalar_terms,
)
from ..forms.integration import Integration
from ..meshes.parts import Part
from ..spaces.element_space import mesh_of
from ..spaces.layout import Spaces
from ..spaces.mesh_space import MeshSpace
from ..spaces.point_space import point_spaces
from .regions import Where

# Takes a tuple of trial functions, a tuple of test functions, and `at`.
TupleForm = Callable[[tuple[Expression, ...], tuple[Expression, ...], At], Any]
# A form's terms, the fields in which it is not linear, and the accuracy that its residual needs.
_Structure = tuple[Terms, set[int], tuple[int, bool]]


def state_name(field: int) -> str:
    """The keyword under which a nonlinear form finds the present value of a field."""
    return f"field {field}"


class BlockForm:
    """The structure of one form r(u; v), which is linear in v.

    Attributes:
        nonlinear: Whether it is other than a(u, v) - l(v). Then the fields' present values must be
            among the coefficients, under `state_name`.
        pairs: The (test, trial) fields that it couples.
        loaded: The test fields for which r(u; v) has a part that is not linear in u.
        unsteady: The (test, trial) pairs, with None for a load, that may depend on a traced t.
        uniform: The pairs whose coefficients are plain numbers, and so the same at any state.
        jets: The (test, trial) jets that it multiplies; the trial jet is None in a load.
        reactive: The pairs with a product of the trial and the test function themselves.
        steering: The fields in which it is not linear.
        functions: The Functions that it uses.
        integration: Where it is integrated, which is only where all of its fields live.
    """

    def __init__(
        self, form: TupleForm, trials: Spaces, tests: Spaces, where: Where, integration: Integration
    ) -> None:
        self.form, self.trials, self.tests = form, trials, tests
        self.nonlinear = False
        everything = [*tests, *trials]
        one_mesh = len({s.mesh if isinstance(s, MeshSpace) else None for s in everything}) == 1
        # Which mesh a point is sought in depends on the fields in the form, which are not known
        # yet.
        trial_place = where if one_mesh or where.at is None else Where()
        if not one_mesh and any(isinstance(mesh_of(space), Part) for space in everything):
            terms, steering, accuracy = self._probe_among_parts(trial_place, integration)
        else:
            region = trial_place.region(everything, integration.stages)
            terms, steering, accuracy = self._analysed(replace(integration, region=region))
        if any(test is None for test, _ in terms):
            raise missing_factor("test")
        self.pairs = sorted({(test.field, trial.field) for test, trial in terms if test and trial})
        self.loaded = sorted({test.field for test, trial in terms if test and not trial})
        self.unsteady = {
            (test.field, trial.field if trial else None)
            for (test, trial), c in terms.items()
            if test and np.ndim(c) and not degree_of(c, c.shape).steady
        }
        self.uniform = set(self.pairs) - {
            (test.field, trial.field)
            for (test, trial), c in terms.items()
            if test and trial and np.ndim(c)
        }
        self.reactive = {
            (key[0].field, key[1].field) for key in terms if _of_values(key) and key[0] and key[1]
        }
        self.jets, self.steering = set(terms), steering
        self._read = sorted({trial for _, trial in self.pairs} | steering)
        rows = sorted({test.field for test, _ in terms if test})
        involved = [*(tests[i] for i in rows), *(trials[j] for j in self._read)] or everything
        meshes = tuple(dict.fromkeys(s.mesh for s in involved if isinstance(s, MeshSpace)))
        region = region if one_mesh else where.region(involved, integration.stages)
        # A Jacobian is the derivative of the residual only if both are integrated by one rule.
        exact = accuracy[1] and all(mesh.maps.are_affine() for mesh in meshes)
        shared = accuracy if self.nonlinear and not exact else None
        self.integration = replace(integration, region=region, within=meshes, accuracy=shared)

    def bilinear(self, test: int, trial: int) -> Form:
        """One block of a(u, v), or of the Jacobian."""
        return lambda u, v, at: self._part({trial: u}, test, v, at)

    def reaction(self, test: int, trial: int) -> Form:
        """The part of `bilinear` that has no derivative of either function."""
        block = self.bilinear(test, trial)
        return lambda u, v, at: Dual(
            {key: c for key, c in block(u, v, at).terms.items() if _of_values(key)}
        )

    def at_state(self, at: At) -> tuple[Expression, ...]:
        """The present values of the fields that a nonlinear form reads, and zero for the others."""
        return tuple(
            getattr(at, state_name(j)) if j in self._read else lift(np.zeros(space.shape))
            for j, space in enumerate(self.trials)
        )

    def linear(self, test: int) -> Form:
        """One block of r(0; v) = -l(v), or of the residual r(u; v) if that is nonlinear."""
        return lambda v, at: self._part({}, test, v, at)

    def _part(self, changes: Mapping[int, Expression], test: int, v: Expression, at: At) -> Dual:
        fields = [
            changes.get(j, lift(np.zeros(space.shape))) for j, space in enumerate(self.trials)
        ]
        if self.nonlinear:
            for j in self._read:
                fields[j] = fields[j] + getattr(at, state_name(j))
        tests = [
            v if i == test else lift(np.zeros(space.shape)) for i, space in enumerate(self.tests)
        ]
        with scope.entered(linearised=self.nonlinear):
            terms = scalar_terms(returned(self.form(tuple(fields), tuple(tests), at)))
        return Dual(
            {key: c for key, c in terms.items() if key[0] and bool(key[1]) == bool(changes)}
        )

    def _probe_among_parts(self, where: Where, integration: Integration) -> _Structure:
        """What a form may do depends on its region, which depends on the fields that it turns out
        to use. So it is tried on the region of each mesh in turn."""
        errors: list[InputError] = []
        empty = None
        for space in {mesh_of(space): space for space in (*self.tests, *self.trials)}.values():
            try:
                region = where.region([space], integration.stages) or integration.region_for(space)
                if (found := self._analysed(replace(integration, region=region)))[0]:
                    return found
                empty = found
            except RateError:
                raise
            except InputError as error:
                errors.append(error)
        if empty is not None:
            return empty
        # An error that is the form's own recurs wherever the region exists.
        messages = [str(error) for error in errors]
        raise max(
            reversed(errors), key=lambda e: (isinstance(e, FormError), messages.count(str(e)))
        )

    def _analysed(self, integration: Integration) -> _Structure:
        has_state = state_name(0) in integration.coefficients
        try:
            found = with_second_derivatives_if_needed(partial(self._probe, integration))
            # What is linear is assembled once, and would miss the change of a history variable.
            if not (has_state and point_spaces(f.space for f in self.functions)):
                return found
        except NonlinearFormError:
            if not has_state:
                raise
        self.nonlinear = True
        return with_second_derivatives_if_needed(partial(self._probe, integration))

    def _probe(self, integration: Integration, order: int) -> _Structure:
        arguments = probe_arguments(
            integration.example(*self.tests, *self.trials), integration, order
        )
        at = At(arguments)
        with arguments.scope(), scope.entered(linearised=self.nonlinear, nonlinear_in=set()) as now:
            fields = [arguments.unit_jets(space, False, j) for j, space in enumerate(self.trials)]
            if self.nonlinear:
                fields = [u + getattr(at, state_name(j)) for j, u in enumerate(fields)]
            tests = [arguments.unit_jets(space, True, i) for i, space in enumerate(self.tests)]
            terms = scalar_terms(returned(self.form(tuple(fields), tuple(tests), at)))
        self.functions = list(arguments.functions.values())
        k = max(space.degree for space in (*self.tests, *(f.space for f in self.functions)))
        residual = {key: c for key, c in terms.items() if not key[1]}
        mesh = arguments.block.pieces.leader.mesh
        return terms, now.nonlinear_in, accuracy_of(residual, self.tests, self.trials, k, mesh)


def _of_values(key: Key) -> bool:
    return not any(jet and jet.derivative for jet in key)
