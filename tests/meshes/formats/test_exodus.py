"""Exodus files give their blocks and their last results in the newer forms of netCDF too."""

import numpy as np
import pytest
from grids import measure
from problems import DATA

from meshes.body import read_body
from meshes.formats.datasets import read_dataset
from meshes.regions import MeshError

# Three unit squares in a row, of which two are "steel". At the second of two time steps, c counts
# the nodes from 8, and e is 7 on the third square alone.
FOLDER = DATA / "meshes" / "exodus"


@pytest.mark.parametrize("name", ["strip_cdf5.e", "strip_netcdf4.e"])
def test_blocks_and_results_are_read(name):
    assert measure(read_body(FOLDER / name, 0, domain_tag="steel")) == pytest.approx(2)
    found = read_dataset(FOLDER / name)
    assert found.point_arrays["c"].tolist() == list(range(8, 16))
    assert found.cell_arrays["e"] == pytest.approx([np.nan, np.nan, 7], nan_ok=True)
    assert found.notes == ("took the last of 2 time steps, at t = 2.5",)


def test_no_cut_is_filled_with_zeros(tmp_path, in_process):
    data = (FOLDER / "strip_cdf5.e").read_bytes()
    for length in range(4, len(data), 23):
        (tmp_path / "m.e").write_bytes(data[:length])
        with pytest.raises(MeshError, match="cut short"):
            read_body(tmp_path / "m.e", 0)
