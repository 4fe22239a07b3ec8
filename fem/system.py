"""The algebraic system of one time step, for x = (u, w) on Ω: its residual and its Jacobian."""

import numpy as np
import scipy.sparse

from fem.jit.numba_loops import index, kernel
from fem.parameters import StepCoefficients
from fem.potentials import Potential
from fem.space import Space
from meshes.runtime import MPI, PETSc

# Regularises the Jacobian, which has zeros on its diagonal for ξ = 0, and is singular for β₁ = 0
# when every node is at a bound. The residual, and so the solution, stays exact.
_MIN_PIVOT = 1e-10


class ConvergenceError(RuntimeError):
    """A time step was not solved."""


class StepSystem:
    """The residual and the Jacobian of one time step, in the form that PETSc's SNES calls.

    The equations are those of `StepCoefficients`, divided by the mean nodal mass:

        F_u = M (ξu + φ'(u) − g − w) + gradient K u
        F_w = −M (u − u_old + decay w) − diffusion K w

    M is the lumped mass, K the stiffness and φ the convex part of the potential. At the solution,
    F_u is zero where u lies between its bounds, and −Mλ on them, with the Lagrange multiplier λ.
    The Jacobian is symmetric. Each rank holds its u and then its w. Everything is collective.

    Attributes:
        old: u_old on Ω, which the caller fills.
        rhs: The explicit terms g on Ω, which the caller fills.
        laplacian_scale: The largest diagonal entry of M⁻¹K, about half its largest eigenvalue.
    """

    coefficients: StepCoefficients
    potential: Potential

    def __init__(self, space: Space) -> None:
        self._space = space
        self._mean_mass = space.total(space.mass.sum()) / space.inner_starts[-1]
        self._mass = space.mass / self._mean_mass
        diagonal = space.stiffness.diagonal(space.inner_starts[space.comm.rank]) / space.mass
        self.laplacian_scale = float(space.comm.allreduce(diagonal.max(initial=0), op=MPI.MAX))
        self.old, self.rhs, self._product = np.zeros((3, space.inner))
        self._product_vector = PETSc.Vec().createWithArray(self._product, comm=space.comm)
        self._matrices: dict[int, PETSc.Mat] = {}
        on_lattice = space.spacing is not None and space.comm.size == 1
        self._bands = _upper_diagonals(space.stiffness, self._mean_mass) if on_lattice else None
        size = (2 * space.inner, 2 * space.inner_starts[-1])
        self.jacobian = PETSc.Mat().create(space.comm)
        self.jacobian.setSizes((size, size))
        self.jacobian.setType(PETSc.Mat.Type.AIJ)
        self._assembled_for: StepCoefficients | None = None

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """Write the residual F(x) into f. This is SNES's function callback."""
        c, n = self.coefficients, len(self.old)
        values, out = x.array_r, f.array_w
        _nodal_terms(values, self.old, self.rhs, self._mass, float(c.xi), float(c.decay), out)
        if c.diffusion:
            self._add_stiffness(-c.diffusion, x, 1, out[n:])
        if c.gradient:
            self._add_stiffness(c.gradient, x, 0, out[:n])
        if self.potential.smooth:
            out[:n] += self._mass * self.potential.slope(values[:n])

    def _add_stiffness(self, factor: float, x: PETSc.Vec, field: int, out: np.ndarray) -> None:
        """Add factor · K times one field of x to `out`: u if `field` is 0, and w if it is 1."""
        if self._bands:
            values = x.array_r[field * len(out) : (field + 1) * len(out)]
            _add_banded(float(factor), *self._bands, values, out)
            return
        if field not in self._matrices:
            rows = self._field_block(self._space.stiffness / self._mean_mass, field)
            self._matrices[field] = self._petsc_matrix(rows)
        self._matrices[field].mult(x, self._product_vector)
        out += factor * self._product

    def assemble(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, _: PETSc.Mat) -> None:
        """Write the Jacobian F'(x) into `matrix`. This is SNES's Jacobian callback.

        The matrix is allocated at the first call, since a step that multigrid has already solved
        needs none.
        """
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
        """Assemble the Jacobian without φ'', and keep its diagonal, to which φ'' is added."""
        c, space = self.coefficients, self._space
        stiffness = space.stiffness / self._mean_mass
        first = space.inner_starts[space.comm.rank]
        mass = scipy.sparse.diags_array(self._mass, offsets=first, shape=stiffness.shape)
        xi = c.xi if c.gradient else max(c.xi, _MIN_PIVOT)
        decay = c.decay or _MIN_PIVOT * min(1, c.diffusion * self.laplacian_scale)
        rows = scipy.sparse.vstack(
            [
                self._field_block(xi * mass + c.gradient * stiffness, 0)
                - self._field_block(mass, 1),
                -self._field_block(mass, 0)
                - self._field_block(decay * mass + c.diffusion * stiffness, 1),
            ],
            format="csr",
        )
        matrix.setPreallocationCSR(_petsc_csr(rows))
        self._diagonal = rows.diagonal(2 * first) if space.inner else np.zeros(0)
        self._assembled_for = c

    def _field_block(self, rows: scipy.sparse.sparray, field: int) -> scipy.sparse.csr_array:
        """Renumber the columns of `rows` from nodes of Ω to the u (0) or w (1) entries of x."""
        starts, rows = self._space.inner_starts, rows.tocsr()
        owner = np.searchsorted(starts, rows.indices, side="right") - 1
        columns = rows.indices + starts[owner + field]
        shape = (rows.shape[0], 2 * starts[-1])
        return scipy.sparse.csr_array((rows.data, columns, rows.indptr), shape=shape)

    def _petsc_matrix(self, rows: scipy.sparse.csr_array) -> PETSc.Mat:
        """A PETSc matrix of these rows, which maps x = (u, w) to one value per node of Ω."""
        n, total = self._space.inner, self._space.inner_starts[-1]
        size = ((n, total), (2 * n, 2 * total))
        return PETSc.Mat().createAIJ(size, csr=_petsc_csr(rows), comm=self._space.comm)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for item in (self.jacobian, self._product_vector, *self._matrices.values()):
            item.destroy()


def _petsc_csr(rows: scipy.sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The CSR arrays (row pointers, sorted column indices, values) with PETSc's integer type."""
    rows.sort_indices()
    return rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data


@kernel
def _nodal_terms(
    x: np.ndarray,
    old: np.ndarray,
    rhs: np.ndarray,
    mass: np.ndarray,
    xi: float,
    decay: float,
    out: np.ndarray,
) -> None:
    """Write the terms of the residual that couple no nodes into `out`.

    The first half gets M (ξu − g − w), and the second −M (u − u_old + decay w).
    """
    n = index(len(old))
    for i in range(n):
        u, w = x[i], x[n + i]
        out[i] = mass[i] * (xi * u - rhs[i] - w)
        out[n + i] = -mass[i] * (u - old[i] + decay * w)


def _upper_diagonals(
    stiffness: scipy.sparse.csr_array, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """The nonzero upper diagonals of a lattice's stiffness: their offsets, and entries / `unit`."""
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
    """out += factor · K v, for a symmetric K with zero row sums, given by its upper diagonals.

    Unlike a product in CSR form, these loops vectorise.
    """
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
