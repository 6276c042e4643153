import numpy as np
from scipy import interpolate as si

from codelist.templates.helpers.scipy import splines
from rule_cases import case, sample

NODES, OTHER_NODES = np.linspace(-1.5, 1.5, 7), np.linspace(-1.0, 1.0, 6)
HEIGHTS, TABLE = sample(7), sample(7, 6)
POINTS = np.array([[-1.8, -0.7], [0.2, 1.7]])  # On both sides of the nodes, and between them.
INSIDE = np.array([-0.7, 0.1, 0.9])
ACROSS = np.array([-1.2, 0.3, 0.7])

CURVE = si.splrep(NODES, HEIGHTS)
POLYGON = si.splrep(NODES, HEIGHTS, k=1)
LINE = si.splrep(NODES, 2 * NODES, k=1)
PATH = si.splprep([HEIGHTS, NODES], u=NODES, s=0)[0]
SURFACE = si.RectBivariateSpline(NODES, OTHER_NODES, TABLE)
FACETS = si.RectBivariateSpline(NODES, OTHER_NODES, TABLE, kx=1, ky=1)


def called(name, spline, *args):
    return case(f"scipy.interpolate.{name}.__call__", lambda x: spline(x), *args)


def splev(tck, x, der=0, ext=0):
    return case("scipy.interpolate.splev", lambda x: si.splev(x, tck, der, ext), x)


def bisplev(spline, x, y):
    tck = [*spline.tck, *spline.degrees]
    return case("scipy.interpolate.bisplev", lambda x, y: si.bisplev(x, y, tck), x, y)


def on_grid(points, values=TABLE, **options):
    grid = si.RegularGridInterpolator((NODES, OTHER_NODES[::-1]), values, bounds_error=False, **options)
    return called("RegularGridInterpolator", grid, points)


def piecewise(spline, x, nu=0):
    return case(f"scipy.interpolate.{type(spline).__name__}.__call__", lambda x: spline(x, nu), x)


GRID = si.RegularGridInterpolator((NODES, OTHER_NODES), TABLE)
CUBIC, SHEET = si.interp1d(NODES, TABLE.T, "cubic"), (*SURFACE.tck, *SURFACE.degrees)
SPIRAL = si.CubicSpline(NODES, HEIGHTS + 1j * NODES)
WAVES = si.RegularGridInterpolator((NODES,), HEIGHTS + 1j * NODES)
PAIRS = np.array([[-0.7, 0.3], [1.8, 0.1], [0.2, -1.4]])

CASES = [
    piecewise(si.CubicSpline(NODES, HEIGHTS), 0.3),
    piecewise(si.CubicSpline(NODES, sample(2, 7, 3), axis=1), POINTS, 1),
    piecewise(si.CubicSpline(NODES, HEIGHTS, extrapolate="periodic"), POINTS),
    piecewise(si.PchipInterpolator(NODES, TABLE), POINTS),
    piecewise(si.Akima1DInterpolator(NODES, HEIGHTS), INSIDE),
    piecewise(si.BPoly(sample(3, 6), NODES), POINTS),
    piecewise(si.make_interp_spline(NODES, TABLE.T, axis=1), POINTS),
    piecewise(si.make_interp_spline(NODES, HEIGHTS, k=1), POINTS, 1),
    piecewise(si.UnivariateSpline(NODES, HEIGHTS, s=0.5), POINTS, 1),
    piecewise(si.InterpolatedUnivariateSpline(NODES, HEIGHTS, ext="const"), POINTS),
    *(splev(CURVE, POINTS, ext=ext) for ext in (0, 1, 3)),
    splev(CURVE, 0.3, der=2),
    case(
        "scipy.interpolate.splev", lambda x: si.splev(x, LINE, ext=1), NODES[[0, -1]], jacobian=2 * np.eye(2)
    ),
    splev(POLYGON, INSIDE, der=1),
    splev(PATH, INSIDE),
    splev(si.BSpline(*CURVE), INSIDE),
    case("helpers.curve_values", lambda x: 2 * si.splev(x, CURVE) + float(si.splev(x, POLYGON)), 0.3),
    called("interp1d", si.interp1d(NODES, HEIGHTS), 0.3),
    called("interp1d", si.interp1d(NODES, TABLE.T, fill_value="extrapolate"), POINTS),
    called("interp1d", si.interp1d(NODES, TABLE, "cubic", 0, bounds_error=False, fill_value=(1, 2)), POINTS),
    called("interp1d", si.interp1d(NODES, HEIGHTS, "previous"), INSIDE),
    called("KroghInterpolator", si.KroghInterpolator(NODES[:4], TABLE[:4]), INSIDE),
    bisplev(SURFACE, 0.3, -0.4),
    bisplev(FACETS, np.array([-1.8, 0.3]), ACROSS),
    bisplev(SURFACE, 1.8, ACROSS),
    case("scipy.interpolate.RectBivariateSpline.__call__", lambda x, y: SURFACE(x, y, dy=1), INSIDE, ACROSS),
    case(
        "scipy.interpolate.RectBivariateSpline.__call__", lambda x, y: FACETS(x, y, grid=False), POINTS, 0.3
    ),
    case("scipy.interpolate.RectBivariateSpline.ev", lambda x, y: SURFACE.ev(x, y), 0.2, 0.3),
    on_grid(PAIRS, fill_value=None),
    on_grid(PAIRS, sample(7, 6, 2), fill_value=0.5),
    on_grid(PAIRS, method="cubic", fill_value=1.0),
    on_grid(PAIRS[0], method="nearest"),
    case("helpers.grid_values_at", lambda x, y: GRID((x, y)), INSIDE, 0.3),
    case("helpers.grid_values_at", lambda x, y: GRID((x, y)) + GRID([y, x]), 0.1, 0.3),
    case("helpers.fitpack_slopes", lambda x: splines.fitpack_slopes(x, CURVE, 0, 3, ""), POINTS),
    case("helpers.interpolant_slopes", lambda x: splines.interpolant_slopes(CUBIC, x, 0, ""), INSIDE),
    case(
        "helpers.surface_slopes",
        lambda x, y: splines.surface_slopes(x, y, SHEET, (0, 0), (0,), False),
        POINTS,
        0.3,
    ),
    case("helpers.grid_slopes", lambda x: splines.grid_slopes(GRID, x, None, 0, ""), PAIRS[0]),
    case("scipy.interpolate.CubicSpline.__call__", lambda x: np.abs(SPIRAL(x)), INSIDE),
    case("helpers.grid_values_at", lambda x: np.abs(WAVES(x)), INSIDE),
]
