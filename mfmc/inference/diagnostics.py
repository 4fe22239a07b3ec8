"""Warnings that the confidence interval of a mean may be less reliable than it claims."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from mfmc.inference.intervals import jump_contribution, tail_heaviness
from mfmc.inference.means import FEW_SAMPLES, Mean, Samples
from mfmc.results.curves import curves

# These thresholds are heuristics. They decide only which warnings appear, and change no number.

# The least ratio of the main samples' variance to the pilot's that is worth a warning.
_MIN_VARIANCE_RATIO = 3.0
# The significance level of the F-test on that ratio: its false-alarm rate for Gaussian samples.
_SIGNIFICANCE = 1e-3
# The least share of the estimate's variance for which a group is tested.
_MIN_VARIANCE_SHARE = 0.2
# The degrees of freedom below which the standard error is itself too uncertain.
_MIN_DOF = 5
# The size of an unsampled jump, in standard deviations of the output. The interval allows for such
# jumps only while the standard error exceeds what one of them would add to the mean.
_JUMP_SIZE = 0.25
# The number of high-fidelity samples that meet all but very rare jumps.
_MANY_SAMPLES = 1000


def interval_warnings(output: str, mean: Mean, samples: Samples, names: list[str]) -> list[str]:
    """The warnings about the interval of one output's mean, each prefixed with the name `output`.

    There is one for each group whose variance the pilot underestimated, and at most one more: for
    too few samples, a zero error, a heavy tail, or jumps too rare to have been sampled. `names`
    holds the names of the models, by index.
    """
    warnings, fine_count = [], len(samples.fine)
    may_miss_jumps = len(samples.groups) > 1 or fine_count < _MANY_SAMPLES
    if samples.pilot is not None:
        warnings += _pilot_variance_warnings(mean, samples, samples.pilot, names)
    if fine_count < FEW_SAMPLES:
        source = "them" if samples.pilot is None else "the pilot"
        warnings.append(
            f"the fine model has only {fine_count} main sample{'s' * (fine_count > 1)}, so the "
            f"error rests on {source} and may be far too small; raise the budget"
        )
    elif not mean.stderr:
        warnings.append(
            "no sample shows any error, so it is given as 0; an event rarer than about "
            f"3 in {fine_count} may have been missed"
        )
    elif mean.dof < _MIN_DOF:
        warnings.append(
            "a few extreme samples make up most of the error, which is therefore uncertain "
            "itself; the interval is widened for that, and a larger budget would settle it"
        )
    elif len(samples.fine_with_pilot) >= 3 * FEW_SAMPLES and tail_heaviness(samples) == 1:
        warnings.append(
            "the samples point to a heavy tail, most of which they have not met; the intervals are "
            "widened for that, but the variance may still lie above its own"
        )
    elif len(samples.groups[0]) > 1 and len(samples.values[0]) < 3 * FEW_SAMPLES:
        warnings.append(
            f"only {len(samples.values[0])} samples compare the fine model with its surrogates, so "
            "rare differences between them may be missing from the estimate and its error"
        )
    elif may_miss_jumps and mean.stderr < _JUMP_SIZE * jump_contribution(samples):
        warnings.append(
            f"the error is less than one jump of σ/4 among the {fine_count} fine samples would "
            "add; it holds only if the fine model has no jumps too rare for them to show"
        )
    return [f"{output}: {text}" for text in warnings]


def merge_warnings(by_output: Mapping[str, list[str]], constant: Collection[str]) -> list[str]:
    """All outputs' warnings in one list, with similar warnings about one curve merged into one.

    Warnings are similar if they differ only in their numbers. The merged warning is the first of
    them, labelled "e@0.1 and 4 more of e".

    Args:
        by_output: Each output's warnings, all of which start with its name.
        constant: The outputs that did not vary. A curve may well be constant in places, as at its
            start, so their warnings are dropped unless the whole curve is constant.
    """
    curve_of = {part: (name, parts) for name, parts in curves(by_output).items() for part in parts}
    by_curve_and_kind: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for output, texts in by_output.items():
        curve, components = curve_of.get(output, (output, [output]))
        if output in constant and not all(component in constant for component in components):
            continue
        for text in texts:
            kind = re.sub(r"\d[\d.e+-]*", "", text.removeprefix(output))
            by_curve_and_kind.setdefault((curve, kind), []).append((output, text))
    warnings = []
    for (curve, _), ((output, text), *others) in by_curve_and_kind.items():
        label = f"{output} and {len(others)} more of {curve}" if others else output
        warnings.append(label + text.removeprefix(output))
    return warnings


def _pilot_variance_warnings(
    mean: Mean, samples: Samples, pilot: np.ndarray, names: list[str]
) -> list[str]:
    """A warning for each group whose main samples vary far more than the pilot predicted.

    The group's first model is regressed on its other models, by least squares on the pilot. A
    one-sided F-test then compares the variance of the residual on the main samples with the
    prediction error that the pilot implies. For a group of one model, the residual is the model
    itself.
    """
    from scipy.special import fdtri

    warnings = []
    for group, values, term in zip(samples.groups, samples.values, mean.terms, strict=True):
        residual_dof = len(pilot) - len(group)
        negligible = term.variance < _MIN_VARIANCE_SHARE * mean.stderr**2
        if len(values) < 2 or residual_dof < 2 or negligible:
            continue
        centred = pilot[:, group] - pilot[:, group].mean(axis=0)
        scales = np.abs(centred[:, 1:]).max(axis=0)
        scales[scales == 0] = np.inf  # A constant model gets the slope 0.
        slopes = np.linalg.lstsq(centred[:, 1:] / scales, centred[:, 0])[0] / scales
        residual_weights = np.concatenate([[1], -slopes])
        in_sample = np.sum((centred @ residual_weights) ** 2) / residual_dof
        # A regression's error on new samples exceeds its residual variance by this factor.
        expected = in_sample * (len(pilot) - 2) / (residual_dof - 1)
        round_off = (1e-12 * np.abs(values[:, 0]).max()) ** 2
        observed = np.var(values @ residual_weights, ddof=1)
        f_quantile = fdtri(len(values) - 1, residual_dof, 1 - _SIGNIFICANCE)
        if observed > max(max(_MIN_VARIANCE_RATIO, f_quantile) * expected, round_off):
            subject = ", ".join(names[k] for k in group)
            subject = f"the mismatch of {subject}" if len(group) > 1 else subject
            change = "varies, and did not in the pilot"
            if expected > round_off:
                ratio = observed / expected
                change = f"has {ratio:.3g} times the variance that it had in the pilot"
            warnings.append(
                f"the main samples contradict the pilot: {subject} {change}, as happens with rare "
                "jumps. The error given includes this; a larger pilot would plan better"
            )
    return warnings
