"""Reads an image, or a stack of images, as an array of grey values."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mfmc import InputError

SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".gif", ".pgm", ".pbm")
_MAX_PIXELS = 150_000_000

# The value of white in Pillow's modes of more than 8 bits. None means that the mode has none.
_WHITE_BY_MODE = {
    "I;16": 65535,
    "I;16L": 65535,
    "I;16B": 65535,
    "I;16N": 65535,
    "I": None,
    "F": None,
}


def read_image(path: Path, dim: int) -> tuple[np.ndarray, int | None, list[str]]:
    """Read an image as grey values indexed [x, y, z], with `dim` axes.

    x runs to the right and y upwards in the picture as a viewer shows it, and z through the pages.

    Returns:
        The values, the value of white if the format defines one, and warnings for the user.
    """
    from PIL import Image, ImageSequence

    notes: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            # Pillow only warns when the list of a TIFF's pages is cut short, and then ends it.
            warnings.filterwarnings("error", "(?i).*(truncated|corrupt exif)", module=".*TiffImage")
            with Image.open(path) as image:
                # The further frames of a camera's JPEG are previews.
                count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
                if count * image.width * image.height > _MAX_PIXELS:
                    raise ValueError(f"it has over {_MAX_PIXELS:,} pixels; scale it down")
                loaded_white, white = _white_values(image)
                frames = zip(range(count), ImageSequence.Iterator(image), strict=False)
                pages = [_to_grey(frame, notes) for _, frame in frames]
    except Exception as error:  # Pillow signals a damaged file by many kinds of error.
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"initial.file {path} cannot be read as an image: {cause}") from None
    if len({page.shape for page in pages}) > 1:
        raise InputError(f"initial.file {path} has pages of several sizes; keep those of one")
    array = np.stack([page[::-1].T for page in pages], axis=-1)
    if loaded_white and white and loaded_white != white:
        array = np.rint(array * (white / loaded_white)).astype(array.dtype)
    if array.squeeze().ndim != dim:
        raise InputError(
            f"initial.file {path} has {count} page{'s' * (count > 1)} of {array.shape[0]} × "
            f"{array.shape[1]} pixels, but a mesh of dimension {dim} needs "
            + ("one row of pixels", "one page", "a stack of pages")[dim - 1]
        )
    if not np.isfinite(array).all():
        raise InputError(f"initial.file {path} must hold finite numbers only")
    return array.squeeze(), white, list(dict.fromkeys(notes))


def _white_values(image: Any) -> tuple[int | None, int | None]:
    """The value of white as Pillow loads the image, and as the file stores it.

    The two differ where Pillow stretches a bit depth to 8 or 16 bits.
    """
    white = _WHITE_BY_MODE.get(image.mode, 255)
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


def _to_grey(frame: Any, notes: list[str]) -> np.ndarray:
    """Convert one page to grey values, and append to `notes` a warning for what is lost."""
    from PIL import Image, ImageOps

    frame = ImageOps.exif_transpose(frame)
    if frame.mode in _WHITE_BY_MODE:
        return np.array(frame)
    if frame.has_transparency_data:
        frame = frame.convert("RGBA")
        if frame.getextrema()[3][0] < 255:
            notes.append("its transparent pixels are taken as white")
            frame = Image.alpha_composite(Image.new("RGBA", frame.size, "white"), frame)
    grey = frame.convert("L")
    colours = frame.convert("RGB").getcolors(8)
    if colours and len(colours) > len(grey.getcolors()):
        notes.append("some of its colours are equally bright, and become one grey; recolour it")
    return np.array(grey)
