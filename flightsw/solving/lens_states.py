"""Telling apart views from two states of one lens, as before and after refocusing, by their focal lengths."""

import numpy as np

from flightsw.optics import rotation
from flightsw.solving.lens_fit import FittedView, LensFit

_SIGNIFICANT = 6.0  # sigmas of the gap between the two groups of views
_LEAST_STEP = 1e-3  # of the focal length: a night's cooling, or refraction with no site, can give less
_FOCAL = 3  # its column among the slopes, after the attitude's


def commonest_state(fit: LensFit) -> tuple[list[int], float]:
    """The views in the larger group, and the fraction by which the other's focal length differs. Usually all, and 0."""
    steps, variances = np.transpose([_own_focal_length(fit, view) for view in fit.views])
    order, weights = steps.argsort(), 1 / variances
    best_sigmas, chosen = _SIGNIFICANT, (list(range(len(steps))), 0.0)
    for count in range(1, len(order)):
        groups = sorted((order[:count], order[count:]), key=lambda rows: (len(rows), rows.max()), reverse=True)
        means = [np.average(steps[rows], weights=weights[rows]) for rows in groups]
        chi2 = sum(weights[rows] @ (steps[rows] - mean) ** 2 for rows, mean in zip(groups, means, strict=True))
        scatter = max(chi2 / max(len(steps) - 2, 1), 1.0)  # the views of a rough lens differ by more than their noise
        gap = float(means[1] - means[0])
        sigmas = abs(gap) / np.sqrt(scatter * sum(1 / weights[rows].sum() for rows in groups))
        between = steps[order[count]] - steps[order[count - 1]]
        if sigmas > best_sigmas and abs(gap) > _LEAST_STEP and between > abs(gap) / 2:
            best_sigmas, chosen = sigmas, (sorted(groups[0].tolist()), gap)
    return chosen


def _own_focal_length(fit: LensFit, view: FittedView) -> tuple[float, float]:
    """Return the view's own log focal length, less the common one, and the variance of that difference.

    Outliers count too, since another focal length may be what made them outliers.
    """
    pixels, slopes = fit.slopes(rotation.normalised(view.quaternion), view.matches.directions)
    is_seen = np.isfinite(slopes).all(axis=(1, 2))
    design = slopes[is_seen, :, : _FOCAL + 1].reshape(-1, _FOCAL + 1)
    residuals, inverse = (view.matches.pixels - pixels)[is_seen].ravel(), np.linalg.pinv(design.T @ design)
    terms = inverse @ design.T @ residuals
    noise = max(np.square(residuals - design @ terms).sum() / max(len(residuals) - len(terms), 1), 1e-4)
    return terms[_FOCAL] * fit.priors[0], noise * inverse[_FOCAL, _FOCAL] * fit.priors[0] ** 2
