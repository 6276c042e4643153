import mpmath as mp
import numpy as np
from scipy import special as sp

from codelist.templates.helpers.scipy import special_gamma
from harness import at_a_kink, has_no_second_order
from rule_cases import case, curvatures, sample


def smooth(name, function, *args, **options):
    return case(f"scipy.special.{name}", function, *args, **options)


def precise_slopes(reference, points):
    """Rows of partial derivatives at 60 digits, since some of these functions are slow at 400."""
    with mp.workdps(60):
        rows = []
        for point in points:
            values, row = [mp.mpf(each) for each in point], []
            for k, value in enumerate(values):
                step = (abs(value) or 1) * mp.mpf(10) ** -18
                ahead, behind = (reference(*values[:k], value + h, *values[k + 1 :]) for h in (step, -step))
                row.append(float(mp.re(ahead - behind) / (2 * step)))
            rows.append(row)
        return np.array(rows)


class Deferred:
    """A Jacobian that is computed only if its case runs."""

    def __init__(self, compute):
        self.compute = compute

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.compute(), dtype)


def at(name, function, reference, *points):
    """One case for several points, given as arrays. Slopes of unlike size belong in separate cases."""
    points = [point if isinstance(point, tuple) else (point,) for point in points]
    columns = points[0] if len(points) == 1 else [np.array(column) for column in zip(*points)]
    jacobian = Deferred(lambda: np.hstack([np.diag(each) for each in precise_slopes(reference, points).T]))
    return smooth(name, function, *columns, jacobian=jacobian, second=curvatures(reference, points))


def unary(name, reference, *points):
    function = getattr(sp, name)
    return at(name, lambda x: function(x), reference, *points)


def binary(name, reference, *points):
    function = getattr(sp, name)
    return at(name, lambda a, b: function(a, b), reference, *points)


def ternary(name, reference, *points):
    function = getattr(sp, name)
    return at(name, lambda a, b, c: function(a, b, c), reference, *points)


def of_order(name, order, reference, *points):
    function = getattr(sp, name)
    return at(name, lambda x: function(order, x), lambda x: reference(order, x), *points)


def off_axis(name):
    function = getattr(sp, name)
    return smooth(name, lambda x, y: (function(x + 1j * y) * (1 + 2j)).real, sample(3), sample(3, seed=1))


def spherical(bessel):
    return lambda n, x: mp.sqrt(mp.pi / 2) * bessel(n + 0.5, x) / mp.sqrt(x)


def lower_gamma(a, x):
    return mp.gammainc(a, 0, x, regularized=True)


def upper_gamma(a, x):
    return mp.gammainc(a, x, mp.inf, regularized=True)


def erfcx(x):
    return mp.erfc(x) * mp.exp(x * x)


def ive(v, x):
    return mp.besseli(v, x) * mp.exp(-abs(x))


def kve(v, x):
    return mp.besselk(v, x) * mp.exp(x)


POSITIVE, UNIT = sample(3, low=0.5, high=4.0), sample(3, low=0.1, high=0.9)
DEGREES = np.arange(5).reshape(5, 1)

GAMMA = [
    unary("gamma", mp.gamma, 0.3, 4.5, -1.5),
    unary("gammaln", lambda x: mp.log(abs(mp.gamma(x))), 0.01, 1e8, -2.5),
    off_axis("loggamma"),
    unary("rgamma", mp.rgamma, 2.5, 0.0, -1.0, -4.0, -2.000001),
    unary("digamma", mp.digamma, 0.2, 30.0, -3.3),
    off_axis("psi"),
    of_order("polygamma", 2, mp.polygamma, 0.7),
    unary("factorial", mp.factorial, 0.0, 3.5),
    smooth("multigammaln", lambda a: sp.multigammaln(a, 3), POSITIVE + 1),
    binary("poch", mp.rf, (1.5, 2.2), (0.0, 3.0), (1e9, 0.5)),
    smooth("poch", lambda z: sp.poch(z, 2), -3.0, jacobian=[-5]),
    binary("binom", mp.binomial, (5.5, 2.2), (2.0, 3.0), (4.0, 0.0), (2.5, -1.0)),
    binary("beta", mp.beta, (1.5, 2.2), (-0.5, 0.5)),
    binary("betaln", lambda a, b: mp.log(mp.beta(a, b)), (1.5, 2.2), (400.0, 3.0), (1e9, 2.0)),
    binary("gammainc", lower_gamma, (0.5, 0.2), (3.0, 7.0), (200.0, 190.0), (0.01, 1.2), (2.0, 3.0)),
    binary("gammaincc", upper_gamma, (2.5, 100.0)),
    smooth("gammainc", lambda a, x: sp.gammainc(a, x), 1.0, 0.0, jacobian=[0, 1]),
    smooth("gammainc", lambda a, x: sp.gammainc(a, x), 2.0, np.inf, jacobian=[0, 0]),
    smooth("gammaincinv", lambda a, y: sp.gammaincinv(a, y), POSITIVE, UNIT),
    smooth("gammainccinv", lambda a, y: sp.gammainccinv(a, y), 2.5, UNIT),
    ternary(
        "betainc",
        lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True),
        (2.0, 3.0, 0.2),
        (0.5, 1.0, 0.9),
        (80.0, 120.5, 0.42),
    ),
    smooth("betainc", lambda a, b: sp.betainc(a, b, [0.0, 1.0]), 2.0, 3.0, jacobian=np.zeros(4)),
    smooth("betaincc", lambda a, b, x: sp.betaincc(a, b, x), POSITIVE, 1.5, UNIT),
    smooth("betaincinv", lambda a, b, y: sp.betaincinv(a, b, y), POSITIVE, 1.5, UNIT),
    smooth("betainccinv", lambda a, b, y: sp.betainccinv(a, b, y), 1.5, POSITIVE, UNIT),
]

