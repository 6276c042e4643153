"""States the rules for constant splines and interpolators, differentiated with respect to the points.

No rule states a derivative for the spline itself, so a differentiated table is refused.
"""

from codelist.rules.model import Dtype, Rule, Shape, composite, constant, linear
from codelist.templates.helpers.scipy import splines


def _curve(
    name: str, parameters: str, slopes: str, axis: str = "0", shape: Shape = "array", dtype: Dtype = "inexact"
) -> list[Rule]:
    """Returns the rule for evaluating a curve at the points `x`, from its slopes there.

    By default the table may be complex, although the points are real.
    """
    return linear(
        name,
        parameters,
        shape,
        {"x": f"pull_points(seed, early({slopes}), {axis}, shape(x))"},
        tangents={"x": f"push_points(seed, {slopes}, {axis})"},
        dtype=dtype,
        indices=("nu", "der", "ext"),
        jumps=("x",),  # A table may be stepped, or have a fill value beyond its ends.
    )


def _surface(name: str, parameters: str, x: str, y: str, tck: str, is_grid: str) -> list[Rule]:
    slopes = f"surface_slopes({x}, {y}, {tck}, (dx, dy), ({{}},), {is_grid})"
    shape: Shape = "numeric" if name == "bisplev" else "array"
    return _along_both(f"scipy.interpolate.{name}", parameters, shape, (x, y), slopes, is_grid)


def _along_both(
    name: str, parameters: str, shape: Shape, coordinates: tuple[str, str], slopes: str, is_grid: str
) -> list[Rule]:
    """Returns the rule for evaluating a surface at two coordinates. In `slopes`, `{}` stands for the axis."""
    adjoints, tangents = {}, {}
    for axis, coordinate in enumerate(coordinates):
        along, rest = slopes.format(axis), f"{axis}, {is_grid}"
        adjoints[coordinate] = f"pull_surface(seed, early({along}), {rest}, shape({coordinate}))"
        tangents[coordinate] = f"push_surface(seed, {along}, {rest}, shape(result))"
    return linear(
        name,
        parameters,
        shape,
        adjoints,
        tangents=tangents,
        dtype="float",
        indices=("dx", "dy"),
        jumps=coordinates,
    )


def _grid(name: str, parameters: str, order: str) -> list[Rule]:
    slopes = f"grid_slopes(interpolant, points, method, {order}, line)"
    return linear(
        f"helpers.{name}",
        f"interpolant, points, method, {parameters}",
        "array",
        {"points": f"pull_grid(seed, early({slopes}), shape(points))"},
        tangents={"points": f"push_grid(seed, {slopes}, shape(result))"},
        dtype="inexact",
        jumps=("points",),
    )


_PIECEWISE = "self, x, nu=0, extrapolate=None"
_OWN_TCK = "(*self.tck[:3], *self.degrees)"

RULES: list[Rule] = [
    # CubicSpline, PchipInterpolator and Akima1DInterpolator inherit the first.
    *_curve(
        "scipy.interpolate.PPoly.__call__ scipy.interpolate.BPoly.__call__",
        _PIECEWISE,
        "self(x, nu + 1, extrapolate)",
        "self.axis",
    ),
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
        dtype="float",
    ),
    *_curve(
        "scipy.interpolate.interp1d.__call__",
        "self, x",
        "interpolant_slopes(self, x, 0, line)",
        "self._y_axis",
    ),
    *composite("scipy.interpolate.splev", splines.fitpack_values),
    *constant("helpers.is_parametric", "scalar", "bool"),
    *_curve("helpers.curve_values", "x, tck, der, ext", "fitpack_slopes(x, tck, der, ext, line)"),
    *_surface("bisplev", "x, y, tck, dx=0, dy=0", "x", "y", "tck", "True"),
    *_surface(
        "RectBivariateSpline.__call__", "self, x, y, dx=0, dy=0, grid=True", "x", "y", _OWN_TCK, "grid"
    ),
    *_surface("RectBivariateSpline.ev", "self, xi, yi, dx=0, dy=0", "xi", "yi", _OWN_TCK, "False"),
    *composite("scipy.interpolate.RegularGridInterpolator.__call__", splines.grid_values, shape="array"),
    *_grid("grid_values_at", "as_tuple", "0"),
    # The slopes of each kind of spline are those of the next order.
    *_curve(
        "helpers.fitpack_slopes",
        "x, tck, order, mode, line",
        "fitpack_slopes(x, tck, order + 1, 'zeros' if mode in (3, 'const') else mode, line)",
        shape="numeric",
    ),
    *_curve(
        "helpers.interpolant_slopes",
        "interpolant, x, order, line",
        "interpolant_slopes(interpolant, x, order + 1, line)",
        "interpolant._y_axis",
    ),
    *_along_both(
        "helpers.surface_slopes",
        "x, y, tck, orders, axes, is_grid",
        "array",
        ("x", "y"),
        "surface_slopes(x, y, tck, orders, (*axes, {}), is_grid)",
        "is_grid",
    ),
    *_grid("grid_slopes", "order, line", "order + 1"),
]
