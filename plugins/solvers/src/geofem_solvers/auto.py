"""Solving with the solver that is expected to be quickest, and with another if that falls short."""

from dataclasses import replace

from geofem_core import LinearSystem, Solution, SolveError, Solver, make_solver
from geofem_core.extend import Floats, LinearSolve, SingularError

from .choosing import Candidate, Prospects

_FEWEST_TO_JUDGE = 20


class Auto(Solver):
    """Picks a solver by what each expects the system to cost, and says so.

    It moves on to another if that one fails or proves the dearer. A loop keeps the choice.
    """

    takes_complex = takes_guess = takes_rtol = True

    def __init__(self, rtol: float = 1e-8) -> None:
        self.rtol = rtol

    def checked(self, system: LinearSystem) -> LinearSolve:
        """The solver that it picks checks each result, which need not be done twice."""
        return self.prepare(system)

    def prepare(self, system: LinearSystem) -> LinearSolve:
        return _Attempts(system, self.rtol)


class _Attempts:
    """The function of b. It goes down the list of candidates until one succeeds."""

    def __init__(self, system: LinearSystem, rtol: float) -> None:
        self._system, self._rtol, self._prospects = system, rtol, Prospects(system)
        self._candidates: list[Candidate] = list(system.memo.get(Auto) or self._prospects.ranked())
        self._solve: LinearSolve | None = None
        self._failures: list[str] = []
        self._excess = 0.0  # The seconds that factors would have saved so far, beside their own.
        self._watch = _Watch(self._prospects)
        # Factors are made now, so that a singular matrix is noticed even if b is zero.
        while self._solve is None and not self._candidates[0].iterative:
            try:
                self._solve = self._prepared()
            except SolveError as error:
                self._move_on(error)

    def __call__(
        self, rhs: Floats, guess: Floats | None = None, *, rtol: float | None = None
    ) -> Solution:
        while True:
            try:
                self._solve = self._solve or self._prepared()
                self._watch.start(self._candidates[0], max(rtol or 0, self._rtol))
                solution: Solution = self._solve(rhs, guess, rtol=rtol)
                break
            except SolveError as error:
                self._move_on(error)
        chosen = self._candidates[0]
        solution.method = chosen.label
        solution.notes.append(f"auto picked {chosen.label}, as {chosen.reason}")
        self._reconsider(solution.iterations)
        if not self._prospects.few:
            self._system.memo[Auto] = list(self._candidates)
        return solution

    def _prepared(self) -> LinearSolve:
        chosen = self._candidates[0]
        if not chosen.iterative:
            self._prospects.require_room(chosen)
        options = chosen.options | ({"stop": self._watch} if chosen.label == "multigrid" else {})
        solver: Solver = make_solver(chosen.name, rtol=self._rtol, **options)
        return solver.checked(self._system)

    def _move_on(self, error: SolveError) -> None:
        failed, self._solve = self._candidates[0], None
        if isinstance(error, SingularError):
            raise error
        self._failures.append(f"{failed.label}: {error}")
        rest = [c for c in self._candidates[1:] if self._prospects.still_worth_trying(c)]
        if not rest:
            if len(self._failures) == 1:
                raise error
            causes, self._failures = "; ".join(self._failures), []
            raise SolveError(f"no solver could solve this system. {causes}") from None
        reason = f"{failed.label} failed ({error})"
        if self._watch.gave_up:
            reason = f"{failed.label} was on course to take longer"
        self._candidates, self._watch.gave_up = [replace(rest[0], reason=reason), *rest[1:]], False

    def _reconsider(self, iterations: int) -> None:
        """Turn to factors once the iterations for this matrix have cost more than they would."""
        expected = self._candidates[0].forecast
        if expected is None or not self._candidates[0].iterative:
            return
        first, self._excess = not self._excess, self._excess + iterations * expected.step
        if first or self._excess < self._prospects.least_for_factors:
            return
        if (factors := self._prospects.roomy_factors) is not None:
            self._excess = max(self._excess - factors.step, 1e-9)
            if self._excess > factors.setup and iterations * expected.step > 1.5 * factors.step:
                reason = "its factors serve many right-hand sides"
                rest = [replace(c, reason=reason) for c in self._candidates if not c.iterative]
                self._candidates, self._solve = [*rest, self._candidates[0]], None


class _Watch:
    """Ends an iteration that is on course to take longer than factors would."""

    def __init__(self, prospects: Prospects) -> None:
        self._prospects, self.gave_up = prospects, False
        self._step = self._rtol = 0.0
        self._residuals: list[float] = []

    def start(self, candidate: Candidate, rtol: float) -> None:
        self._step = candidate.forecast.step if candidate.forecast else 0.0
        self._rtol, self._residuals, self.gave_up = rtol, [], False

    def __call__(self, count: int, residual: float) -> bool:
        if count == 1:
            self._residuals = []
        # The residual of CG may rise at first, so the rate is taken over the latter half.
        self._residuals.append(residual)
        half, spent = len(self._residuals) // 2, count * self._step
        if half < _FEWEST_TO_JUDGE / 2 or spent < 0.5 * self._prospects.least_for_factors:
            return False
        now, earlier = min(self._residuals[-half:]), min(self._residuals[half // 2 : half + 1])
        if count > 300 and now > 0.5 * earlier:
            return True
        if (factors := self._prospects.roomy_factors) is None or spent < 0.3 * factors.setup:
            return False
        affordable = factors.setup / (half * self._step)  # In such halves.
        reached = now * min(now / earlier, 1.0) ** affordable
        self.gave_up = reached > 10 * self._rtol
        return self.gave_up
