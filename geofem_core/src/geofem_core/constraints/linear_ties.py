"""Any linear equations among the unknowns of one field or several."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, hstack, issparse

from ..arrays.dense import Numbers, as_numbers
from ..errors import InputError
from ..linear_algebra.linear_system import Matrix
from ..spaces.basis_list import as_space
from ..spaces.element_space import ElementSpace
from ..spaces.mesh_space import team_of


@dataclass(frozen=True, eq=False)
class LinearTie:
    """`weights` times the coefficients of all `spaces`, side by side, is to equal `values`."""

    spaces: tuple[ElementSpace, ...]
    weights: csr_array
    values: Numbers | Callable[[float], Numbers]


def tie(
    weights: Mapping[ElementSpace, Matrix],
    values: ArrayLike | Callable[[float], ArrayLike] = 0.0,
) -> LinearTie:
    """The equations A x + B y + ... = values, where x and y are the coefficients of fields.

    Args:
        weights: For each field's space a matrix, with a row for each equation.
        values: A number, one for each equation, or a function of t that gives these.
    """
    if not (isinstance(weights, Mapping) and weights):
        raise InputError("give the weights by space, as in tie({V: matrix})")
    spaces = tuple(map(as_space, weights))
    blocks = [_block(space, given) for space, given in zip(spaces, weights.values(), strict=True)]
    team_of(spaces[0]).refuse("ties")
    if len(heights := {block.shape[0] for block in blocks}) > 1:
        raise InputError(
            f"the matrices of a tie must have one number of rows, not {sorted(heights)}"
        )
    whole = csr_array(hstack(blocks))
    sizes = abs(whole).max(axis=1).toarray().ravel() if whole.shape[0] else np.zeros(1)
    if not sizes.all():
        raise InputError(f"equation {sizes.argmin()} of the tie has no unknown in it")

    def scaled(given: ArrayLike) -> Numbers:
        numbers = as_numbers(given, "the values of a tie")
        if numbers.shape not in ((), sizes.shape):
            raise InputError(f"the tie has {len(sizes)} equations, but {numbers.size} values")
        return np.asarray(numbers / sizes)

    right = (lambda t: scaled(values(t))) if callable(values) else scaled(values)
    return LinearTie(spaces, csr_array(diags_array(1 / sizes) @ whole), right)


def _block(space: ElementSpace, given: Matrix) -> csr_array:
    what = "the weights of a tie"
    block = csr_array(given if issparse(given) else np.atleast_2d(as_numbers(given, what)))
    block = csr_array(block.reshape(-1, block.shape[-1]), dtype=as_numbers(block.data, what).dtype)
    if block.shape[1] != space.size:
        raise InputError(
            f"the space has {space.size} unknowns, but its matrix {block.shape[1]} columns"
        )
    return block
