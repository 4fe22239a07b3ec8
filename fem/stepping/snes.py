"""SNES `vinewtonrsls` on the system of one step."""

import dataclasses
import itertools
import math
import re
import weakref

import numpy as np

from fem.space import Space
from fem.stepping.petsc_options import FORWARDED
from fem.system import ConvergenceError, StepSystem
from meshes.runtime import PETSc

_DEFAULTS = {
    # The backtracking search can stall at a kink of the residual, far from the solution.
    "snes_linesearch_type": "basic",
    "snes_max_it": "40",
    # Only the size of the residual may end the iteration.
    "snes_rtol": "0",
    "snes_stol": "0",
    "snes_max_funcs": "unlimited",
    "ksp_type": "preonly",
    "pc_type": "lu",
}
# The pivots of a very short step are tiny, and no sign of a singular matrix.
_SERIAL = {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": "1e-200"}
_PARALLEL = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": "100"}
_REASONS = {
    value: name for name, value in vars(PETSc.SNES.ConvergedReason).items() if name.isupper()
}
_ROUND_OFF = 1e-14  # Of a residual's largest term.
_SMALL_CHANGE = 1e-3  # Below this, the residual must shrink with the step's change in u.
_numbers = itertools.count()


class StepSolver:
    """Solves a `StepSystem` with bounds on u only. Everything is collective.

    PETSc options apply in this order, the later winning: the defaults here, `defaults`, the
    unprefixed solver options of PETSc's own database (`PETSC_OPTIONS`), and `options`.

    Attributes:
        x: (u, w) on the owned nodes of Ω: the start before `solve`, the solution after.
        aim: The 2-norm of the residual to reach, which is at most what SNES accepts.
        leak: The sum of the residual of the mass balance that is accepted when β₁ = 0. It is mass
            lost for good, so it must be far smaller than `tolerance` alone would make it.
        iterations: Newton iterations since the last `reset`.
        newton_failed: Whether a step since then has needed the proximal iteration.
    """

    def __init__(
        self,
        space: Space,
        system: StepSystem,
        bound: float,
        *,
        tolerance: float,
        defaults: dict[str, str],
        options: str,
    ) -> None:
        self.system = system
        self.x = np.zeros(2 * space.inner)
        self._x = PETSc.Vec().createWithArray(self.x, comm=space.comm)
        self._f = self._x.duplicate()

        snes = self._snes = PETSc.SNES().create(space.comm)
        # With no bounds the two take the same steps, and the plain one spares two slow passes.
        snes.setType("vinewtonrsls" if math.isfinite(bound) else "newtonls")
        snes.setFunction(system.residual, self._f)
        snes.setJacobian(system.assemble, system.jacobian)
        if math.isfinite(bound):
            lower, upper = self._x.duplicate(), self._x.duplicate()
            upper.array[:] = np.repeat([bound, PETSc.INFINITY], space.inner)
            lower.array[:] = -upper.array_r
            snes.setVariableBounds(lower, upper)
            lower.destroy()  # SNES keeps its own references.
            upper.destroy()
        self._root = math.sqrt(space.inner_starts[-1])
        self._asked = tolerance * self._root
        snes.setTolerances(atol=self._asked)

        prefix = f"nlch{next(_numbers)}_"
        self._options = PETSc.Options(prefix)
        # Also at exit, where PETSc would list on stdout the options that no Newton step needed.
        self._drop_options = weakref.finalize(self, _clear, self._options)
        given = PETSc.Options()
        chosen = _DEFAULTS | (_SERIAL if space.comm.size == 1 else _PARALLEL) | defaults
        chosen |= {key: given.getString(key) for key in given.getAll() if key.startswith(FORWARDED)}
        for key, value in chosen.items():
            self._options[key] = value or None
        self._named = re.findall(r"(?<!\S)-([A-Za-z]\w*)", options)
        snes.setOptionsPrefix(prefix)
        try:
            self._options.prefixPush(prefix)
            try:
                self._options.insertString(options)
            finally:
                self._options.prefixPop()
            snes.setFromOptions()
        except PETSc.Error as error:
            raise ValueError(f"PETSc rejects its options: {_cause(error)}") from None
        if math.isfinite(bound) and not snes.getType().startswith("vi"):
            raise ValueError(f"the PETSc solver {snes.getType()} would ignore the bounds on u")
        self._accepted = snes.getTolerances()[1]  # An option may have replaced the tolerance.
        self._total = space.total
        self.reset()

    def expect(self, change: float) -> None:
        """Set `aim` and `leak` for the system's coefficients and this root-mean-square change."""
        c = self.system.coefficients
        self._noise = _ROUND_OFF * self._root * (1 + c.decay + c.diffusion * self.system.roughest)
        accepted = self._accepted * max(1, 0.1 * self._noise / self._asked)
        self._snes.setTolerances(atol=accepted)
        self.aim = min(accepted, max(accepted * change / _SMALL_CHANGE, self._noise))
        self.leak = 1e-3 * accepted * self._root

    def reset(self) -> None:
        """Forget the earlier steps, so that a solve never depends on the one before."""
        self.x[:] = 0
        self.iterations = 0
        self.newton_failed = False

    def solve(self, *, predicted: bool) -> None:
        """Solve from the start in `x`, or raise `ConvergenceError`."""
        if self.newton_failed or not self._newton():
            if self._snes.getIterationNumber() == 0 and not self.newton_failed:
                self._fail()
            # The later steps of this solve are likely to be as hard.
            self.newton_failed = True
            self._proximal()
        if not predicted:
            self._polish()
        # Newton steps solve the mass balance, which is linear, to round-off.
        if not self.system.coefficients.decay and abs(self._total(self._balance.sum())) > self.leak:
            self._force()

    @property
    def _balance(self) -> np.ndarray:
        return self._f.array_r[len(self.x) // 2 :]

    def _polish(self) -> None:
        """A step that changes u by less than SNES accepts would otherwise change nothing."""
        if not self._snes.getIterationNumber() and self._snes.getFunctionNorm() > self._noise:
            self._force()
        before = math.inf
        while self.aim < (norm := math.sqrt(self._total(self._balance @ self._balance))) < before:
            before = 0.9 * norm
            self._force()

    def _force(self) -> None:
        self._snes.setForceIteration(True)
        try:
            if not self._newton():
                self._proximal()
        finally:
            self._snes.setForceIteration(False)

    def _newton(self) -> bool:
        try:
            self._snes.solve(None, self._x)
        except PETSc.Error as error:
            # PETSc wraps what a callback raises, such as the error of a user's free energy.
            if isinstance(error.__cause__, KeyboardInterrupt | ValueError):
                raise error.__cause__ from None
            raise ConvergenceError(f"PETSc failed: {_cause(error)}") from error
        self.iterations += self._snes.getIterationNumber()
        return bool(self._snes.getConvergedReason() > 0)

    def _proximal(self) -> None:
        """Reach the same solution through easier problems, for when the active set cycles.

        Each adds τ(u − u') to w, where u' solved the one before. That raises ξ by τ and vanishes at
        the limit. τ shrinks while Newton's method copes, and the last solve is for τ = 0.
        """
        system, n = self.system, len(self.system.old)
        exact, load = system.coefficients, system.load.copy()
        good = np.concatenate([system.old, np.zeros(n)])
        tau = max(system.potential.c_f, abs(exact.xi), 1e-3)
        try:
            for _ in range(100):
                system.coefficients = dataclasses.replace(exact, xi=exact.xi + tau)
                system.load[:] = load + tau * good[:n]
                self.x[:] = good
                if not self._newton():
                    tau *= 3
                    continue
                settled = self._snes.getIterationNumber() <= 1
                good[:] = self.x
                tau /= 5
                if settled:
                    system.coefficients, system.load[:] = exact, load
                    if self._newton():
                        return
        finally:
            system.coefficients = exact
        self._fail()

    def _fail(self) -> None:
        reason = self._snes.getConvergedReason()
        why = _REASONS[reason] if reason < 0 else "the proximal iteration stalled"
        raise ConvergenceError(
            f"SNES did not converge ({why}, residual {self._snes.getFunctionNorm():.3g})"
        )

    def unused_options(self) -> list[str]:
        """The names in `options` that PETSc has not looked at, although it had the chance."""
        # Those of a factorisation are read only when one is made.
        late = () if self.iterations else ("mat_", "sub_", "mg_", "pc_", "ksp_")
        return [f"-{k}" for k in self._named if not (self._options.used(k) or k.startswith(late))]

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for item in (self._snes, self._x, self._f):
            item.destroy()
        self._drop_options()


def _clear(options: PETSc.Options) -> None:
    for key in options.getAll():
        del options[key]


def _cause(error: PETSc.Error) -> str:
    """PETSc's own sentence, which ends its trace."""
    return str(error).splitlines()[-1].split("] ", 1)[-1]
