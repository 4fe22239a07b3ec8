"""Signs that an interval deserves less trust than it claims."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from mfmc.inference.intervals import heaviness, jump
from mfmc.inference.means import FEW, Mean, Samples
from mfmc.results.curves import curves

_SURPRISE = 3.0  # Times the pilot's variance.
_CHANCE = 1e-3  # With which Gaussian samples would show that by accident.
_MATTERS = 0.2  # The least part of the estimate's variance worth a warning.
_FEW_DOF = 5
_JUMP = 0.25  # Of σ. The interval allows for jumps as long as the error is above this one's.
_MANY = 1000  # Fine samples, which meet all but very rare jumps.


def doubts(output: str, mean: Mean, samples: Samples, names: list[str]) -> list[str]:
    found, fine = [], len(samples.fine)
    if samples.pilot is not None:
        found += _contradictions(mean, samples, samples.pilot, names)
    if fine < FEW:
        source = "them" if samples.pilot is None else "the pilot"
        found.append(
            f"the fine model has only {fine} main sample{'s' * (fine > 1)}, so the error rests on "
            f"{source} and may be far too small; raise the budget"
        )
    elif not mean.stderr:
        found.append(
            "no sample shows any error, so it is given as 0; an event rarer than about "
            f"3 in {fine} may have been missed"
        )
    elif mean.dof < _FEW_DOF:
        found.append(
            "a few extreme samples make up most of the error, which is therefore uncertain "
            "itself; the interval is widened for that, and a larger budget would settle it"
        )
    elif len(samples.seen) >= 3 * FEW and heaviness(samples) == 1:
        found.append(
            "the samples point to a heavy tail, most of which they have not met; the intervals are "
            "widened for that, but the variance may still lie above its own"
        )
    elif len(samples.groups[0]) > 1 and len(samples.values[0]) < 3 * FEW:
        found.append(
            f"only {len(samples.values[0])} samples compare the fine model with its surrogates, so "
            "rare differences between them may be missing from the estimate and its error"
        )
    elif (len(samples.groups) > 1 or fine < _MANY) and mean.stderr < _JUMP * jump(samples):
        found.append(
            f"the error is less than one jump of σ/4 among the {fine} fine samples would add; it "
            "holds only if the fine model has no jumps too rare for them to show"
        )
    return [f"{output}: {text}" for text in found]


def gathered(found: Mapping[str, list[str]], constant: Collection[str]) -> list[str]:
    """Every output's doubts, with those of one kind said once for each curve.

    That a curve is `constant` in places, as at its start, is no cause for doubt.
    """
    home = {part: (name, parts) for name, parts in curves(found).items() for part in parts}
    kinds: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for output, texts in found.items():
        curve, parts = home.get(output, (output, [output]))
        if output in constant and not all(part in constant for part in parts):
            continue
        for text in texts:
            kind = re.sub(r"\d[\d.e+-]*", "", text.removeprefix(output))
            kinds.setdefault((curve, kind), []).append((output, text))
    warnings = []
    for (curve, _), ((output, text), *more) in kinds.items():
        label = f"{output} and {len(more)} more of {curve}" if more else output
        warnings.append(label + text.removeprefix(output))
    return warnings


def _contradictions(mean: Mean, samples: Samples, pilot: np.ndarray, names: list[str]) -> list[str]:
    """Compare how well each group's other models foretell its first, in the pilot and since."""
    from scipy.special import fdtri

    found = []
    for group, values, term in zip(samples.groups, samples.values, mean.terms, strict=True):
        spare = len(pilot) - len(group)
        if len(values) < 2 or spare < 2 or term.variance < _MATTERS * mean.stderr**2:
            continue
        centred = pilot[:, group] - pilot[:, group].mean(axis=0)
        units = np.abs(centred[:, 1:]).max(axis=0)
        units[units == 0] = np.inf
        slopes = np.linalg.lstsq(centred[:, 1:] / units, centred[:, 0])[0] / units
        mismatch = np.concatenate([[1], -slopes])
        # What the fit should miss on new samples, which is more than it misses on its own.
        expected = np.sum((centred @ mismatch) ** 2) / spare * (len(pilot) - 2) / (spare - 1)
        noise = (1e-12 * np.abs(values[:, 0]).max()) ** 2  # Round-off is no surprise.
        seen = np.var(values @ mismatch, ddof=1)
        bound = max(_SURPRISE, fdtri(len(values) - 1, spare, 1 - _CHANCE))
        if seen > max(bound * expected, noise):
            what = ", ".join(names[k] for k in group)
            what = f"the mismatch of {what}" if len(group) > 1 else what
            change = "varies, and did not in the pilot"
            if expected > noise:
                change = f"has {seen / expected:.3g} times the variance that it had in the pilot"
            found.append(
                f"the main samples contradict the pilot: {what} {change}, as happens with rare "
                "jumps. The error given includes this; a larger pilot would plan better"
            )
    return found
