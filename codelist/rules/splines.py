"""scipy.interpolate: constant splines and interpolators, differentiated with respect to the points.

No rule states a derivative for the spline itself, so a differentiated table is refused.
"""

from codelist.rules.model import Rule, composite, constant, linear
from codelist.templates.helpers import splines


def _curve(name: str, parameters: str, slopes: str, axis: str = "0", points: str = "x") -> list[Rule]:
    return linear(
        name,
        parameters,
        "array",
        {points: f"pull_points(seed, {slopes}, {axis}, shape({points}))"},
        tangents={points: f"push_points(seed, {slopes}, {axis})"},
        dtype="float",
        indices=("nu", "der", "ext"),
    )


def _surface(name: str, parameters: str, x: str, y: str, tck: str, is_grid: str) -> list[Rule]:
    terms = {
        coordinate: f"seed, surface_slopes({x}, {y}, {tck}, (dx, dy), {axis}, {is_grid}), {axis}, {is_grid}"
        for axis, coordinate in enumerate((x, y))
    }
    return linear(
        f"scipy.interpolate.{name}",
        parameters,
        "numeric" if name == "bisplev" else "array",
        {coordinate: f"pull_surface({term}, shape({coordinate}))" for coordinate, term in terms.items()},
        tangents={coordinate: f"push_surface({term}, shape(result))" for coordinate, term in terms.items()},
        dtype="float",
        indices=("dx", "dy"),
    )


_PIECEWISE = "self, x, nu=0, extrapolate=None"
_OWN_TCK = "(*self.tck[:3], *self.degrees)"
_ON_GRID = "grid_slopes(interpolant, points, method, line)"

RULES: list[Rule] = [
    # BPoly, CubicSpline, PchipInterpolator and Akima1DInterpolator inherit this one.
    *_curve("scipy.interpolate.PPoly.__call__", _PIECEWISE, "self(x, nu + 1, extrapolate)", "self.axis"),
    *_curve(
        "scipy.interpolate.BSpline.__call__",
        _PIECEWISE,
        "bspline_slopes(self, x, nu, extrapolate)",
        "self.axis",
    ),
    *_curve(
        "scipy.interpolate.UnivariateSpline.__call__",
        "self, x, nu=0, ext=None",
        "fitpack_slopes(x, self._eval_args, nu, self.ext if ext is None else ext, line)",
    ),
    *_curve(
        "scipy.interpolate.interp1d.__call__", "self, x", "interpolant_slopes(self, x, line)", "self._y_axis"
    ),
    *composite("scipy.interpolate.splev", splines.fitpack_values),
    *constant("helpers.splines.is_parametric", "scalar", "bool"),
    *_curve("helpers.splines.curve_values", "x, tck, der, ext", "fitpack_slopes(x, tck, der, ext, line)"),
    *_surface("bisplev", "x, y, tck, dx=0, dy=0", "x", "y", "tck", "True"),
    *_surface(
        "RectBivariateSpline.__call__", "self, x, y, dx=0, dy=0, grid=True", "x", "y", _OWN_TCK, "grid"
    ),
    *_surface("RectBivariateSpline.ev", "self, xi, yi, dx=0, dy=0", "xi", "yi", _OWN_TCK, "False"),
    *composite("scipy.interpolate.RegularGridInterpolator.__call__", splines.grid_values, shape="array"),
    *linear(
        "helpers.splines.grid_values_at",
        "interpolant, points, method, as_tuple",
        "array",
        {"points": f"pull_grid(seed, {_ON_GRID}, shape(points))"},
        tangents={"points": f"push_grid(seed, {_ON_GRID}, shape(result))"},
        dtype="float",
    ),
]
