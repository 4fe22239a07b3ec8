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
  - c-compiler
  - cloudpickle>=3
  - h5py>=3.11
  - imagecodecs>=2024.9.22
  - jinja2>=3.1
  - lazy-loader>=0.4
  - matplotlib-base>=3.9
  - meshio>=5.3.5
  - mpi4py>=4.1
  - numba>=0.61
  - numpy>=2
  - pillow>=10.1
  - psutil>=6
  - pydantic>=2.9
  - pyvista>=0.46
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tifffile>=2024.8.30
  - tqdm>=4.66
  - vtk>=9.3
  - pip
