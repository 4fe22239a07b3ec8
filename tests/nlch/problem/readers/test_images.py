"""TIFFs of every kind, folders of slices, and files in formats that are not read."""

import gzip
import pickle
import struct
import zipfile
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

from mfmc import InputError
from nlch.problem.readers.images import read_image
from nlch.problem.readers.sources import read_source

GENERATOR = np.random.default_rng(0)
BYTES = GENERATOR.integers(0, 256, (5, 6, 7), dtype=np.uint8)
COLOURS = GENERATOR.integers(0, 256, (6, 7, 4), dtype=np.uint8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "u.tif"


def shown(path):
    """The picture's values, indexed [page, row, column] from the top left."""
    return np.flip(read_image(path)[0], 1).T


def as_png(path, image):
    image.save(png := path.with_suffix(".png"))
    return shown(png)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "i8", "f2", "f4", "f8"])
def test_a_tiff_keeps_its_values_in_any_type_and_encoding(path, dtype):
    values = (BYTES.astype(int) - 128 * (dtype[0] != "u")).astype(dtype)
    for options in (
        {"byteorder": ">"},
        {"byteorder": ">", "compression": "zlib"},
        {"bigtiff": True, "compression": "lzw", "tile": (16, 16)},
        {"volumetric": True, "tile": (2, 16, 16)},
    ):
        tifffile.imwrite(path, values, **options)
        assert (shown(path) == values).all(), options


@pytest.mark.parametrize("bits", [1, 4, 8, 12, 16])
@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
def test_black_is_0_and_white_is_the_files_own(path, bits, photometric):
    top = 2**bits - 1
    greys = np.rint(BYTES[0] / 255 * top).astype("?" if bits == 1 else np.min_scalar_type(top))
    try:
        tifffile.imwrite(path, greys, bitspersample=bits, photometric=photometric, metadata=None)
    except NotImplementedError:
        pytest.skip("this version of imagecodecs cannot write packed integers")
    _, white, warnings = read_image(path)
    assert white == (255 if bits == 1 else top)
    assert len(warnings) == (bits > 8 and photometric == "miniswhite")
    light = greys / top if photometric == "minisblack" else 1 - greys / top
    assert shown(path) == pytest.approx(light * white)


def test_a_mask_that_tifffile_stores_as_a_negative_is_warned_of(path):
    tifffile.imwrite(path, BYTES[0] > 100, photometric="miniswhite")
    assert "true values are stored as black" in read_image(path)[2][0]


@pytest.mark.parametrize("mode", ["P", "LA", "RGB", "RGBA", "CMYK", "YCbCr"])
def test_colours_give_the_greys_of_the_same_png(path, mode):
    image = Image.fromarray(COLOURS if "A" in mode else COLOURS[..., :3]).convert(mode)
    image.save(path)
    expected = as_png(path, image.convert("RGBA")).astype(int)
    assert shown(path) == pytest.approx(expected, abs=2 * (mode == "YCbCr"))


def test_colours_may_be_planar_and_deep(path):
    planes = np.moveaxis(COLOURS, -1, 0)
    for samples in (planes, planes * np.uint16(257), planes / 255):
        tifffile.imwrite(path, samples, photometric="rgb", planarconfig="separate")
        assert (shown(path) == as_png(path, Image.fromarray(COLOURS))).all()


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_is_followed_as_in_a_png(path, orientation):
    (exif := Image.Exif())[274] = orientation
    Image.fromarray(BYTES[0]).save(png := path.with_suffix(".png"), exif=exif)
    tifffile.imwrite(path, BYTES[0], extratags=[(274, "H", 1, orientation)])
    assert shown(path).tolist() == shown(png).tolist()


@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}, {}], ids=str)
def test_only_slices_are_stacked(path, kind):
    for truncate in {False, "ome" not in kind}:  # Then only the first page is listed.
        tifffile.imwrite(path, BYTES, metadata={"axes": "ZYX"}, truncate=truncate, **kind)
        assert (shown(path) == BYTES).all()
    for values, axes, message in (
        (BYTES, "CYX", "5 channels"),
        (BYTES, "TYX", "5 times"),
        (np.stack([BYTES, BYTES], axis=1), "ZCYX", "5 slices × 2 channels"),
    ):
        tifffile.imwrite(path, values, metadata={"axes": axes}, **kind)
        with pytest.raises(InputError, match=message):
            read_image(path)


def test_a_slice_may_still_carry_the_metadata_of_its_stack(path):
    tifffile.imwrite(path, BYTES[0], description="ImageJ=1.54\nimages=5\nslices=5", metadata=None)
    assert (shown(path) == BYTES[0]).all()


