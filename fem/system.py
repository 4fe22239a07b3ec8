"""The algebraic system of one step, for x = (u, w) on Ω: its residual and its Jacobian."""

import numpy as np
import scipy.sparse

from fem.jit.numba_loops import index, kernel
from fem.parameters import StepCoefficients
from fem.potentials import Potential
from fem.space import Space
from meshes.runtime import MPI, PETSc

# The Jacobian alone gets this on its diagonal, which is zero for ξ = 0, and singular for β₁ = 0
# when every node is at a bound. The residual, and so the solution, stays exact.
_LEAST_PIVOT = 1e-10


class ConvergenceError(RuntimeError):
    """A time step was not solved."""


class StepSystem:
    """The equations of `StepCoefficients`, divided by the mean nodal mass:

        F_u = M (ξu + φ'(u) − g − w) + gradient K u
        F_w = −M (u − u_old + decay w) − diffusion K w

    F_u is zero between the bounds and −Mλ on them. The Jacobian is symmetric. Each rank holds its
    u and then its w. Everything is collective.

    Attributes:
        old: u_old on Ω, which the caller fills.
        load: g on Ω, which the caller fills.
        roughest: The largest diagonal entry of M⁻¹K, about half its largest eigenvalue.
    """

    coefficients: StepCoefficients
    potential: Potential

    def __init__(self, space: Space) -> None:
        self._space = space
        self._unit = space.total(space.mass.sum()) / space.inner_starts[-1]
        self._mass = space.mass / self._unit
        diagonal = space.stiffness.diagonal(space.inner_starts[space.comm.rank]) / space.mass
        self.roughest = float(space.comm.allreduce(diagonal.max(initial=0), op=MPI.MAX))
        self.old, self.load, self._product = np.zeros((3, space.inner))
        self._product_vector = PETSc.Vec().createWithArray(self._product, comm=space.comm)
        self._matrices: dict[int, PETSc.Mat] = {}
        on_lattice = space.spacing is not None and space.comm.size == 1
        self._bands = _bands(space.stiffness, self._unit) if on_lattice else None
        size = (2 * space.inner, 2 * space.inner_starts[-1])
        self.jacobian = PETSc.Mat().create(space.comm)
        self.jacobian.setSizes((size, size))
        self.jacobian.setType(PETSc.Mat.Type.AIJ)
        self._assembled_for: StepCoefficients | None = None

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """F(x), as SNES calls it."""
        c, n = self.coefficients, len(self.old)
        values, out = x.array_r, f.array_w
        _nodal_terms(values, self.old, self.load, self._mass, float(c.xi), float(c.decay), out)
        if c.diffusion:
            self._add_stiffness(-c.diffusion, x, 1, out[n:])
        if c.gradient:
            self._add_stiffness(c.gradient, x, 0, out[:n])
        if self.potential.smooth:
            out[:n] += self._mass * self.potential.slope(values[:n])

    def _add_stiffness(self, factor: float, x: PETSc.Vec, field: int, out: np.ndarray) -> None:
        """Add a multiple of K times the u (0) or the w (1) of x."""
        if self._bands:
            values = x.array_r[field * len(out) : (field + 1) * len(out)]
            _add_banded(float(factor), *self._bands, values, out)
            return
        if field not in self._matrices:
            rows = self._block(self._space.stiffness / self._unit, field)
            self._matrices[field] = self._matrix(rows)
        self._matrices[field].mult(x, self._product_vector)
        out += factor * self._product

    def assemble(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, _: PETSc.Mat) -> None:
        """F'(x), as SNES calls it. It is first built here, since the tuned path rarely needs it."""
        c, n = self.coefficients, len(self.old)
        changed = c != self._assembled_for
        if changed:
            self._assemble_linear_terms(matrix)
        if self.potential.smooth:
            curvature = self._mass * self.potential.curvature(x.array_r[:n])
            diagonal = x.duplicate()
            diagonal.array[:] = self._diagonal + np.concatenate([curvature, np.zeros(n)])
            matrix.setDiagonal(diagonal)
            diagonal.destroy()

    def _assemble_linear_terms(self, matrix: PETSc.Mat) -> None:
        c, space = self.coefficients, self._space
        stiffness = space.stiffness / self._unit
        first = space.inner_starts[space.comm.rank]
        mass = scipy.sparse.diags_array(self._mass, offsets=first, shape=stiffness.shape)
        xi = c.xi if c.gradient else max(c.xi, _LEAST_PIVOT)
        decay = c.decay or _LEAST_PIVOT * min(1, c.diffusion * self.roughest)
        rows = scipy.sparse.vstack(
            [
                self._block(xi * mass + c.gradient * stiffness, 0) - self._block(mass, 1),
                -self._block(mass, 0) - self._block(decay * mass + c.diffusion * stiffness, 1),
            ],
            format="csr",
        )
        matrix.setPreallocationCSR(_csr(rows))
        self._diagonal = rows.diagonal(2 * first) if space.inner else np.zeros(0)
        self._assembled_for = c

    def _block(self, rows: scipy.sparse.sparray, field: int) -> scipy.sparse.csr_array:
        """Rows whose columns are nodes of Ω, made to act on the u (0) or the w (1) of x."""
        starts, rows = self._space.inner_starts, rows.tocsr()
        owner = np.searchsorted(starts, rows.indices, side="right") - 1
        columns = rows.indices + starts[owner + field]
        shape = (rows.shape[0], 2 * starts[-1])
        return scipy.sparse.csr_array((rows.data, columns, rows.indptr), shape=shape)

    def _matrix(self, rows: scipy.sparse.csr_array) -> PETSc.Mat:
        n, total = self._space.inner, self._space.inner_starts[-1]
        size = ((n, total), (2 * n, 2 * total))
        return PETSc.Mat().createAIJ(size, csr=_csr(rows), comm=self._space.comm)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for item in (self.jacobian, self._product_vector, *self._matrices.values()):
            item.destroy()


