"""Signs that an interval deserves less trust than it claims."""

import math

from mfmc.combine import FEW, Mean, Samples

_SURPRISE = 3.0  # Times the pilot's variance.
_CHANCE = 1e-3  # With which Gaussian samples would show that by accident.
_MATTERS = 0.2  # The least part of the estimate's variance worth a warning.
_FEW_DOF = 5


def doubts(output: str, mean: Mean, samples: Samples, names: list[str]) -> list[str]:
    found, fine = [], len(samples.fine)
    if samples.pilot is not None:
        found += _contradictions(mean, samples, names, len(samples.pilot))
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
    elif len(samples.groups[0]) > 1 and mean.terms[0].count < 3 * FEW:
        found.append(
            f"only {mean.terms[0].count} samples compare the fine model with its surrogates, so "
            "rare differences between them may be missing from the estimate and its error"
        )
    return [f"{output}: {text}" for text in found]


def _contradictions(mean: Mean, samples: Samples, names: list[str], size: int) -> list[str]:
    from scipy.special import fdtri

    found = []
    noise = (1e-12 * float(abs(samples.fine).max())) ** 2  # Round-off is no surprise.
    for group, term in zip(samples.groups, mean.terms, strict=True):
        if term.count < 2 or term.spread <= noise or term.variance < _MATTERS * mean.stderr**2:
            continue
        bound = max(_SURPRISE, fdtri(term.count - 1, max(size - len(group), 1), 1 - _CHANCE))
        ratio = term.spread / term.pilot_spread if term.pilot_spread > noise else math.inf
        if ratio > bound:
            models = ", ".join(names[k] for k in group)
            what = f"the mismatch of {models}" if len(group) > 1 else models
            times = (
                f"{ratio:.3g} times the variance that"
                if ratio < math.inf
                else "variance, of which none"
            )
            found.append(
                f"the main samples contradict the pilot: {what} has {times} the pilot showed, as "
                "happens with rare jumps. The error given includes this; a larger pilot would "
                "plan better"
            )
    return found
