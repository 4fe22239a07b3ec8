"""Reads the domain Ω from an image, as its light or its dark pixels."""

from pathlib import Path

import numpy as np

from meshes.simplicial.simplices import format_bounds
from meshes.voxels.masks import Mask
from mfmc import InputError
from nlch.problem.readers.images import read_image
from nlch.study.schema.mesh import Mesh

# The fraction of mid-grey pixels that anti-aliased edges explain. More of them bring a warning.
_MAX_GREY_FRACTION = 0.05


def read_image_mask(path: Path, keys: Mesh) -> tuple[Mask, str, tuple[str, ...]]:
    """The pixels of Ω, a line that describes them, and warnings.

    Each pixel is a lattice cell, `mesh.scale` wide. The pixels are split halfway between the
    darkest and the lightest, and `mesh.domain_tag` says which part is Ω: "light", the default, or
    "dark".
    """
    shade = str(keys.domain_tag).lower() if "domain_tag" in keys.model_fields_set else "light"
    if shade not in ("light", "dark") or "collar_tag" in keys.model_fields_set:
        raise InputError(
            f'{path} is a picture, so mesh.domain_tag must be "light" or "dark", and its collar is '
            "made, with no mesh.collar_tag"
        )
    values, _, warnings = read_image(path, key="mesh.file")
    low, high = float(values.min()), float(values.max())
    inside = (values > ((low + high) / 2 if high > low else 0)) == (shade == "light")
    if not inside.any():
        raise InputError(f"{path} has no {shade} pixel to be Ω; see mesh.domain_tag")
    mid_grey = (values > (3 * low + high) / 4) & (values < (low + 3 * high) / 4)
    if (grey := np.count_nonzero(mid_grey) / values.size) > _MAX_GREY_FRACTION:
        warnings.append(
            f"{grey:.0%} of its pixels are neither light nor dark, and are split at "
            f"{(low + high) / 2:g}; save the mask in black and white"
        )
    fills_border = all(inside.take([0, -1], axis).all() for axis in range(inside.ndim))
    if "domain_tag" not in keys.model_fields_set and high > low and fills_border:
        warnings.append(
            "its light pixels, which run all round its edge, are taken as Ω; state "
            'mesh.domain_tag = "light", or "dark" if they are the background'
        )
    mask = Mask(inside, np.outer([0, keys.scale], inside.shape))
    measure = ("length", "area", "volume")[inside.ndim - 1]
    summary = (
        f"{path.name}: the {inside.sum()} {shade} of {' × '.join(map(str, inside.shape))} pixels, "
        f"{measure} {inside.sum() * keys.scale**inside.ndim:.8g}, in {format_bounds(mask.box)}"
    )
    return mask, summary, tuple(f"{path.name}: {warning}" for warning in warnings)
