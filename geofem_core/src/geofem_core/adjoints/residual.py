"""The residual against a test function, F(x, m) . z, as integrals that a gradient can vary.

Each piece is integrated by the rule that assembled it, so the gradient is that of the discrete
problem to round-off.
"""

import copy
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays.dense import Numbers
from ..components.registry import name_of
from ..errors import InputError
from ..fields.function import Function
from ..forms.at import At
from ..forms.dual import ZERO, Dual
from ..forms.expression import Expression, Operand, lift
from ..forms.integrand import Form, Integrand
from ..forms.integration import Integration
from ..integrals.blocks import state_name
from ..spaces.element_space import ElementSpace
from ..spaces.layout import offsets
from ..weak_form.terms import FieldPair, FormTerm, OperatorTerm
from ..weak_form.weak_form import WeakForm
from .gradient import ALONG, Gradient, Integral

Accuracy = tuple[int, bool] | None
_Density = Callable[[At, Callable[[int], Expression]], Operand]
"""Takes `at`, and what gives the real test function of a field."""

_SAME_AS_GENERIC = ("generic", "pairwise")


class Residual:
    """The terms of a weak form, for a gradient."""

    def __init__(self, weak_form: WeakForm, gradient: Gradient) -> None:
        self._weak_form, self._gradient = weak_form, gradient
        self._groups: dict[FormTerm, list[tuple[Accuracy, list[FieldPair]]]] = {}
        for part in weak_form.parts:
            if isinstance(part, OperatorTerm):
                _refuse_if_opaque(part, gradient)

    def add(self, test: Numbers, states: Sequence[Function] = ()) -> list[Numbers]:
        """Add F . test at the weak form's present state.

        Returns the derivatives of its nonlinear terms by some Functions that those read.
        """
        spaces, totals = self._weak_form.spaces, [np.zeros(f.space.size) for f in states]
        parts = [test.real, test.imag] if np.iscomplexobj(test) else [test]
        keywords = {
            _test_name(j, imaginary): Function(space, np.ascontiguousarray(own))
            for imaginary, whole in enumerate(parts)
            for j, (space, own) in enumerate(
                zip(spaces, np.split(whole, offsets(spaces)[1:-1]), strict=True)
            )
        }
        for part in self._weak_form.parts:
            for integral in self._integrals(part, keywords, len(parts)):
                found = self._gradient.add_integral(integral, states if part.nonlinear else ())
                for index, change in enumerate(found):
                    totals[index] = totals[index] if change is None else totals[index] + change
        return totals

    def _integrals(
        self, part: FormTerm | OperatorTerm, tests: Mapping[str, Function], parts: int
    ) -> Iterator[Integral]:
        def integral(density: _Density, integration: Integration, *key: object) -> Integral:
            # A form may conjugate its test function, which leaves a real basis as it is.
            def whole(at: At) -> Operand:
                real, *imaginary = (
                    lift(density(at, lambda j, k=k: getattr(at, _test_name(j, k))))  # type: ignore[misc]
                    for k in range(parts)
                )
                return real + 1j * imaginary[0] if imaginary else real

            known = ChainMap(dict(tests), integration.coefficients)  # type: ignore[arg-type]
            own = None if part.branches else (part, *key)
            return Integral(whole, replace(integration, coefficients=known), own, part.term.name)

        if isinstance(part, OperatorTerm):
            for density, integration in self._of_operator(part):
                yield integral(density, integration)
            return
        blocks, used = part._blocks, name_of(part._operator_for(part._blocks.linear(0)))
        obstacle = f'the operator "{used}" may not integrate its form as it stands' * (
            used not in _SAME_AS_GENERIC
        )
        if part not in self._groups or part.branches:
            self._groups[part] = _by_accuracy(part)
        for index, (accuracy, pieces) in enumerate(self._groups[part]):
            involved = [blocks.tests[i] for i, _ in pieces]
            involved += [blocks.trials[j] for _, j in pieces if j is not None]
            region = blocks.integration.region_for(*involved)
            integration = replace(blocks.integration, region=region, accuracy=accuracy)
            whole = len(self._groups[part]) == 1
            density = _of_whole_term(part, pieces) if whole else _of_pieces(part, pieces)
            yield replace(
                integral(density, integration, index),
                obstacle=obstacle,
                is_directional=part.term.energy is not None,
            )

    def _of_operator(self, part: OperatorTerm) -> Iterator[tuple[_Density, Integration]]:
        if (found := part._operator.as_form()) is None:
            return
        form, data = found
        term, spaces = part.term, (part._trial, part._test)
        is_load = all(trial is None for _, trial in part.pieces)
        known = ChainMap(dict(data), part._integration.coefficients)  # type: ignore[arg-type]
        region = part._integration.region_for(*spaces[::-1][: 2 - is_load])
        integration = replace(part._integration, coefficients=known, region=region)
        zero = np.zeros(part._trial.shape)
        own: Form = (lambda v, at: form(lift(zero), v, at)) if is_load else form
        integration = replace(integration, accuracy=_accuracy(own, spaces[is_load:], integration))

        def density(at: At, test: Callable[[int], Expression]) -> Operand:
            u = lift(zero) if is_load else getattr(at, state_name(term.trial))
            return lift(form(u, test(term.test), at))

        yield density, integration


