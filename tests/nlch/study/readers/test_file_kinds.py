"""Files in other formats, given as a table, are named with a way to convert them."""

import gzip
import io
import lzma
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io

from mfmc import InputError
from nlch.problem.readers.arrays import load_array
from nlch.study.readers.samples import read_samples
from nlch.study.readers.statistics import read_statistics


def zipped(member):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr(member, "1")
    return data.getvalue()


def saved(save, content):
    save(data := io.BytesIO(), content)
    return data.getvalue()


FILES = {
    "t.xlsx": (zipped("xl/workbook.xml"), "an Excel workbook.*as CSV"),
    "t.ods": (zipped("content.xml"), "an OpenDocument.*as CSV"),
    "t.zip": (zipped("t.csv"), "a ZIP archive.*unpack"),
    "t.csv.gz": (gzip.compress(b"a\n1\n2\n"), "compressed with gzip.*unpack"),
    "t.csv": (lzma.compress(b"a\n1\n2\n"), "compressed with xz.*unpack"),
    "t.rds": (gzip.compress(b"X\n\0\0\0\3"), "an R data file.*write.csv"),
    "t.parquet": (b"PAR1\x15\x04", "a Parquet file.*read_parquet"),
    "t.nc": (b"CDF\x01\0\0\0\0", "a netCDF file.*as CSV"),
    "t.npy": (saved(np.savez, np.eye(2)), "a NumPy .npz archive.*savetxt"),
    "t.mat": (saved(scipy.io.savemat, {"a": np.eye(2)}), "a MATLAB file.*writematrix"),
    "t.pkl": (pickle.dumps([1.0]), "a Python pickle.*as CSV"),
    "t.json": (b'{"a": [1, 2]}', "JSON.*as CSV"),
}


@pytest.mark.parametrize("name", FILES)
def test_another_format_is_named_with_its_cure(tmp_path, name):
    content, message = FILES[name]
    (tmp_path / name).write_bytes(content)
    for read in (load_array, read_statistics, lambda path: read_samples(path, ["a"])):
        with pytest.raises(InputError, match=f"{name} is {message}"):
            read(tmp_path / name)


def test_a_heading_may_begin_like_a_signature(tmp_path):
    (tmp_path / "t.csv").write_text("PAR1,CDF\n1,2\n3,4\n")
    assert read_samples(tmp_path / "t.csv", ["par1"]).values.tolist() == [[1], [3]]


def test_the_size_that_an_npy_header_claims_is_checked(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    (tmp_path / "u.npy").write_bytes(saved(np.lib.format.write_array_header_1_0, header) + bytes(8))
    with pytest.raises(InputError, match="8000000000000 bytes, and it holds 8;"):
        load_array(tmp_path / "u.npy")
