"""Solves the system of one time step with PETSc's nonlinear solver SNES.

Bounds on u are handled by `vinewtonrsls`, a reduced-space active-set Newton method.
"""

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
_SERIAL_DEFAULTS = {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": "1e-200"}
_PARALLEL_DEFAULTS = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": "100"}
_REASON_NAMES = {
    value: name for name, value in vars(PETSc.SNES.ConvergedReason).items() if name.isupper()
}
_ROUND_OFF = 1e-14  # Relative to the residual's largest term.
# If a step changes u by less than this, the target residual shrinks in proportion.
_SMALL_CHANGE = 1e-3
_solver_numbers = itertools.count()  # Gives each solver an options prefix of its own.


class StepSolver:
    """Solves a `StepSystem` with bounds on u only. Everything is collective.

    PETSc options apply in this order, the later winning: the defaults here, `defaults`, the
    unprefixed solver options of PETSc's own database (`PETSC_OPTIONS`), and `options`.

    Attributes:
        x: (u, w) on the owned nodes of Ω: the start before `solve`, the solution after.
        target_residual: The 2-norm of the residual to reach, at most what SNES accepts.
        mass_tolerance: The largest accepted sum of the mass balance's residual when β₁ = 0. That
            sum is mass lost for good, so it must be far smaller than `tolerance` would make it.
        iterations: Newton iterations since the last `reset`.
        newton_failed: Whether a step since the last `reset` has needed the proximal iteration.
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
        # With no bounds both types take the same steps, and `newtonls` is faster.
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
        self._sqrt_nodes = math.sqrt(space.inner_starts[-1])
        self._requested_atol = tolerance * self._sqrt_nodes
        snes.setTolerances(atol=self._requested_atol)

        prefix = f"nlch{next(_solver_numbers)}_"
        self._options = PETSc.Options(prefix)
        # The options are removed at exit too, where PETSc would list on stdout those that no Newton
        # step needed.
        self._drop_options = weakref.finalize(self, _clear_options, self._options)
        global_options = PETSc.Options()
        factorisation = _SERIAL_DEFAULTS if space.comm.size == 1 else _PARALLEL_DEFAULTS
        chosen = _DEFAULTS | factorisation | defaults
        chosen |= {
            key: global_options.getString(key)
            for key in global_options.getAll()
            if key.startswith(FORWARDED)
        }
        for key, value in chosen.items():
            self._options[key] = value or None
        self._option_names = re.findall(r"(?<!\S)-([A-Za-z]\w*)", options)
        snes.setOptionsPrefix(prefix)
        try:
            self._options.prefixPush(prefix)
            try:
                self._options.insertString(options)
            finally:
                self._options.prefixPop()
            snes.setFromOptions()
        except PETSc.Error as error:
            raise ValueError(f"PETSc rejects its options: {_error_message(error)}") from None
        if math.isfinite(bound) and not snes.getType().startswith("vi"):
            raise ValueError(f"the PETSc solver {snes.getType()} would ignore the bounds on u")
        self._atol = snes.getTolerances()[1]  # An option may have replaced the tolerance.
        self._total = space.total
        self.reset()

    def set_tolerances(self, change: float) -> None:
        """Set SNES's tolerance, `target_residual` and `mass_tolerance` for the coming step.

        `change` is the expected root-mean-square change of u. The target shrinks with a small
        change, but not below the round-off in the residual. SNES's tolerance grows if that
        round-off is large, as in a very long step.
        """
        c = self.system.coefficients
        largest_term = 1 + c.decay + c.diffusion * self.system.laplacian_scale
        self._round_off = _ROUND_OFF * self._sqrt_nodes * largest_term
        accepted = self._atol * max(1, 0.1 * self._round_off / self._requested_atol)
        self._snes.setTolerances(atol=accepted)
        self.target_residual = min(
            accepted, max(accepted * change / _SMALL_CHANGE, self._round_off)
        )
        self.mass_tolerance = 1e-3 * accepted * self._sqrt_nodes

    def reset(self) -> None:
        """Forget the earlier steps, so that a solve never depends on the one before."""
        self.x[:] = 0
        self.iterations = 0
        self.newton_failed = False

    def solve(self, *, predicted: bool) -> None:
        """Solve the step's system from the guess in `x`, or raise `ConvergenceError`.

        If Newton's method fails, the proximal point method takes over. `predicted` says that the
        guess comes from multigrid, which has aimed at `target_residual` already.
        """
        if self.newton_failed or not self._newton():
            if self._snes.getIterationNumber() == 0 and not self.newton_failed:
                self._fail()
            # The later steps of this solve are likely to be as hard.
            self.newton_failed = True
            self._proximal()
        if not predicted:
            self._polish()
        # Newton steps solve the mass balance, which is linear, to round-off.
        if (
            not self.system.coefficients.decay
            and abs(self._total(self._mass_residual.sum())) > self.mass_tolerance
        ):
            self._force_newton_step()

    @property
    def _mass_residual(self) -> np.ndarray:
        """This rank's part of F_w, the residual of the mass balance, as last evaluated."""
        return self._f.array_r[len(self.x) // 2 :]

    def _mass_residual_norm(self) -> float:
        """The 2-norm, over all ranks, of the residual of the mass balance."""
        return math.sqrt(self._total(self._mass_residual @ self._mass_residual))

    def _polish(self) -> None:
        """Take more Newton steps while the mass residual is above `target_residual` and falls.

        One is also taken if SNES accepted its guess at once, above round-off. A time step that
        changes u by less than SNES's tolerance would otherwise change nothing.
        """
        if not self._snes.getIterationNumber() and self._snes.getFunctionNorm() > self._round_off:
            self._force_newton_step()
        ceiling = math.inf
        while self.target_residual < (norm := self._mass_residual_norm()) < ceiling:
            ceiling = 0.9 * norm
            self._force_newton_step()

    def _force_newton_step(self) -> None:
        """Solve again with at least one Newton step, even if the residual is small enough."""
        self._snes.setForceIteration(True)
        try:
            if not self._newton():
                self._proximal()
        finally:
            self._snes.setForceIteration(False)

    def _newton(self) -> bool:
        """Run SNES from the guess in `x`, and return whether it converged."""
        try:
            self._snes.solve(None, self._x)
        except PETSc.Error as error:
            # PETSc wraps what a callback raises, such as the error of a user's free energy.
            if isinstance(error.__cause__, KeyboardInterrupt | ValueError):
                raise error.__cause__ from None
            raise ConvergenceError(f"PETSc failed: {_error_message(error)}") from error
        self.iterations += self._snes.getIterationNumber()
        return bool(self._snes.getConvergedReason() > 0)

    def _proximal(self) -> None:
        """Solve the step by the proximal point method, for when Newton's active set cycles.

        Each subproblem adds τ(u − u') to w, where u' solved the one before. The term raises ξ by τ,
        which makes the problem easier, and vanishes at the limit. τ shrinks when Newton's method
        converges and grows when it fails. The last solve is for τ = 0.
        """
        system, n = self.system, len(self.system.old)
        exact, rhs = system.coefficients, system.rhs.copy()
        last_solution = np.concatenate([system.old, np.zeros(n)])
        tau = max(system.potential.c_f, abs(exact.xi), 1e-3)
        try:
            for _ in range(100):
                system.coefficients = dataclasses.replace(exact, xi=exact.xi + tau)
                system.rhs[:] = rhs + tau * last_solution[:n]
                self.x[:] = last_solution
                if not self._newton():
                    tau *= 3
                    continue
                stationary = self._snes.getIterationNumber() <= 1
                last_solution[:] = self.x
                tau /= 5
                if stationary:
                    system.coefficients, system.rhs[:] = exact, rhs
                    if self._newton():
                        return
        finally:
            system.coefficients = exact
        self._fail()

    def _fail(self) -> None:
        """Raise `ConvergenceError` with SNES's reason and its last residual."""
        reason = self._snes.getConvergedReason()
        why = _REASON_NAMES[reason] if reason < 0 else "the proximal iteration stalled"
        raise ConvergenceError(
            f"SNES did not converge ({why}, residual {self._snes.getFunctionNorm():.3g})"
        )

    def unused_options(self) -> list[str]:
        """The names in `options` that PETSc has not read, although it had the chance."""
        # The options of the linear solver are read only once a Newton step is taken.
        not_yet_read = () if self.iterations else ("mat_", "sub_", "mg_", "pc_", "ksp_")
        return [
            f"-{k}"
            for k in self._option_names
            if not (self._options.used(k) or k.startswith(not_yet_read))
        ]

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for item in (self._snes, self._x, self._f):
            item.destroy()
        self._drop_options()


def _clear_options(options: PETSc.Options) -> None:
    """Delete all options under this prefix from PETSc's database."""
    for key in options.getAll():
        del options[key]


def _error_message(error: PETSc.Error) -> str:
    """The message of a PETSc error, taken from the last line of its traceback."""
    return str(error).splitlines()[-1].split("] ", 1)[-1]
