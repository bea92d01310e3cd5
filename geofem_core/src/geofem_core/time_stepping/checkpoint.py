"""The state of a time-dependent run on disk, from which it goes on as if it had never stopped."""

import hashlib
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays.dense import Floats, Numbers
from ..components.registry import name_of
from ..errors import InputError, located
from ..forms.integrand import NotFiniteError
from ..input_output.staging import Staging, check_place, followed, writing
from ..solving.equations import Equations
from .scheme import History, Scheme

_FORMAT = "geofem checkpoint 1"
_WITH_HISTORY = "geofem checkpoint 2"  # It has the arrays "history 0", "history 1" and so on too.
_ARRAYS = ("format", "marks", "digest", "position", "states", "gaps", "scales")
_SAMPLES = 16
_NUMBERED_SCHEMES = {"backward_euler": 0, "crank_nicolson": 1, "bdf2": 2, "adaptive": 3}


class Checkpoint:
    """A NumPy .npz archive of a `History`, with numbers that tell which problem it belongs to."""

    def __init__(
        self,
        path: Path,
        seconds: float,
        equations: Equations,
        scheme: Scheme,
        settings: Sequence[float],
        starts: Sequence[Numbers],
        identity: str,
    ) -> None:
        equations.partition.team.refuse("checkpoints")
        with located(path):
            check_place(path)
        if (number := _NUMBERED_SCHEMES.get(name_of(scheme), -1)) < 0:
            plain = (
                item for item in vars(scheme).items() if isinstance(item[1], float | int | str)
            )
            identity += repr((name_of(scheme), sorted(plain)))
        self._memory = equations.weak_form.memory
        if self._memory:
            identity += repr(
                [(n, q.values.space.size) for n, q in sorted(self._memory.variables.items())]
            )
        self.path, self.seconds = path, seconds
        self._marks = _marks(equations, settings, number, *starts)
        self._digest = hashlib.sha256(identity.encode()).hexdigest()

    def load(self) -> tuple[History, int, Floats] | None:
        """The history, the steps so far, and the scales that errors are measured against."""
        if not self.path.exists():
            return None
        with located(self.path):
            stored = _arrays(self.path)
            same = stored["digest"] == self._digest and stored["marks"].shape == self._marks.shape
            if not (same and np.allclose(stored["marks"], self._marks, rtol=1e-10, atol=0)):
                raise InputError(
                    "this checkpoint is of another problem, or other time steps; restore those, or "
                    "delete it to start afresh"
                )
        self._memory.restore([stored[f"history {i}"] for i in range(len(self._memory.variables))])
        time, count, proposal = stored["position"].tolist()
        states, gaps = list(stored["states"]), stored["gaps"].tolist()
        return History(time, states, gaps, proposal), int(count), stored["scales"]

    def save(self, history: History, count: int, scales: Floats) -> None:
        with Staging() as staging, staging.path_for(self.path).open("wb") as file:
            np.savez(
                file,
                format=_WITH_HISTORY if self._memory else _FORMAT,
                marks=self._marks,
                digest=self._digest,
                position=[history.time, count, history.proposal],
                states=history.states,
                gaps=history.gaps,
                scales=scales,
                **{f"history {i}": values for i, values in enumerate(self._memory.arrays())},  # type: ignore[arg-type]
            )

    def remove(self) -> None:
        with writing():
            followed(self.path).unlink(missing_ok=True)


def _arrays(path: Path) -> dict[str, Numbers]:
    try:
        with zipfile.ZipFile(path) as archive:
            # NumPy stops where an array's header says, and so may never reach the checksum.
            whole = archive.testzip() is None
        if whole:
            with np.load(path) as arrays:
                if arrays["format"] in (_FORMAT, _WITH_HISTORY):
                    return {name: arrays[name] for name in {*_ARRAYS, *arrays}}
    except MemoryError:
        raise
    except PermissionError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except Exception:  # Damage to a zip file's directory raises errors of almost any type.
        pass
    raise InputError(
        "this is damaged, or no checkpoint that this version can read; delete it to start afresh, "
        "or name another file"
    )


def _marks(
    equations: Equations, settings: Sequence[float], scheme: int, start: Numbers, *rate: Numbers
) -> Numbers:
    """The schedule, and weighted sums over the start, the terms and the boundary values."""
    weights, weak_form = np.random.default_rng(0).uniform(1, 2, len(start)), equations.weak_form
    first, last, step, tolerance = settings
    sums = [_sum(weights, vector) for vector in (start, 1.0 * equations.partition.fixed, *rate)]
    aside = start + 1e-3 * weights * (1 + np.abs(start))  # At zero, a term like u^3 would not show.
    for share in (np.arange(_SAMPLES) + 0.618) / _SAMPLES:
        time = first + share * (last - first)
        weak_form.set_time(time)
        found = np.zeros((3, len(start)), complex)
        with suppress(NotFiniteError):
            found[:2] = equations.partition.values_at(time), weak_form.residual(start, weights)
            found[2] = weak_form.residual(aside)
        sums += [_sum(weights, vector) for vector in found]
    return np.array([first, last, step, scheme, tolerance, *sums])


def _sum(weights: Numbers, vector: Numbers) -> complex:
    """The magnitudes keep it from cancelling to round-off, which differs between machines."""
    return complex(weights @ (vector + 2 * np.abs(vector)))
