"""A whole run, for writers that show one: its frames, its summary and its report curves."""

import cmath
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.dense import Numbers
from ..components.options import fits
from ..errors import InputError
from ..fields.function import Function

MOST_BYTES = 1 << 29
"""Of the coefficients of the frames that are kept, unless there are only two."""


@dataclass(frozen=True)
class Frame:
    """The fields at one time, for one value of a parameter, or of one mode.

    Attributes:
        fields: Functions by name.
        label: What `value` is: "t", a parameter's name, or "eigenvalue". Empty for a steady state.
        value: A real or complex number, or None if there is no label.
        mode: The number of a mode, counted from 0. A mode's amplitude has no meaning.
    """

    fields: Mapping[str, Function]
    label: str = ""
    value: complex | None = None
    mode: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.fields, Mapping) or not all(
            isinstance(name, str) and isinstance(u, Function) for name, u in self.fields.items()
        ):
            raise InputError('a frame needs Functions by name, as in Frame({"u": u}, "t", 0.5)')
        if not isinstance(self.label, str) or bool(self.label) == (self.value is None):
            raise InputError('give a frame a label and a value, as in Frame(fields, "t", 0.5)')
        if not (self.value is None or (fits(self.value, complex) and not cmath.isnan(self.value))):
            raise InputError(f"{self.label} must be a number, not {self.value!r}")
        if not (self.mode is None or fits(self.mode, int)):
            raise InputError(f"mode must be a whole number, not {self.mode!r}")

    @property
    def title(self) -> str:
        """Such as "t = 0.5" or "mode 2, eigenvalue = 49.348". Empty for a steady state."""
        parts = [] if self.mode is None else [f"mode {self.mode}"]
        if self.value is not None:
            parts.append(f"{self.label} = {self.value if self.value.imag else self.value.real:.6g}")
        return ", ".join(parts)


class Results:
    """A whole run. Give it to `write` after the path; a writer gets it in `write_results`.

    Args:
        frames: Each `Frame` in order, all with the same names and shapes of fields. Their
            coefficients are copied. If those exceed 512 MiB, evenly spaced frames and the last are
            kept, so a generator may yield any number. Modes are all kept. For a mesh alone, none.
        summary: What `Run.summary` holds, or any other table that JSON could hold.
        curves: Arrays by name, with one row for each step. The first is the horizontal axis.
        groups: Whether to draw the mesh's groups, each in its colour, with a legend.
        notes: Sentences for the reader. One is added if frames are left out.

    Attributes:
        frames: As a tuple. The other arguments are attributes too.
    """

    def __init__(
        self,
        frames: Iterable[Frame] = (),
        *,
        summary: Mapping[str, object] | None = None,
        curves: Mapping[str, ArrayLike] | None = None,
        groups: bool = False,
        notes: Sequence[str] = (),
    ) -> None:
        if not isinstance(frames, Iterable):
            raise InputError(f"frames must be a list of Frame, not {type(frames).__name__}")
        selection = Selection()
        for count, frame in enumerate(frames):
            selection.add(count, frame)
        self.frames, self.groups = selection.frames, groups
        self.summary = dict(summary or {})
        self.curves = _checked_curves(curves or {})
        self.notes = (*([notes] if isinstance(notes, str) else notes), *selection.notes)


class Selection:
    """Evenly spaced frames and the last, out of a run whose length is not known beforehand.

    Whenever there are too many, every other one is dropped. So half the limit is always used.
    """

    def __init__(self, limit: float = np.inf, every: int = 1) -> None:
        self._limit, self._every, self._stride = limit, every, every
        self._kept: list[tuple[int, Frame]] = []

    @property
    def frames(self) -> tuple[Frame, ...]:
        return tuple(frame for _, frame in self._kept)

    @property
    def notes(self) -> list[str]:
        if self._stride == self._every:
            return []
        return [
            f"To save room, only one frame in {self._stride // self._every} is kept, and the last."
        ]

    def wants(self, count: int) -> bool:
        """Whether the frame with this number would be kept even if others followed."""
        return self._limit > 1 and count % self._stride == 0

    def add(self, count: int, frame: Frame, copy: bool = True) -> None:
        if not isinstance(frame, Frame):
            raise InputError(f"each frame must be a Frame, not {type(frame).__name__}")
        if self._kept and _shapes(frame) != _shapes(self._kept[0][1]):
            raise InputError(
                f"all frames need the same fields, but the first has {_shapes(self._kept[0][1])} "
                f"and frame {count} has {_shapes(frame)}"
            )
        if frame.mode is not None:
            self._kept.append((count, frame))
            return
        if copy:  # A loop may go on to change the same arrays.
            fields = {n: Function(u.space, u.coefficients.copy()) for n, u in frame.fields.items()}
            frame = replace(frame, fields=fields)
        if self._kept and not self.wants(self._kept[-1][0]):
            self._kept.pop()
        self._kept.append((count, frame))
        size = sum(u.coefficients.nbytes for u in frame.fields.values())
        while len(self._kept) > max(2, min(self._limit, MOST_BYTES // max(size, 1))):
            self._stride *= 2
            self._kept[:-1] = [pair for pair in self._kept[:-1] if self.wants(pair[0])]


def _shapes(frame: Frame) -> dict[str, tuple[int, ...]]:
    return {name: u.space.shape for name, u in frame.fields.items()}


def _checked_curves(curves: Mapping[str, ArrayLike]) -> dict[str, Numbers]:
    arrays = {str(name): np.asarray(values) for name, values in curves.items()}
    for name, values in arrays.items():
        axis_name, axis = next(iter(arrays.items()))
        if values.dtype.kind not in "fiuc" or not values.ndim:
            raise InputError(f'the curve "{name}" must be an array of numbers')
        if axis.ndim != 1 or np.iscomplexobj(axis):
            raise InputError(f'the first curve, "{name}", is the axis: one real number a step')
        if len(values) != len(axis):
            raise InputError(
                f'the curve "{name}" has {len(values)} rows, but "{axis_name}" has {len(axis)}'
            )
    return {name: values.astype(np.result_type(values, float)) for name, values in arrays.items()}