ERROR = [
    unary("erf", mp.erf, 0.0, -1.5, 3.0),
    unary("erfc", mp.erfc, 20.0),
    unary("erfi", mp.erfi, 0.5, -2.0),
    unary("erfcx", erfcx, -1.0, 7.0, 7.2, 1e4),
    unary("erfcx", erfcx, -8.0),
    unary("erfinv", mp.erfinv, 0.0, -0.999),
    unary("erfcinv", lambda x: mp.erfinv(1 - x), 1e-8),
    unary("dawsn", lambda x: mp.sqrt(mp.pi) / 2 * mp.exp(-x * x) * mp.erfi(x), 0.0, -2.0, 7.2, 1e4),
    off_axis("wofz"),
    at(
        "wofz", lambda x, y: sp.wofz(x + 1j * y).real, lambda x, y: erfcx(y - 1j * x), (9.0, 2.0), (8.0, -7.0)
    ),
    unary("ndtr", mp.ncdf, 0.0, -3.0),
    unary("log_ndtr", lambda x: mp.log(mp.ncdf(x)), 3.0, -2.0, -1e6, 50.0),
    smooth("ndtri", lambda p: sp.ndtri(p), UNIT),
    smooth("ndtri_exp", lambda y: sp.ndtri_exp(y), -POSITIVE),
    smooth("fresnel", lambda x: sp.fresnel(x), sample(3)),
]

BESSEL = [
    unary("j0", mp.j0, 0.0, -3.0),
    unary("j1", mp.j1, 0.0, 1e-9, -3.0),
    unary("y0", lambda x: mp.bessely(0, x), 0.5),
    unary("y1", lambda x: mp.bessely(1, x), 0.5),
    unary("i0", lambda x: mp.besseli(0, x), 0.0, -3.0),
    unary("i1", lambda x: mp.besseli(1, x), 0.0, 1e-9, -3.0),
    unary("k0", lambda x: mp.besselk(0, x), 0.5),
    unary("k1", lambda x: mp.besselk(1, x), 0.5),
    unary("i0e", lambda x: ive(0, x), -2.0, 99.0, -101.0),
    unary("i1e", lambda x: ive(1, x), 1e12),
    unary("k0e", lambda x: kve(0, x), 1e12),
    unary("k1e", lambda x: kve(1, x), 0.5, 111.0),
    of_order("jv", 1.5, mp.besselj, 0.5, 9.0),
    smooth("jn", lambda x: sp.jn([0, 1, 2], x), 0.0, jacobian=[0, 0.5, 0]),
    of_order("yv", 0.3, mp.bessely, 2.0),
    of_order("iv", 2, mp.besseli, 0.0, -2.0),
    of_order("kv", 0.5, mp.besselk, 2.0),
    of_order("yn", 0, mp.bessely, 2.0),
    of_order("kn", 2, mp.besselk, 2.0),
    of_order("ive", 2.5, ive, 1.0, 170.0),
    of_order("kve", 2.5, kve, 1.0, 170.0),
    at("kve", lambda x: sp.kve(0, x + 1j).imag, lambda x: kve(0, x + 1j).imag, -120.0),
    smooth("hankel1", lambda x: x * sp.hankel1(1, x).imag, POSITIVE),
    smooth("hankel2", lambda x, y: abs(sp.hankel2(0.5, x + 1j * y)), 1.5, 0.5),
    of_order("spherical_jn", 2, spherical(mp.besselj), 1e-3, 3.0),
    smooth("spherical_jn", lambda x: sp.spherical_jn([0, 1, 2], x), 0.0, jacobian=[0, 1 / 3, 0]),
    of_order("spherical_yn", 0, spherical(mp.bessely), 2.0),
    of_order("spherical_in", 1, spherical(mp.besseli), 2.0),
    of_order("spherical_kn", 1, spherical(mp.besselk), 2.0),
    smooth("airy", lambda x: sp.airy(x), sample(3)),
    smooth("airye", lambda x: sp.airye(x), np.array([0.5, 3.0, 40.0])),
    at("airye", lambda x: sp.airye(x)[0], lambda x: mp.airyai(x) * mp.exp(2 * x * mp.sqrt(x) / 3), 1e4),
]

