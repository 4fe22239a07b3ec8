"""Converts the samples of a TIFF page to greys, as its photometric interpretation prescribes."""

from dataclasses import replace
from typing import Any

import numpy as np

from nlch.problem.readers.image_formats.greys import Page, to_page

# The values of the tags PhotometricInterpretation, ExtraSamples and Compression in TIFF 6.0.
_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _CMYK, _YCBCR, _CIELAB = 0, 1, 2, 3, 5, 6, 8
_PREMULTIPLIED_ALPHA, _ALPHA = 1, 2
_JPEG = (6, 7)
_COLOUR_SAMPLES = {_RGB: 3, _CMYK: 4, _YCBCR: 3, _CIELAB: 3}


def samples_to_page(samples: np.ndarray, page: Any) -> Page:
    """The greys, the right way up, of `samples` (rows, columns, samples) from a tifffile page."""
    if samples.dtype.kind not in "buif":
        raise ValueError("it holds complex numbers; save their real part or their modulus")
    samples = _oriented(samples, page.tags.valueof("Orientation", 1))
    kind = page.photometric
    count = _COLOUR_SAMPLES.get(kind, 1)
    # A fourth sample beside RGB is alpha, unless the file says otherwise.
    extra = (*page.extrasamples, _ALPHA if kind == _RGB else 0)[0]
    has_alpha = samples.shape[-1] > count and extra in (_PREMULTIPLIED_ALPHA, _ALPHA)
    opacity = samples[..., count] if has_alpha else None
    if kind in (_MIN_IS_WHITE, _MIN_IS_BLACK):
        return _from_greys(samples, opacity, extra, page)
    if kind not in (_PALETTE, *_COLOUR_SAMPLES) or samples.shape[-1] < count:
        name = getattr(kind, "name", kind)
        raise ValueError(f"its colour model, {name}, is not read; save it as greys or RGB")
    if kind == _PALETTE:
        # The standard has 16 bits for each colour, but some programs write 8.
        colours = page.colormap.T >> 8 * bool(page.colormap.max() > 255)
        values, mode = colours.astype(np.uint8)[samples[..., 0].astype(np.uint16)], "RGB"
    elif kind == _CIELAB:  # The first sample is the lightness.
        values, mode = _as_bytes(samples[..., :1], page), "L"
    elif kind == _YCBCR and (page.compression not in _JPEG or page.planarconfig != 1):
        values, mode = _ycbcr_to_rgb(_as_bytes(samples[..., :3], page), page), "RGB"
    else:  # JPEG's decoder has made RGB of any YCbCr.
        values, mode = _as_bytes(samples[..., :count], page), "CMYK" if kind == _CMYK else "RGB"
    if opacity is not None and mode == "RGB":
        values = np.dstack([values, _as_bytes(opacity, page)])
        mode = "RGBa" if extra == _PREMULTIPLIED_ALPHA else "RGBA"
    return _through_pillow(values, mode)


def _oriented(samples: np.ndarray, orientation: int) -> np.ndarray:
    """The samples as a viewer shows them under the tag Orientation, which runs from 1 to 8."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    down, right = (-1 if orientation in turned else 1 for turned in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return samples[::down, ::right]


def _from_greys(samples: np.ndarray, opacity: np.ndarray | None, extra: int, page: Any) -> Page:
    """The page of a grey or bilevel image. Unsigned greys of up to 16 bits have a white."""
    greys, notes, top = samples[..., 0], [], 2**page.bitspersample - 1
    unsigned, inverted = greys.dtype.kind in "bu", page.photometric == _MIN_IS_WHITE
    if greys.dtype == bool:
        greys, top = greys * np.uint8(255), 255
        if inverted and page.is_shaped:  # As tifffile writes truth values by default.
            notes.append("its true values are stored as black, and so are the darker phase")
    if inverted and unsigned:
        greys = top - greys
        if page.bitspersample > 8:
            notes.append(f"it is stored as a negative, so each grey is {top} less the stored value")
    elif inverted:
        notes.append("it is marked to be shown as a negative, but its values are taken as stored")
    white = top if unsigned and page.bitspersample <= 16 else None
    if samples.shape[-1] > 1 + (opacity is not None):
        notes.append(f"only the first of its {samples.shape[-1]} channels is read")
    if opacity is None or (alpha := _as_bytes(opacity, page)).min() == 255:
        return Page(greys, white, tuple(notes))
    if white is None:
        raise ValueError("it has transparent pixels and no white; save it without transparency")
    if white == 255:
        mode = "La" if extra == _PREMULTIPLIED_ALPHA else "LA"
        blended = _through_pillow(np.dstack([greys, alpha]), mode)
        return replace(blended, warnings=(*notes, *blended.warnings))
    share = opacity / white
    blend = greys * (1 if extra == _PREMULTIPLIED_ALPHA else share) + white * (1 - share)
    notes.append("its transparent pixels are taken as white")
    return Page(np.rint(blend).clip(0, white).astype(greys.dtype), white, tuple(notes))


def _as_bytes(samples: np.ndarray, page: Any) -> np.ndarray:
    """Colours or opacities on the scale from 0 to 255. Floating-point ones run from 0 to 1."""
    # Where the colours differ in depth, as in RGB565, tifffile has scaled each to a byte.
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
    if samples.dtype.kind in "bu":
        return (samples >> (bits - 8) if bits >= 8 else samples * 255.0 / (2**bits - 1)).astype("B")
    if samples.dtype.kind == "f" and 0 <= samples.min() <= samples.max() <= 1:
        return np.rint(255 * samples).astype(np.uint8)
    raise ValueError(
        f"it is marked as colours, but holds {samples.dtype} from {samples.min():g} to "
        f'{samples.max():g}; save it as greys, as with photometric="minisblack" in tifffile'
    )


def _ycbcr_to_rgb(samples: np.ndarray, page: Any) -> np.ndarray:
    """RGB from luma and chroma, by the equations of TIFF 6.0, sections 20 and 21."""

    def rationals(tag: str, default: list[float]) -> np.ndarray:
        pairs = page.tags.valueof(tag)
        return np.array(default) if pairs is None else np.divide(pairs[::2], pairs[1::2])

    zero, full = rationals("ReferenceBlackWhite", [0, 255, 128, 255, 128, 255]).reshape(3, 2).T
    r, g, b = rationals("YCbCrCoefficients", [0.299, 0.587, 0.114])
    to_ycbcr = np.array([[r, g, b], [-r, -g, 1 - b], [1 - r, -g, -b]])
    to_ycbcr /= np.array([[1], [2 - 2 * b], [2 - 2 * r]])
    rgb = ((samples - zero) * [255, 127, 127] / (full - zero)) @ np.linalg.inv(to_ycbcr).T
    return np.rint(rgb).clip(0, 255).astype(np.uint8)


def _through_pillow(values: np.ndarray, mode: str) -> Page:
    """The greys that a picture of any other format would give for these bytes in Pillow's mode."""
    from PIL import Image

    image = Image.frombytes(mode, values.shape[1::-1], values.tobytes())
    return to_page(image.convert(mode.upper()))
