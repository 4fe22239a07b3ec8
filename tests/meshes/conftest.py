import pytest

from meshes.formats import readers


@pytest.fixture(scope="module")
def _quiet_vtk():
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow

    window, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    yield
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(verbosity)


@pytest.fixture
def in_process(monkeypatch, _quiet_vtk):
    """Saves a process for each of many small files. They must hold no HDF5, other than MED."""
    monkeypatch.setattr(readers, "_READ_IN_CHILD", {".med"})