INTEGRALS = [
    unary("ellipk", mp.ellipk, 0.0, 1e-9, -3.0, 0.999),
    unary("ellipkm1", lambda p: mp.ellipk(1 - p), 1.0, 1e-9),
    unary("ellipe", mp.ellipe, 0.0, 1e-9, -3.0, 0.999),
    smooth("ellipe", lambda m: sp.ellipe(m), 1.0, jacobian=[-np.inf]),
    binary("ellipkinc", mp.ellipf, (0.7, 0.0), (-5.0, 0.6), (2.0, -2.0), (1.0, 1.0)),
    binary("ellipeinc", mp.ellipe, (0.7, 0.0), (-5.0, 0.6), (2.0, -2.0), (1.0, 1.0)),
    smooth("ellipj", lambda u, m: sp.ellipj(u, m), 4 * sample(3), 0.6),
    unary("exp1", mp.e1, 0.5),
    unary("expi", mp.ei, 0.5, -2.0),
    smooth("expn", lambda x: sp.expn(DEGREES, x), POSITIVE),
    smooth("sici", lambda x: sp.sici(x), sample(3)),
    smooth("sici", lambda x: sp.sici(x)[0], 0.0, jacobian=[1]),
    smooth("shichi", lambda x: sp.shichi(x), 1.5),
    unary("spence", lambda x: mp.polylog(2, 1 - x), 0.5, 1.0, 1.000000001, 5.0),
    at("lambertw", lambda x: sp.lambertw(x).real, mp.lambertw, 0.0, -0.3, 1e3),
    at("lambertw", lambda x: np.real(sp.lambertw(x, k=-1)), lambda x: mp.lambertw(x, -1), -0.2),
    off_axis("lambertw"),
]

HYPERGEOMETRIC = [
    of_order("hyp0f1", 1.5, mp.hyp0f1, 0.0, -2.0),
    smooth("hyp1f1", lambda z: sp.hyp1f1(0.5, 1.5, z), sample(3)),
    smooth("hyp2f1", lambda z: sp.hyp2f1([[0.0], [0.5]], -1.2, 2.5, z), UNIT),
    of_order("eval_legendre", 5, mp.legendre, -1.0, 0.0, 0.3, 1.0),
    smooth(
        "eval_legendre",
        lambda x: sp.eval_legendre([[0.0], [0.5], [2.0]], x),
        UNIT,
        second=has_no_second_order,
    ),
    smooth("eval_sh_legendre", lambda x: sp.eval_sh_legendre(DEGREES, x), UNIT),
    smooth("eval_chebyt", lambda x: sp.eval_chebyt(DEGREES, x), sample(3)),
    smooth("eval_chebyu", lambda x: sp.eval_chebyu(DEGREES, x), sample(3)),
    smooth("eval_hermite", lambda x: sp.eval_hermite(DEGREES, x), sample(3)),
    smooth("eval_hermitenorm", lambda x: sp.eval_hermitenorm(DEGREES, x), sample(3)),
    smooth("eval_laguerre", lambda x: sp.eval_laguerre(DEGREES, x), sample(3)),
    smooth("eval_genlaguerre", lambda x: sp.eval_genlaguerre(DEGREES, 0.5, x), sample(3)),
    smooth("eval_gegenbauer", lambda x: sp.eval_gegenbauer(DEGREES, 0.7, x), sample(3)),
    smooth("eval_jacobi", lambda x: sp.eval_jacobi(DEGREES, 0.5, 1.5, x), sample(3)),
]

