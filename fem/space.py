"""P1 elements on Ω ∪ Ω_I: the nodes, the lumped masses and the stiffness matrix."""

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
from meshes.collars.quadrature import Band

_PART = 1 << 16


class Space:
    """The nodes that this rank owns, those of Ω first and then those of Ω_I.

    A node on the boundary of Ω belongs to Ω. On a lattice, each group is in lexicographic order.
    The global numbering runs through the ranks in turn. Construction is collective.

    Attributes:
        x: Coordinates of the owned nodes, shape (n, dim).
        inner: How many of them belong to Ω.
        mass: M, the lumped mass of Ω, shape (inner,).
        whole_mass: m̂, the lumped mass of Ω ∪ Ω_I, shape (n,).
        stiffness: The owned rows of K on Ω, with columns in the global numbering of Ω.
        inner_starts: The global number in Ω of each rank's first node, and the total.
        spacing: The lattice spacing, or None on an unstructured mesh.
        is_box: Whether Ω holds every cell of a box of that lattice.
        made_collar: The thickness of a collar of points and weights, or 0.
        periods: The length of each periodic axis, whose far end has no nodes, and 0 for the others.
        unfolding: On a periodic box, the node at each point of `domain`, which keeps both ends.
    """

    def __init__(self, tagged: TaggedMesh) -> None:
        mesh = tagged.mesh
        self.comm = mesh.comm
        self.dim = mesh.topology.dim
        self.spacing = tagged.spacing
        self.is_box = tagged.spacing is not None and not tagged.masked
        self.made_collar = tagged.band.thickness if tagged.band else 0.0
        self.periodic = tagged.periodic or (False,) * self.dim
        self._mesh = mesh  # It owns the communicator.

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

        keys, self._origin = [], np.zeros(self.dim)
        if tagged.masked:
            self._origin = np.min(self.comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
        if self.spacing is not None:
            steps = np.rint((x - self._origin) / self.spacing)
            x, keys = self._origin + steps * self.spacing, list(steps.T[::-1])
        order = np.lexsort([*keys, mass == 0])
        self.x = np.ascontiguousarray(x[order])
        self.inner = int(np.count_nonzero(mass))
        self.mass = mass[order[: self.inner]]
        self.whole_mass = whole_mass[order]
        self.inner_starts = np.cumsum([0, *self.comm.allgather(self.inner)])

        number = np.full(len(x), -1, dtype=np.int32)
        number[order[: self.inner]] = self.inner_starts[self.comm.rank] + np.arange(self.inner)
        number = self.gather(number)

        neighbours = 2 ** (self.dim + 1) - 1 if self.is_box and self.comm.size == 1 else 0
        rows = _assemble_rows(stiffness_form, len(x), len(number), neighbours)[order[: self.inner]]
        shape = (self.inner, self.inner_starts[-1])
        self.stiffness = scipy.sparse.csr_array(
            (rows.data, number[rows.indices], rows.indptr), shape
        )
        self.stiffness.sort_indices()

        cells = functions.dofmap.list[tagged.tags.find(DOMAIN)]
        local = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        self._cells = number[index_map.local_to_global(local)][cells]
        self.periods = np.zeros(self.dim)
        self.unfolding: np.ndarray | None = None
        if any(self.periodic):
            self._fold()
        if tagged.band:
            self._append(tagged.band)

    def _append(self, band: Band) -> None:
        """Give each rank a share of a made collar's points."""
        if self.spacing is not None:  # A node on Ω's boundary weighs for its part of Ω_I too.
            self.whole_mass[:] = math.prod(self.spacing)
        share = np.array_split(np.arange(len(band.points)), self.comm.size)[self.comm.rank]
        self.x = np.concatenate([self.x, band.points[share]])
        self.whole_mass = np.concatenate([self.whole_mass, band.weights[share]])

    def _fold(self) -> None:
        """Make one node of those that the periods join."""
        if self.comm.size > 1:
            raise ValueError("a solve on a periodic box cannot be split over ranks; use one")
        self.periods = self.domain[0].max(axis=0) * self.periodic
        steps = np.rint(self.x / np.array(self.spacing)).astype(np.int64)
        steps -= steps.min(axis=0)
        shape = steps.max(axis=0) + 1
        own = np.ravel_multi_index(tuple(steps.T), shape)
        joined = np.ravel_multi_index(tuple((steps % (shape - self.periodic)).T), shape)
        kept, order = own == joined, np.argsort(own)
        node = (np.cumsum(kept) - 1)[order[np.searchsorted(own, joined, sorter=order)]]
        inner = node[: self.inner]
        self.x, self.unfolding, self.inner = self.x[kept], inner, int(inner.max()) + 1
        self.inner_starts = np.array([0, self.inner])
        self.mass, self.whole_mass = (
            np.bincount(inner, self.mass),
            np.bincount(node, self.whole_mass),
        )
        fold = scipy.sparse.csr_array((np.ones(len(inner)), (inner, np.arange(len(inner)))))
        self.stiffness = (fold @ self.stiffness @ fold.T).tocsr()

    def on_domain(self, owned: np.ndarray) -> np.ndarray:
        """A new array of the values at the points of `domain`. Collective."""
        return self.gather(owned.copy()) if self.unfolding is None else owned[self.unfolding]

    def images(self, reach: float) -> list[np.ndarray]:
        """The shifts by whole periods that can bring two nodes within this distance."""
        counts = [math.ceil(reach / period) if period else 0 for period in self.periods]
        return [self.periods * k for k in itertools.product(*(range(-n, n + 1) for n in counts))]

    def gather(self, owned: np.ndarray) -> np.ndarray:
        """Every rank's array, joined in the order of the ranks. Collective."""
        return owned if self.comm.size == 1 else np.concatenate(self.comm.allgather(owned))

    def total(self, owned: float) -> float:
        """The sum over the ranks. Collective."""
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
    vector = dolfinx.fem.assemble_vector(form)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array.copy()


def _assemble_rows(
    form: dolfinx.fem.Form, owned: int, total: int, neighbours: int
) -> scipy.sparse.csr_array:
    """The most `neighbours` of a node, if known, spare the pattern that DOLFINx would build.

    That lists each entry once for every cell, and in 3D takes more memory than a solve.
    """
    if neighbours:
        matrix = PETSc.Mat().createAIJ(total, nnz=min(neighbours, total), comm=MPI.COMM_SELF)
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
    """Remove the entries that vanish but for round-off, in place and a part at a time.

    Right angles decouple the ends of a hypotenuse. Dropping those entries thins the factors of the
    direct solver, and leaves the lattice with its (2·dim + 1)-point stencil.
    """
    for first in range(0, rows.shape[0], _PART):
        starts = rows.indptr[first : first + _PART + 1]
        values = rows.data[starts[0] : starts[-1]]
        row = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        values[np.abs(values) <= 1e-13 * np.bincount(row, np.abs(values))[row]] = 0
    rows.eliminate_zeros()