def _csr(rows: scipy.sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows.sort_indices()
    return rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data


@kernel
def _nodal_terms(
    x: np.ndarray,
    old: np.ndarray,
    load: np.ndarray,
    mass: np.ndarray,
    xi: float,
    decay: float,
    out: np.ndarray,
) -> None:
    n = index(len(old))
    for i in range(n):
        u, w = x[i], x[n + i]
        out[i] = mass[i] * (xi * u - load[i] - w)
        out[n + i] = -mass[i] * (u - old[i] + decay * w)


def _bands(stiffness: scipy.sparse.csr_array, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of the few upper diagonals that a lattice fills, and their entries."""
    n = stiffness.shape[0]
    offsets = stiffness.indices - np.repeat(np.arange(n, dtype=np.int32), np.diff(stiffness.indptr))
    offsets = np.flatnonzero(np.bincount(offsets[offsets > 0]))
    entries = np.zeros((len(offsets), n))
    for band, offset in zip(entries, offsets.tolist(), strict=True):
        band[: n - offset] = stiffness.diagonal(offset) / unit
    return offsets.astype(np.uint64), entries


@kernel
def _add_banded(
    factor: float, offsets: np.ndarray, entries: np.ndarray, v: np.ndarray, out: np.ndarray
) -> None:
    """out += factor K v, for a symmetric K whose rows sum to zero. Unlike CSR, it vectorises."""
    n = index(len(v))
    for k in range(len(offsets)):
        band, o = entries[k], offsets[k]
        both = min(o, n - o)  # This many at each end lack one of the two neighbours.
        for i in range(both):
            out[i] += factor * band[i] * (v[i + o] - v[i])
        for i in range(n - both - both if both == o else index(0)):
            own = v[i + o]
            out[i + o] += factor * (band[i + o] * (v[i + o + o] - own) + band[i] * (v[i] - own))
        for i in range(n - both - o, n - o):
            out[i + o] += factor * band[i] * (v[i] - v[i + o])
