"""Curves through pairs of retention times."""

from typing import TYPE_CHECKING

import numpy as np

from peptally import journal
from peptally.alignment.lowess import lowess
from peptally.arrays import Floats
from peptally.errors import InputError
from peptally.model.transformation import Transformation
from peptally.openms.swath.calibration.curves import Curve, TimeScales
from peptally.openms.swath.calibration.settings import RtNormalizationSettings

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

_MOST_NODES = 1000
_STIFFNESS = 1e-8


def fit_scales(run: Floats, library: Floats, settings: RtNormalizationSettings) -> TimeScales:
    """A fit in each direction."""
    method = settings.alignmentMethod
    needed = {"linear": min(len(run), 2), "b_spline": 2}.get(method, 3)
    distinct = min(len(np.unique(run)), len(np.unique(library)))
    if distinct < max(needed, 1):
        advice = "" if method == "linear" else ", or set alignmentMethod to linear"
        raise InputError(
            f"The {method} model of retention time needs {needed} different times on each scale, "
            f"but the {len(run)} pairs have {distinct}. Give more of them{advice}."
        )
    scales = TimeScales(fit_curve(run, library, settings), fit_curve(library, run, settings))
    _check_order(scales.to_run, library, method)
    return scales


def fit_curve(x: Floats, y: Floats, settings: RtNormalizationSettings) -> Curve:
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    match settings.alignmentMethod:
        case "linear":
            return Curve.line(*fit_line(x, y)) if len(x) > 1 else Curve.line(1.0, y[0] - x[0])
        case "interpolated":
            x, y = _averaged(x, y)
            slope = (y[-1] - y[0]) / (x[-1] - x[0])
            return _continued(_natural_spline(x, y), slope, slope)
        case "lowess":
            x, y = _averaged(x, lowess(x, y, settings.lowess.span))
            slopes = np.diff(y) / np.diff(x)
            return _continued(_natural_spline(x, y), slopes[0], slopes[-1])
        case "b_spline":
            spline = _smoothing_spline(x, y, settings.b_spline.num_nodes)
            return _continued(spline, *spline(x[[0, -1]], 1))


def fit_line(x: Floats, y: Floats) -> tuple[float, float]:
    """Slope and intercept by least squares. The line is level if all x are equal."""
    dx = x - x.mean()
    slope = float((dx * (y - y.mean())).sum() / ((dx * dx).sum() or np.inf))
    return slope, float(y.mean() - slope * x.mean())


def describe(
    run: Floats, library: Floats, scales: TimeScales, settings: RtNormalizationSettings
) -> Transformation:
    """What another program needs to repeat the fit."""
    intercept, slope = scales.to_library.pieces[0, :2].tolist()
    parameters: dict[str, dict[str, float | int | str]] = {
        "linear": {"symmetric_regression": "false", "slope": slope, "intercept": intercept},
        "interpolated": {"interpolation_type": "cspline", "extrapolation_type": "two-point-linear"},
        "lowess": {"span": settings.lowess.span},
        "b_spline": {"num_nodes": settings.b_spline.num_nodes},
    }
    method = settings.alignmentMethod
    return Transformation(method, parameters[method], run, library)


def _check_order(to_run: Curve, library: Floats, method: str) -> None:
    expected = to_run(np.linspace(library.min(), library.max(), 1000))
    setback = (np.maximum.accumulate(expected) - expected).max()
    if setback > 0.02 * np.ptp(expected):
        journal.warn(
            f"The {method} model of retention time runs backwards by up to {setback:.0f} s. Check "
            "the anchors, or choose a stiffer model with alignmentMethod, span or num_nodes."
        )


def _averaged(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    distinct, group, counts = np.unique(x, return_inverse=True, return_counts=True)
    return distinct, np.bincount(group, y) / counts


def _natural_spline(x: Floats, y: Floats) -> "CubicSpline":
    from scipy.interpolate import CubicSpline

    return CubicSpline(x, y, bc_type="natural")


def _smoothing_spline(x: Floats, y: Floats, count: int) -> "CubicSpline":
    """The natural spline S on even nodes that minimises Σ (y − S(x))² + λ ∫ S″².

    λ = 10⁻⁸ · spacing³ is so slight that it only decides the nodes without points near them.
    """
    nodes = np.linspace(x[0], x[-1], count if count > 1 else min(2 * len(x) + 1, _MOST_NODES))
    basis, spacing = _natural_spline(nodes, np.eye(len(nodes))), nodes[1] - nodes[0]
    # Two Gauss points per interval integrate the square of the piecewise linear S″ exactly.
    points = np.add.outer(nodes[:-1], spacing * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel()
    bends = basis(points, 2) * spacing**2 * np.sqrt(_STIFFNESS / 2)
    values = np.linalg.lstsq(np.vstack([basis(x), bends]), np.pad(y, (0, len(points))))[0]
    return _natural_spline(nodes, values)


def _continued(spline: "CubicSpline", left_slope: float, right_slope: float) -> Curve:
    """The spline with a straight line at each end."""
    first, last = spline(spline.x[[0, -1]])
    before, after = [first - left_slope, left_slope, 0, 0], [last, right_slope, 0, 0]
    knots = np.concatenate([[spline.x[0] - 1], spline.x])
    return Curve(knots, np.vstack([before, spline.c[::-1].T, after]))
