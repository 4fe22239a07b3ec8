"""P1 finite elements on the domain Ω and its collar Ω_I: nodes, lumped masses and stiffness."""

import itertools
import math
from functools import cached_property

import numpy as np
import scipy.sparse

from meshes.runtime import MPI, PETSc

# isort: split
import dolfinx
import dolfinx.fem.petsc
import ufl

from fem.jit.forms import compile_forms
from meshes import DOMAIN, TaggedMesh
from meshes.collars.quadrature import CollarQuadrature

_ROWS_PER_CHUNK = 1 << 16


class Space:
    """The P1 space on a tagged mesh, as arrays over the nodes that this MPI rank owns.

    The nodes of Ω, which include its boundary, come first, and then those of Ω_I. On a lattice,
    each group is in lexicographic order. The global numbering runs through the ranks in turn.
    Construction is collective.

    Attributes:
        x: Coordinates of the owned nodes, shape (n, dim).
        inner: The number of owned nodes that belong to Ω.
        mass: M, the lumped mass of Ω, shape (inner,).
        whole_mass: m̂, the lumped mass of Ω ∪ Ω_I, shape (n,).
        stiffness: The owned rows of the stiffness matrix K on Ω, with global column numbers.
        inner_starts: The global number in Ω of each rank's first node, and the total.
        spacing: The lattice spacing, or None on an unstructured mesh.
        is_box: Whether Ω holds every cell of a box of that lattice.
        made_collar: The thickness of a collar that is a quadrature rule with no cells, or 0.
        periods: The length of each periodic axis, whose far end has no nodes, and 0 for the others.
        node_of_point: On a periodic box, the node at each point of `domain`, whose points include
            both ends of each axis. Otherwise None.
    """

    def __init__(self, tagged: TaggedMesh) -> None:
        mesh = tagged.mesh
        self.comm = mesh.comm
        self.dim = mesh.topology.dim
        self.spacing = tagged.spacing
        self.is_box = tagged.spacing is not None and not tagged.masked
        self.made_collar = tagged.band.thickness if tagged.band else 0.0
        self.periodic = tagged.periodic or (False,) * self.dim
        self._mesh = mesh  # Kept alive, as it owns the communicator.

        functions = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        index_map = functions.dofmap.index_map
        u, v = ufl.TrialFunction(functions), ufl.TestFunction(functions)
        dx = ufl.Measure("dx", domain=mesh, subdomain_data=tagged.tags)
        inner_form, whole_form, stiffness_form = compile_forms(
            v * dx(DOMAIN),
            v * ufl.dx(domain=mesh),
            ufl.inner(ufl.grad(u), ufl.grad(v)) * dx(DOMAIN),
        )
        mass = _assemble_vector(inner_form)[: index_map.size_local]
        whole_mass = _assemble_vector(whole_form)[: index_map.size_local]
        x = functions.tabulate_dof_coordinates()[: index_map.size_local, : self.dim]

        sort_keys, self._origin = [], np.zeros(self.dim)
        if tagged.masked:
            self._origin = np.min(self.comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
        if self.spacing is not None:
            steps = np.rint((x - self._origin) / self.spacing)
            x, sort_keys = self._origin + steps * self.spacing, list(steps.T[::-1])
        order = np.lexsort([*sort_keys, mass == 0])
        self.x = np.ascontiguousarray(x[order])
        self.inner = int(np.count_nonzero(mass))
        self.mass = mass[order[: self.inner]]
        self.whole_mass = whole_mass[order]
        self.inner_starts = np.cumsum([0, *self.comm.allgather(self.inner)])

        global_number = np.full(len(x), -1, dtype=np.int32)
        global_number[order[: self.inner]] = self.inner_starts[self.comm.rank] + np.arange(
            self.inner
        )
        global_number = self.gather(global_number)

        max_row_length = 2 ** (self.dim + 1) - 1 if self.is_box and self.comm.size == 1 else 0
        rows = _assemble_rows(stiffness_form, len(x), len(global_number), max_row_length)
        rows = rows[order[: self.inner]]
        shape = (self.inner, self.inner_starts[-1])
        self.stiffness = scipy.sparse.csr_array(
            (rows.data, global_number[rows.indices], rows.indptr), shape
        )
        self.stiffness.sort_indices()

        cells = functions.dofmap.list[tagged.tags.find(DOMAIN)]
        local = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        self._cells = global_number[index_map.local_to_global(local)][cells]
        self.periods = np.zeros(self.dim)
        self.node_of_point: np.ndarray | None = None
        if any(self.periodic):
            self._merge_periodic_nodes()
        if tagged.band:
            self._append_collar(tagged.band)

    def _append_collar(self, collar: CollarQuadrature) -> None:
        """Append this rank's share of the collar's quadrature points and weights to the nodes."""
        if self.spacing is not None:  # A node on Ω's boundary weighs for its part of Ω_I too.
            self.whole_mass[:] = math.prod(self.spacing)
        share = np.array_split(np.arange(len(collar.points)), self.comm.size)[self.comm.rank]
        self.x = np.concatenate([self.x, collar.points[share]])
        self.whole_mass = np.concatenate([self.whole_mass, collar.weights[share]])

    def _merge_periodic_nodes(self) -> None:
        """Merge the nodes at opposite ends of each periodic axis, adding up their M and K."""
        if self.comm.size > 1:
            raise ValueError("a solve on a periodic box cannot be split over ranks; use one")
        self.periods = self.domain[0].max(axis=0) * self.periodic
        steps = np.rint(self.x / np.array(self.spacing)).astype(np.int64)
        steps -= steps.min(axis=0)
        shape = steps.max(axis=0) + 1
        position = np.ravel_multi_index(tuple(steps.T), shape)
        wrapped = np.ravel_multi_index(tuple((steps % (shape - self.periodic)).T), shape)
        kept, order = position == wrapped, np.argsort(position)
        node = (np.cumsum(kept) - 1)[order[np.searchsorted(position, wrapped, sorter=order)]]
        inner = node[: self.inner]
        self.x, self.node_of_point, self.inner = self.x[kept], inner, int(inner.max()) + 1
        self.inner_starts = np.array([0, self.inner])
        self.mass, self.whole_mass = (
            np.bincount(inner, self.mass),
            np.bincount(node, self.whole_mass),
        )
        fold = scipy.sparse.csr_array((np.ones(len(inner)), (inner, np.arange(len(inner)))))
        self.stiffness = (fold @ self.stiffness @ fold.T).tocsr()

    def on_domain(self, owned: np.ndarray) -> np.ndarray:
        """Gather this rank's values on Ω into a new array over all points of Ω. Collective."""
        if self.node_of_point is None:
            return self.gather(owned.copy())
        return owned[self.node_of_point]

    def periodic_shifts(self, reach: float) -> list[np.ndarray]:
        """The shifts by whole periods that can bring two nodes within `reach` of each other.

        The zero shift is included, and is the only one if no axis is periodic.
        """
        counts = [math.ceil(reach / period) if period else 0 for period in self.periods]
        return [self.periods * k for k in itertools.product(*(range(-n, n + 1) for n in counts))]

    def gather(self, owned: np.ndarray) -> np.ndarray:
        """Every rank's array, joined in the order of the ranks. Collective."""
        return owned if self.comm.size == 1 else np.concatenate(self.comm.allgather(owned))

    def total(self, owned: float) -> float:
        """The sum of one number from each MPI rank. Collective."""
        return float(owned if self.comm.size == 1 else self.comm.allreduce(owned, op=MPI.SUM))

    @cached_property
    def domain(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Coordinates, simplices and lumped mass of all of Ω. Collective at its first use."""
        return self.gather(self.x[: self.inner]), self.gather(self._cells), self.gather(self.mass)

    @cached_property
    def lattice_index(self) -> np.ndarray:
        """Integer lattice coordinates of the owned nodes, shape (n, dim)."""
        return np.rint((self.x - self._origin) / np.array(self.spacing)).astype(np.int64)


def _assemble_vector(form: dolfinx.fem.Form) -> np.ndarray:
    """Assemble a linear form, with the contributions of ghost nodes added to their owners."""
    vector = dolfinx.fem.assemble_vector(form)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array.copy()


def _assemble_rows(
    form: dolfinx.fem.Form, owned: int, total: int, max_row_length: int
) -> scipy.sparse.csr_array:
    """Assemble a bilinear form, and return this rank's rows as a SciPy matrix (owned, total).

    If `max_row_length` is not 0, the matrix is preallocated with so many entries per row. This
    avoids the sparsity pattern that DOLFINx would build, which lists each entry once for every
    cell, and in 3D takes more memory than a solve.
    """
    if max_row_length:
        matrix = PETSc.Mat().createAIJ(total, nnz=min(max_row_length, total), comm=MPI.COMM_SELF)
        numbers = PETSc.LGMap().create(np.arange(total, dtype=PETSc.IntType), comm=MPI.COMM_SELF)
        matrix.setLGMap(numbers, numbers)
        numbers.destroy()
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        dolfinx.fem.petsc.assemble_matrix(matrix, form)  # type: ignore[arg-type]
    else:
        matrix = dolfinx.fem.petsc.assemble_matrix(form)
    matrix.assemble()
    rows = scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(owned, total))
    matrix.destroy()
    _drop_round_off(rows)
    return rows


def _drop_round_off(rows: scipy.sparse.csr_array) -> None:
    """Remove in place the matrix entries that are zero but for round-off.

    The stiffness between the ends of a right triangle's hypotenuse vanishes. Dropping such entries
    thins the factors of the direct solver, and leaves a lattice with its (2·dim + 1)-point stencil.
    """
    for first in range(0, rows.shape[0], _ROWS_PER_CHUNK):
        starts = rows.indptr[first : first + _ROWS_PER_CHUNK + 1]
        values = rows.data[starts[0] : starts[-1]]
        row = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        values[np.abs(values) <= 1e-13 * np.bincount(row, np.abs(values))[row]] = 0
    rows.eliminate_zeros()
