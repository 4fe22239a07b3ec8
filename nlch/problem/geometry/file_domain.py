"""The simplices that `mesh.file` leads to: as read, on a lattice, or refined. No DOLFINx."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshes.body import Body, read_body
from meshes.refine import refined
from meshes.regions import MeshError
from meshes.voxels.coverage import cover
from meshes.voxels.masks import Mask, mask_of
from mfmc import InputError
from nlch.problem.readers import images
from nlch.problem.readers.point_tables import spans
from nlch.study.schema.geometry import Mesh
from nlch.study.schema.study_file import Problem

_FEWEST_CELLS = 4  # Along the longest side of a coarsened Ω.
_PER_CUTOFF = 3  # On fewer cells, the sum of a Gaussian is far from its integral.
_MOST_COVERED = 4e6  # Pixels for which the cover by a mesh is worked out one by one.
_GREY = 0.05  # The share of pixels between black and white that smooth edges explain.


def on_lattice(mesh: Mesh) -> bool:
    return bool(mesh.coarsen) or Path(mesh.file or "").suffix.lower() in images.SUFFIXES


def body_of(problem: Problem, folder: Path) -> Body:
    keys = problem.mesh
    try:
        if on_lattice(keys):
            mask, summary, warnings = _lattice(problem, folder)
            body = mask.refined(keys.refine).body(summary, warnings, problem.collar)
        else:
            body = refined(_read(problem, folder), keys.refine)
    except MeshError as error:
        raise InputError(f"{folder / (keys.file or '')}: {error}") from None
    more = f"; refined to {body.in_domain.sum()} cells" if keys.refine else ""
    return replace(body, summary=body.summary + more)


def frame_of(problem: Problem, folder: Path, *, tight: bool = False) -> np.ndarray:
    """The corners of the Ω that a file holds; for a picture, unless `tight`, those of all of it."""
    path = folder / (problem.mesh.file or "")
    if path.suffix.lower() not in images.SUFFIXES:
        return _read(problem, folder).box
    mask = _picture(path, problem.mesh)[0]
    if not tight:
        return mask.box
    return mask.spacing * np.array([(at.min(), at.max() + 1) for at in np.nonzero(mask.inside)]).T


def pixels_within(problem: Problem, folder: Path, shape: tuple[int, ...]) -> np.ndarray:
    """For a picture of this shape over `frame_of`, whether each pixel lies mostly in Ω."""
    path = folder / (problem.mesh.file or "")
    if path.suffix.lower() in images.SUFFIXES:
        inside = _picture(path, problem.mesh)[0].inside
    else:
        body, shrink = (
            _read(problem, folder),
            (_MOST_COVERED / math.prod(shape)) ** (1 / len(shape)),
        )
        counts = np.ceil(np.multiply(shape, min(shrink, 1))).astype(int)
        places = (body.points - body.box[0]) / (body.box[1] - body.box[0]) * counts
        inside = cover(places, body.cells[body.in_domain], counts)[0] > 0.499
    middles = ((np.arange(n) + 0.5) * own / n for n, own in zip(shape, inside.shape, strict=True))
    return inside[np.ix_(*(middle.astype(int) for middle in middles))]


def _lattice(problem: Problem, folder: Path) -> tuple[Mask, str, tuple[str, ...]]:
    """Before it is refined, with its summary and warnings."""
    keys, path = problem.mesh, folder / (problem.mesh.file or "")
    if path.suffix.lower() in images.SUFFIXES:
        mask, summary, warnings = _picture(path, keys)
        summary += f"; made a collar {problem.collar:g} thick" * bool(problem.collar)
        if not keys.coarsen:
            return mask, summary, warnings
        mask = mask.coarsened(_wider(problem, keys.scale, mask.box))
    else:
        body = _read(problem, folder)
        mask = mask_of(body, _wider(problem, body.width, body.box))
        summary, warnings = body.summary, body.warnings
    shape = " × ".join(map(str, mask.inside.shape))
    summary += (
        f"; replaced by {mask.inside.sum()} of {shape} lattice cells, {mask.spacing.max():.3g} wide"
    )
    return mask, f"{summary}, of measure {mask.inside.sum() * mask.spacing.prod():.6g}", warnings


def _wider(problem: Problem, own: float, box: np.ndarray) -> float:
    """As wide as asked for, while the shape and the kernel are still seen."""
    cutoff = problem.collar or math.inf
    most = min(np.ptp(box, axis=0).max() / _FEWEST_CELLS, cutoff / _PER_CUTOFF)
    return min(own * (problem.mesh.coarsen or 1), max(most, own), cutoff)


def _read(problem: Problem, folder: Path) -> Body:
    keys = problem.mesh
    tags = keys.model_dump(include={"domain_tag", "collar_tag"}, exclude_unset=True)
    path = folder / (keys.file or "")
    try:
        return read_body(
            path, problem.collar, scale=keys.scale, cutoff=problem.kernel.reach, **tags
        )
    except MeshError as error:
        raise InputError(str(error)) from None


def _picture(path: Path, keys: Mesh) -> tuple[Mask, str, tuple[str, ...]]:
    """Each pixel is a cell, `mesh.scale` wide."""
    shade = str(keys.domain_tag).lower() if "domain_tag" in keys.model_fields_set else "light"
    if shade not in ("light", "dark") or "collar_tag" in keys.model_fields_set:
        raise InputError(
            f'{path} is a picture, so mesh.domain_tag must be "light" or "dark", and its collar is '
            "made, with no mesh.collar_tag"
        )
    try:
        values, _, found = images.read_image(path, _dimension(path))
    except InputError as error:
        raise InputError(str(error).replace("initial.file", "mesh.file", 1)) from None
    low, high = float(values.min()), float(values.max())
    inside = (values > ((low + high) / 2 if high > low else 0)) == (shade == "light")
    if not inside.any():
        raise InputError(f"{path} has no {shade} pixel to be Ω; see mesh.domain_tag")
    if (grey := (abs(values - (low + high) / 2) < (high - low) / 4).mean()) > _GREY:
        found.append(
            f"{grey:.0%} of its pixels are neither light nor dark, and are split at "
            f"{(low + high) / 2:g}; save the mask in black and white"
        )
    framed = all(inside.take([0, -1], axis).all() for axis in range(inside.ndim))
    if "domain_tag" not in keys.model_fields_set and high > low and framed:
        found.append(
            "its light pixels, which run all round its edge, are taken as Ω; state "
            'mesh.domain_tag = "light", or "dark" if they are the background'
        )
    mask = Mask(inside, np.outer([0, keys.scale], inside.shape))
    word = ("length", "area", "volume")[inside.ndim - 1]
    summary = (
        f"{path.name}: the {inside.sum()} {shade} of {' × '.join(map(str, inside.shape))} pixels, "
        f"{word} {inside.sum() * keys.scale**inside.ndim:.8g}, in {spans(mask.box)}"
    )
    return mask, summary, tuple(f"{path.name}: {warning}" for warning in found)


def _dimension(path: Path) -> int:
    from PIL import Image

    try:
        with Image.open(path) as image:
            pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
            return max(sum(count > 1 for count in (*image.size, pages)), 1)
    except Exception:  # Reading it will name the cause.
        return 2
