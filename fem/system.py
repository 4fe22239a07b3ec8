"""The algebraic system of one step, for x = (u, w) on Ω: its residual and its Jacobian."""

import numpy as np
import scipy.sparse

from fem.compiled import index, kernel
from fem.parameters import StepCoefficients
from fem.potentials import Potential
from fem.space import Space
from meshes.runtime import MPI, PETSc

# The Jacobian alone gets this on its diagonal, which is zero for ξ = 0, and singular for β₁ = 0
# when every node is at a bound. The residual, and so the solution, stays exact.
_LEAST_PIVOT = 1e-10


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
        self._apply_stiffness(x, 1)
        values, out = x.array_r, f.array_w
        _linear_terms(
            values, self.old, self.load, self._mass, self._product, c.xi, c.decay, c.diffusion, out
        )
        if c.gradient:
            self._apply_stiffness(x, 0)
            out[:n] += c.gradient * self._product
        if self.potential.smooth:
            out[:n] += self._mass * self.potential.slope(values[:n])

    def _apply_stiffness(self, x: PETSc.Vec, field: int) -> None:
        """Put K times the u (0) or the w (1) of x in the product."""
        if self._bands:
            n = len(self.old)
            _banded_product(*self._bands, x.array_r[field * n : (field + 1) * n], self._product)
            return
        if field not in self._matrices:
            rows = self._block(self._space.stiffness / self._unit, field)
            self._matrices[field] = self._matrix(rows)
        self._matrices[field].mult(x, self._product_vector)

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
def _linear_terms(
    x: np.ndarray,
    old: np.ndarray,
    load: np.ndarray,
    mass: np.ndarray,
    stiffness_w: np.ndarray,
    xi: float,
    decay: float,
    diffusion: float,
    out: np.ndarray,
) -> None:
    n = index(len(old))
    for i in range(n):
        u, w = x[i], x[n + i]
        out[i] = mass[i] * (xi * u - load[i] - w)
        out[n + i] = -mass[i] * (u - old[i] + decay * w) - diffusion * stiffness_w[i]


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
def _banded_product(
    offsets: np.ndarray, entries: np.ndarray, v: np.ndarray, out: np.ndarray
) -> None:
    """K v, for a symmetric K whose rows sum to zero. Unlike a sparse product, it vectorises."""
    n = index(len(v))
    for i in range(n):
        out[i] = 0.0
    for k in range(len(offsets)):
        band, offset = entries[k], offsets[k]
        for i in range(n - offset):
            out[i] += band[i] * (v[i + offset] - v[i])
        for i in range(n - offset):
            out[i + offset] += band[i] * (v[i] - v[i + offset])
