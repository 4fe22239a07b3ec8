# Untested: DOLFINx from conda-forge, for where its wheel does not run. See docs/install.md.
name: nlch-mfmc
channels:
  - conda-forge
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - mpi4py
  - c-compiler
  - cloudpickle
  - jinja2
  - lazy-loader
  - matplotlib-base
  - meshio
  - numba
  - numpy>=2
  - psutil
  - pydantic>=2.9
  - pyfive
  - pyvista
  - scipy>=1.15
  - threadpoolctl
  - tqdm
  - pip
