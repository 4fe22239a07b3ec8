"""Reads the pages of a picture with Pillow, and converts colours to grey values."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

MAX_PIXELS = 150_000_000
"""The most pixels of a picture that are read."""

_TOO_MANY_PIXELS = f"it has over {MAX_PIXELS:,} pixels, which is the limit; scale it down"

# The value of white in Pillow's modes of more than 8 bits. None means that the mode has none.
_WHITE_BY_MODE = {
    "I;16": 65535,
    "I;16L": 65535,
    "I;16B": 65535,
    "I;16N": 65535,
    "I": None,
    "F": None,
}


@dataclass(frozen=True)
class Page:
    """One page of a picture.

    Attributes:
        greys: The grey values as a viewer shows them, indexed [row, column] from the top left.
        white: The value of white, or None if the format defines none.
        warnings: What was lost or assumed in reading the page.
    """

    greys: np.ndarray
    white: int | None
    warnings: tuple[str, ...] = ()


def check_pixel_count(count: int) -> None:
    """Raise `ValueError` if a picture of so many pixels is too large to read."""
    if count > MAX_PIXELS:
        raise ValueError(_TOO_MANY_PIXELS)


def read_pages(path: Path) -> list[Page]:
    """Read every page or frame of a picture. A faulty file may raise any kind of error."""
    from PIL import Image, ImageSequence

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            image = Image.open(path)
        except Image.DecompressionBombError:
            raise ValueError(_TOO_MANY_PIXELS) from None
        except Image.UnidentifiedImageError:
            raise ValueError("it does not begin as a picture of any known format does") from None
        with image:
            # The further frames of a camera's JPEG are previews.
            count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
            check_pixel_count(count * image.width * image.height)
            frames = zip(range(count), ImageSequence.Iterator(image), strict=False)
            return [to_page(frame) for _, frame in frames]


def to_page(image: Any) -> Page:
    """Convert a Pillow image to greys. Colours become their brightness, and transparency white."""
    from PIL import Image, ImageOps

    loaded_white, white = _white_values(image)
    image, notes = ImageOps.exif_transpose(image), []
    if image.has_transparency_data and image.mode not in _WHITE_BY_MODE:
        image = image.convert("RGBA")
        if image.getextrema()[3][0] < 255:
            notes.append("its transparent pixels are taken as white")
            image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
    if image.mode not in (*_WHITE_BY_MODE, "L"):
        colours, image = image.convert("RGB").getcolors(8), image.convert("L")
        if colours and len(colours) > len(image.getcolors()):
            notes.append("some of its colours are equally bright, and become one grey; recolour it")
    greys = np.array(image)
    if loaded_white and white and loaded_white != white:
        greys = np.rint(greys * (white / loaded_white)).astype(greys.dtype)
    return Page(greys, white, tuple(notes))


def _white_values(image: Any) -> tuple[int | None, int | None]:
    """The value of white as Pillow loads the image, and as the file stores it.

    The two differ where Pillow stretches a bit depth to 8 or 16 bits.
    """
    white = _WHITE_BY_MODE.get(image.mode, 255)
    if not getattr(image, "tile", None) or image.mode not in ("L", "I", "I;16"):
        return white, white
    decoder, _, _, arguments = image.tile[0]
    if image.format == "PPM":
        white = white or 65535
        return white, arguments[-1] if decoder.startswith("ppm") else white
    packing = str(arguments[0] if isinstance(arguments, tuple) else arguments)
    bits = re.fullmatch("L;([24])I?R?", packing)
    return white, 2 ** int(bits[1]) - 1 if bits else white