@pytest.mark.parametrize("pyramid", [False, True])
def test_reduced_copies_are_no_slices_and_pages_keep_their_order(path, pyramid):
    with tifffile.TiffWriter(path) as tiff:
        for page, compression in zip(BYTES, [None, "lzw", None, "zlib", None], strict=True):
            tiff.write(page, compression=compression, subifds=int(pyramid))
            tiff.write(page[::2, ::2], subfiletype=1)
    assert (shown(path) == BYTES).all()


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"imagej": True}], ids=str)
def test_a_tiff_that_is_cut_short_is_whole_or_refused(path, options):
    tifffile.imwrite(path, BYTES, metadata={"axes": "ZYX"}, **options)
    data, refusals = path.read_bytes(), []
    for length in range(4, len(data), 13):
        path.write_bytes(data[:length])
        try:
            assert shown(path).tolist() == BYTES.tolist()
        except InputError as error:
            refusals.append("cannot be read as an image" in str(error))
    assert refusals
    assert all(refusals)


@pytest.mark.parametrize(("side", "message"), [(10_000, "cut short"), (60_000, "limit")])
def test_a_size_that_a_header_claims_is_checked(path, side, message):
    tifffile.imwrite(path, BYTES[0], metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[tag].overwrite(side)
    with pytest.raises(InputError, match=message):
        read_image(path)
    Image.fromarray(BYTES[0]).save(png := path.with_suffix(".png"))
    header = b"IHDR" + struct.pack(">II5B", 2 * side, side, 8, 0, 0, 0, 0)
    data = png.read_bytes()
    png.write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])
    with pytest.raises(InputError, match="limit"):
        read_image(png)


def test_a_ppm_is_read(path):
    Image.fromarray(BYTES[0]).convert("RGB").save(ppm := path.with_suffix(".ppm"))
    assert (BYTES[0] == np.flip(read_source(ppm, None, 2).values, 1).T).all()


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "scan.1").mkdir()
    for number, page in enumerate(BYTES, 8):
        Image.fromarray(page).save(folder / f"run2_z{number}.png")
    for name in ("notes.txt", "._run2_z8.png", "Thumbs.db"):
        (folder / name).write_text("no slice")
    return folder


def test_slices_follow_their_numbers_and_a_change_is_seen(folder):
    assert (shown(folder) == BYTES).all()
    Image.fromarray(BYTES[0]).save(folder / "run2_z12.png")
    assert (shown(folder) == BYTES[[0, 1, 2, 3, 0]]).all()


@pytest.mark.parametrize(
    ("name", "greys", "message"),
    [
        ("run2_z14.png", BYTES[0], "gap.*between run2_z12.png and run2_z14.png"),
        ("run2_z13.png", BYTES[0, 1:], "run2_z13.png has 7 × 5 pixels, against 7 × 6"),
        ("run2_z13.png", BYTES[0].astype("u2"), "run2_z13.png has greys up to 65535"),
        ("run3_z8.png", BYTES[0], "the same number"),
        ("preview.png", BYTES[0], "preview.png is not named like"),
    ],
)
def test_a_slice_that_does_not_fit_is_named(folder, name, greys, message):
    Image.fromarray(greys).save(folder / name)
    with pytest.raises(InputError, match=message):
        read_image(folder)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("u.h5", b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5.*numpy.save"),
        ("IM0001", bytes(128) + b"DICM", "DICOM.*TIFF"),
        ("u.nii", bytes(344) + b"n+1\0", "NIfTI"),
        ("u.map", bytes(208) + b"MAP DD", "MRC"),
        ("u.webp", b"RIFF\x10\0\0\0WEBPVP8 ", "WebP.*PNG"),
        ("u.csv.gz", gzip.compress(b"0,1\n1,0", mtime=0), "gzip; unpack"),
        ("u.npz", pickle.dumps([1]), "pickle"),
        ("u.dat", b"\x89PNG\r\n\x1a\n\0", "suffix .png"),
        ("u.raw", bytes([255, 0] * 50), "raw.*fromfile"),
        ("u.xyz", bytes([0, 0, 1] * 50), "binary file of no known format"),
        *((f"u.{s}", b"version https://git-lfs", "lfs pull") for s in ("tif", "npy", "npz", "csv")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_another_format_is_called_what_it_is(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_source(tmp_path / name, None, 2)


@pytest.mark.parametrize(("member", "message"), [("xl/workbook.xml", "CSV"), ("1.png", "unpack")])
def test_a_workbook_is_told_from_another_archive(tmp_path, member, message):
    with zipfile.ZipFile(tmp_path / "u.zip", "w") as archive:
        archive.writestr(member, "")
    with pytest.raises(InputError, match=message):
        read_source(tmp_path / "u.zip", None, 2)


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_stack_that_tifffile_calls_channels_is_read_with_a_warning(path, kind):
    tifffile.imwrite(path, stack := np.concatenate([BYTES, BYTES]), **{kind: True})
    assert np.array_equal(shown(path), stack)
    assert "10 channels, which are taken as slices" in read_image(path)[2][0]


def test_a_lookup_table_of_imagej_is_warned_of(path):
    green = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    tifffile.imwrite(path, BYTES[0], imagej=True, colormap=green)
    assert "brightness of its lookup table" in read_image(path)[2][0]