ELEMENTARY = [
    smooth("cbrt", lambda x: sp.cbrt(x), np.array([-8.0, 0.0]), jacobian=np.diag([1 / 12, np.inf])),
    unary("exp2", lambda x: 2**x, 1.5),
    unary("exp10", lambda x: 10**x, -1.5),
    unary("expm1", mp.expm1, -40.0),
    unary("log1p", mp.log1p, -0.5),
    unary("cosm1", mp.cos, 1e-5),
    unary("exprel", lambda x: mp.expm1(x) / x if x else 1, 0.0, 1e-9, -0.49, 0.51, -800.0),
    unary("sindg", lambda x: mp.sin(mp.radians(x)), 30.0, 90.0),
    unary("cosdg", lambda x: mp.cos(mp.radians(x)), 30.0),
    unary("tandg", lambda x: mp.tan(mp.radians(x)), 30.0),
    unary("cotdg", lambda x: mp.cot(mp.radians(x)), 30.0),
]

STATISTICS = [
    unary("expit", mp.sigmoid, 40.0),
    unary("log_expit", lambda x: mp.log(mp.sigmoid(x)), -800.0, 2.0),
    unary("logit", lambda p: mp.log(p / (1 - p)), 1e-9, 0.7),
    *([unary("softplus", lambda x: mp.log1p(mp.exp(x)), -3.0, 800.0)] if hasattr(sp, "softplus") else []),
    binary("xlogy", lambda x, y: x * mp.log(y), (0.0, 3.0), (2.0, 0.5)),
    smooth("xlogy", lambda y: sp.xlogy(0.0, y), 0.0, jacobian=[0]),
    binary("xlog1py", lambda x, y: x * mp.log1p(y), (0.0, 3.0), (2.0, -0.5)),
    smooth("xlog1py", lambda y: sp.xlog1py([0.0, 0.0], y), -1.0, jacobian=[0, 0]),
    unary("entr", lambda x: -x * mp.log(x), 0.2),
    binary("rel_entr", lambda x, y: x * mp.log(x / y), (0.2, 0.7), (1e-200, 1e200)),
    smooth("rel_entr", lambda y: sp.rel_entr(0.0, y), 0.0, jacobian=[0]),
    binary("kl_div", lambda x, y: x * mp.log(x / y) - x + y, (0.7, 0.700000001)),
    smooth("huber", lambda r: sp.huber(np.array([1, 3], np.uint8), r), -2.0),
    smooth("huber", lambda delta, r: sp.huber(delta, r), 1.0, sample(5)),
    binary(
        "boxcox", lambda x, p: mp.powm1(x, p) / p if p else mp.log(x), (2.0, 0.0), (0.5, 1e-9), (3.0, -2.0)
    ),
    smooth("boxcox", lambda x, p: sp.boxcox(x, p), 0.0, 2.0, jacobian=[0, 0.25]),
    smooth("boxcox1p", lambda x, p: sp.boxcox1p(x, p), UNIT, 0.5),
    smooth("inv_boxcox", lambda y, p: sp.inv_boxcox(y, p), UNIT, 0.5),
    smooth("logsumexp", lambda a: sp.logsumexp(a), sample(2, 3)),
    smooth("logsumexp", lambda a, b: sp.logsumexp([a, b, 1.0]), 0.5, 2.0),
    smooth("logsumexp", lambda a: sp.logsumexp(a, axis=(0, -1), keepdims=True), sample(2, 3, 2)),
    smooth("logsumexp", lambda a, b: sp.logsumexp(a, 1, b), sample(2, 1), POSITIVE),
    smooth("logsumexp", lambda a: sp.logsumexp(a), np.array([1e18, -np.inf, 1e18]), jacobian=[0.5, 0, 0.5]),
    smooth("logsumexp", lambda a: sp.logsumexp(a, b=[0.0, 2.0]), np.array([900.0, 1.0]), jacobian=[0, 1]),
    smooth("softmax", lambda x: sp.softmax(x, axis=0), sample(2, 3)),
    smooth("log_softmax", lambda x: sp.log_softmax(x, axis=-1), sample(2, 3)),
    smooth("log_softmax", lambda x: sp.log_softmax(x)[0], np.array([1.0, -np.inf]), jacobian=[0, 0]),
]

IN_SLOPES = [
    ternary("elliprd", mp.elliprd, (0.5, 1.0, 2.0), (1.0, 1.0, 1.0)),
    ternary("elliprf", mp.elliprf, (0.5, 1.0, 2.0), (1.0, 1.0, 1.0)),
    at("elliprd", lambda z: sp.elliprd(0, 1, z), lambda z: mp.elliprd(0, 1, z), 1e-100),
    case("helpers.hurwitz_zeta", lambda x: special_gamma.hurwitz_zeta(2, x), POSITIVE),
]

KINKS = [smooth("i0e", lambda x: sp.i0e(x), 0.0, jacobian=[0], second=at_a_kink)]

CASES = [*GAMMA, *ERROR, *BESSEL, *INTEGRALS, *HYPERGEOMETRIC, *ELEMENTARY, *STATISTICS, *IN_SLOPES, *KINKS]