def _test_name(field: int, imaginary: int) -> str:
    return f"{state_name(field)}, adjoint {imaginary}"


def rule_of(integrand: Integrand, integration: Integration) -> Accuracy:
    """What a derivative must be integrated by. None if any exact rule will do."""
    meshes = integration.meshes(*integrand.spaces, *(f.space for f in integrand.functions.values()))
    is_exact = integrand.accuracy[1] and all(mesh.maps.are_affine() for mesh in meshes)
    return None if is_exact else integrand.accuracy


def _accuracy(form: Form, spaces: Sequence[ElementSpace], integration: Integration) -> Accuracy:
    example = integration.example(*spaces[::-1])
    return rule_of(Integrand(form, spaces, integration, example, highest_derivative=2), integration)


def _by_accuracy(part: FormTerm) -> list[tuple[Accuracy, list[FieldPair]]]:
    """A nonlinear term has one rule. A linear one may have a rule for each of its pieces."""
    blocks, groups = part._blocks, dict[Accuracy, list[FieldPair]]()
    if blocks.nonlinear:
        return [(blocks.integration.accuracy, part.pieces)]
    for i, j in part.pieces:
        form = blocks.linear(i) if j is None else blocks.bilinear(i, j)
        spaces = [blocks.tests[i]] if j is None else [blocks.trials[j], blocks.tests[i]]
        groups.setdefault(_accuracy(form, spaces, blocks.integration), []).append((i, j))
    return list(groups.items())


def _of_whole_term(part: FormTerm, pieces: Sequence[FieldPair]) -> _Density:
    rows = {i for i, _ in pieces}
    return lambda at, test: _evaluated(part, part._blocks.at_state(at), rows, test, at)


def _of_pieces(part: FormTerm, pieces: Sequence[FieldPair]) -> _Density:
    """Of a linear term r(u; v): the load is r(0; v), and a block is r(u_j; v) - r(0; v)."""
    blocks = part._blocks

    def density(at: At, test: Callable[[int], Expression]) -> Operand:
        zeros = [lift(np.zeros(space.shape)) for space in blocks.trials]
        total = lift(0.0)
        for row in {i for i, _ in pieces}:
            trials = {j for i, j in pieces if i == row}
            fields = [getattr(at, state_name(j)) if j in trials else z for j, z in enumerate(zeros)]
            total = total + _evaluated(part, fields, {row}, test, at)
            if None not in trials and row in blocks.loaded:
                total = total - _evaluated(part, zeros, {row}, test, at)
        return total

    return density


def _evaluated(
    part: FormTerm,
    fields: Sequence[Expression],
    rows: set[int],
    test: Callable[[int], Expression],
    at: At,
) -> Expression:
    """For an energy, its change along the test function is the factor of `ALONG`."""
    spaces, energy = part._blocks.tests, part.term.energy
    tests = [test(i) if i in rows else lift(np.zeros(s.shape)) for i, s in enumerate(spaces)]
    if energy is None:
        return lift(part._form(fields, tests, at))
    along = Expression(Dual({(None, ALONG): 1.0}, ZERO.partial))
    moved = tuple(u + along * v for u, v in zip(fields, tests, strict=False))
    return lift(energy(moved if part._many else moved[0], at))


def _refuse_if_opaque(part: OperatorTerm, gradient: Gradient) -> None:
    """An operator that does not show its form must have nothing to do with the inputs."""
    operator, inputs = part._operator, gradient.inputs
    if operator.as_form() is not None:
        return
    held = list(getattr(operator, "__dict__", {}).values())
    spy = _Spy(part._integration.coefficients)
    if not inputs.mesh:
        watched = copy.copy(part)
        watched._integration = replace(part._integration, coefficients=spy)
        for piece in part.pieces:
            watched.assembled(piece)
    held += [part._integration.coefficients[name] for name in spy.read]
    if (
        inputs.mesh
        or spy.read & inputs.numbers.keys()
        or any(f is h for f in inputs.functions for h in held)
    ):
        raise InputError(
            f"{part.term.name or 'a term'}: a gradient cannot follow its inputs into the operator "
            f'"{name_of(operator)}", which has no as_form; write this term as a form'
        )


class _Spy(Mapping[str, object]):
    """Keywords that note which of them are read."""

    def __init__(self, keywords: Mapping[str, object]) -> None:
        self._keywords, self.read = keywords, set[str]()

    def __getitem__(self, name: str) -> object:
        value = self._keywords[name]
        self.read.add(name)
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(self._keywords)

    def __len__(self) -> int:
        return len(self._keywords)
