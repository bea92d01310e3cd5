"""A form's coefficients as the kernel takes them, in as few matrix products as will do.

Each pair of copies has an element matrix of its own, sum_ab C_ab D_a psi D_b phi. Often, as in
elasticity, the pairs differ only in the multiples that they take of a few matrices D_a psi D_b phi.
Those are then made once. A symmetric matrix costs half, and a transposed one nothing.
"""

import numpy as np

from geofem_core.extend import Block, Floats

from .contraction import Terms
from .jacobians import weights_of
from .packs import LANES, whole_packs
from .views import frozen

Coefficient = float | Floats
ByCopies = dict[tuple[int, int], dict[tuple[int, int], Coefficient]]
"""By test and trial copy, and then by test and trial slot."""

_CONSTANT = -1
_Product = tuple[tuple[int, int, int, float], ...]  # Test slot, trial slot, array and factor.
_Sum = tuple[int, _Product, float]  # A pair of copies has that multiple of that product.


def terms_of(by_copies: ByCopies, copies: tuple[int, int], same: bool, block: Block) -> Terms:
    """`same` says that the test functions are the trial functions, with the same slots."""
    distinct: dict[int, tuple[int, Floats]] = {}  # An array that serves often is kept once.

    def entry(slots: tuple[int, int], c: Coefficient) -> tuple[int, int, int, float]:
        if isinstance(c, float):
            return (*slots, _CONSTANT, c)
        return (*slots, distinct.setdefault(id(c), (len(distinct), c))[0], 1.0)

    by_pairs: list[_Sum] = [
        (row * copies[1] + column, tuple(sorted(entry(*item) for item in own.items())), 1.0)
        for (row, column), own in sorted(by_copies.items())
    ]
    sums, (products, uses) = by_pairs, _shared(by_pairs, same)
    if copies != (1, 1):
        by_entries: list[_Sum] = [
            (pair, ((*e[:3], 1.0),), e[3]) for pair, own, _ in by_pairs for e in own
        ]
        if _cost((others := _shared(by_entries, same))[0], same) < _cost(products, same):
            sums, (products, uses) = by_entries, others

    entries: list[tuple[int, int, int, float]] = []
    blocks = []
    for product in products:
        slots = range(product[0][0], product[-1][0] + 1)
        gaps = [(a, 0, _CONSTANT, 0.0) for a in slots if all(a != e[0] for e in product)]
        first, entries = len(entries), entries + sorted([*product, *gaps])
        blocks.append((slots.start, slots.stop, first, len(entries), _symmetric(product, same)))
    listed = [
        (pair, *use) for (pair, _, _), use in zip(sums, uses, strict=True) if copies != (1, 1)
    ]

    points, pieces = block.shape
    arrays = np.empty((len(distinct), points, pieces + -pieces % LANES))
    arrays[:, :, pieces:] = 0
    for number, values in distinct.values():
        arrays[number, :, :pieces] = values
    if block.pieces.leader.affine:
        weights, measures = block.shares, block.pieces.measures()[None]
    else:
        weights, measures = np.ones(points), weights_of(block)
    return Terms(
        frozen(np.array(blocks), np.int64),
        frozen(np.array([e[:3] for e in entries]), np.int64),
        frozen(np.array([e[3] for e in entries])),
        frozen(arrays),
        frozen(weights),
        frozen(whole_packs(measures)),
        frozen(np.array(listed).reshape(-1, 3), np.int64),
        frozen(np.array([multiple for _, _, multiple in sums[: len(listed)]]), np.float64),
    )


def _shared(sums: list[_Sum], same: bool) -> tuple[list[_Product], list[tuple[int, bool]]]:
    """The products to make, and for each sum the number of its own and if that is transposed."""
    numbers: dict[_Product, int] = {}
    uses = []
    for _, product, _ in sums:
        turned = same and product not in numbers and _transposed(product) in numbers
        own = _transposed(product) if turned else product
        uses.append((numbers.setdefault(own, len(numbers)), turned))
    return list(numbers), uses


def _cost(products: list[_Product], same: bool) -> float:
    return sum((p[-1][0] - p[0][0] + 1) / (1 + _symmetric(p, same)) + 0.1 for p in products)


def _symmetric(product: _Product, same: bool) -> bool:
    return same and product == _transposed(product)


def _transposed(product: _Product) -> _Product:
    return tuple(sorted((b, a, array, factor) for a, b, array, factor in product))
