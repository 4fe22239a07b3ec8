"""Pictures and stacks of them, as grey values."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mfmc import InputError

SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".gif", ".pgm", ".pbm")
MOST_PIXELS = 150_000_000

_WHITE = {"I;16": 65535, "I;16L": 65535, "I;16B": 65535, "I;16N": 65535, "I": None, "F": None}


def read_image(path: Path, dim: int) -> tuple[np.ndarray, int | None, list[str]]:
    """The values indexed [x, y, z], the value of white if there is one, and warnings.

    x runs to the right and y upwards in the picture as a viewer shows it, and z through the pages.
    """
    from PIL import Image, ImageSequence

    found: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            # Pillow only warns when the list of a TIFF's pages is cut short, and then ends it.
            warnings.filterwarnings("error", "(?i).*(truncated|corrupt exif)", module=".*TiffImage")
            with Image.open(path) as image:
                # The further frames of a camera's JPEG are previews.
                count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
                if count * image.width * image.height > MOST_PIXELS:
                    raise ValueError(f"it has over {MOST_PIXELS:,} pixels; scale it down")
                loaded, white = _whites(image)
                frames = zip(range(count), ImageSequence.Iterator(image), strict=False)
                pages = [_grey(frame, found) for _, frame in frames]
    except Exception as error:  # Pillow signals a damaged file by many kinds of error.
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"initial.file {path} cannot be read as an image: {cause}") from None
    if len({page.shape for page in pages}) > 1:
        raise InputError(f"initial.file {path} has pages of several sizes; keep those of one")
    array = np.stack([page[::-1].T for page in pages], axis=-1)
    if loaded and white and loaded != white:
        array = np.rint(array * (white / loaded)).astype(array.dtype)
    if array.squeeze().ndim != dim:
        raise InputError(
            f"initial.file {path} has {count} page{'s' * (count > 1)} of {array.shape[0]} × "
            f"{array.shape[1]} pixels, but a mesh of dimension {dim} needs "
            + ("one row of pixels", "one page", "a stack of pages")[dim - 1]
        )
    if not np.isfinite(array).all():
        raise InputError(f"initial.file {path} must hold finite numbers only")
    return array.squeeze(), white, list(dict.fromkeys(found))


def _whites(image: Any) -> tuple[int | None, int | None]:
    """White as Pillow gives it, which stretches some depths to 8 or 16 bits, and in the file."""
    white = _WHITE.get(image.mode, 255)
    if not image.tile or image.mode not in ("L", "I", "I;16"):
        return white, white
    decoder, _, _, arguments = image.tile[0]
    if image.format == "PPM":
        white = white or 65535
        return white, arguments[-1] if decoder.startswith("ppm") else white
    packing = str(arguments[0] if isinstance(arguments, tuple) else arguments)
    if bits := re.fullmatch("L;([24])I?R?", packing):
        return white, 2 ** int(bits[1]) - 1
    return (4095, 4095) if packing == "I;12" else (white, white)


def _grey(frame: Any, found: list[str]) -> np.ndarray:
    from PIL import Image, ImageOps

    frame = ImageOps.exif_transpose(frame)
    if frame.mode in _WHITE:
        return np.array(frame)
    if frame.has_transparency_data:
        frame = frame.convert("RGBA")
        if frame.getextrema()[3][0] < 255:
            found.append("its transparent pixels are taken as white")
            frame = Image.alpha_composite(Image.new("RGBA", frame.size, "white"), frame)
    grey = frame.convert("L")
    few = frame.convert("RGB").getcolors(8)
    if few and len(few) > len(grey.getcolors()):
        found.append("some of its colours are equally bright, and become one grey; recolour it")
    return np.array(grey)
