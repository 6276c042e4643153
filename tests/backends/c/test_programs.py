"""Array programs as scientists write them compile whole, and agree with the Python back end."""

import numpy as np
import pytest
from c_harness import Compiled
from scipy import linalg, special

import harness


def shallow_water(height, depth, steps):
    """A wave on a periodic basin, with its energy and enstrophy at the end."""
    gravity, coriolis, viscosity, dt, dx = 9.81, 0.3, 0.02, 0.01, 0.5
    u, v = np.zeros_like(height), np.zeros_like(height)
    h = height.copy()

    def centred(field, axis):
        return (np.roll(field, -1, axis) - np.roll(field, 1, axis)) / (2 * dx)

    def laplacian(field):
        around = sum(np.roll(field, shift, axis) for axis in (0, 1) for shift in (-1, 1))
        return (around - 4 * field) / dx**2

    for _ in range(steps):
        du = -gravity * centred(h, 1) + coriolis * v + viscosity * laplacian(u)
        dv = -gravity * centred(h, 0) - coriolis * u + viscosity * laplacian(v)
        u += dt * du
        v += dt * dv
        column = depth + h
        h -= dt * (centred(column * u, 1) + centred(column * v, 0))
    du_dy, _ = np.gradient(u, dx)
    dv_dx = np.gradient(v, dx, axis=1, edge_order=2)
    energy = 0.5 * np.sum((depth + h) * (u**2 + v**2) + gravity * h**2)
    return energy + np.mean((dv_dx - du_dy) ** 2)


def heat_conduction(nodes, conductivity, triangles, boundary):
    """Linear triangles: assemble, fix the boundary, solve, and integrate the temperature."""
    count = len(nodes)
    corners = nodes[triangles]
    edges = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
    areas = 0.5 * np.abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0])
    local = np.einsum("eik,ejk->eij", edges, edges) * (conductivity / (4 * areas))[:, None, None]
    stiffness = np.zeros((count, count))
    rows = np.repeat(triangles, 3, axis=1)
    columns = np.tile(triangles, (1, 3))
    np.add.at(stiffness, (rows.ravel(), columns.ravel()), local.ravel())
    centres = corners.mean(axis=1)
    source = np.exp(-8 * np.sum((centres - 0.5) ** 2, axis=1))
    load = np.bincount(triangles.ravel(), np.repeat(source * areas / 3, 3), minlength=count)
    free = ~boundary
    reduced = stiffness[np.ix_(free, free)]
    temperature = np.zeros(count)
    temperature[free] = np.linalg.solve(reduced, load[free])
    return np.dot(areas, temperature[triangles].mean(axis=1))


def tracking_likelihood(noise, drag, positions):
    """A Kalman filter with position, velocity and acceleration in three dimensions."""
    dt = 0.1
    one_axis = np.array([[1.0, dt, dt**2 / 2], [0.0, 1 - drag * dt, dt], [0.0, 0.0, 0.9]])
    transition = np.kron(one_axis, np.eye(3))
    process = np.diag(np.repeat(np.exp(noise[:3]), 3))
    observation = np.hstack([np.eye(3), np.zeros((3, 6))])
    sensor = np.exp(noise[3]) * np.eye(3)
    state = np.zeros(9)
    covariance = np.eye(9)
    total = 0.0
    for measured in positions:
        state = transition @ state
        covariance = transition @ covariance @ transition.T + process
        innovation = measured - observation @ state
        spread = observation @ covariance @ observation.T + sensor
        gain = np.linalg.solve(spread, observation @ covariance).T
        state = state + gain @ innovation
        keep = np.eye(9) - gain @ observation
        covariance = keep @ covariance @ keep.T + gain @ sensor @ gain.T
        total -= 0.5 * (innovation @ np.linalg.solve(spread, innovation) + np.linalg.slogdet(spread)[1])
    position, velocity, _ = np.split(state, 3)
    return total + 0.01 * position @ velocity


def gaussian_process(hyper, inputs, targets, candidates):
    """The marginal likelihood under a Matern kernel, plus the expected improvement at some candidates."""
    scale, jitter = np.exp(hyper[0]), np.exp(hyper[1])
    lengths = np.exp(hyper[2:])

    def kernel(first, second):
        gaps = (first[:, None, :] - second[None, :, :]) / lengths
        distance = np.sqrt(5 * np.sum(gaps**2, axis=-1) + 1e-12)
        return scale * (1 + distance + distance**2 / 3) * np.exp(-distance)

    covariance = kernel(inputs, inputs)
    covariance[np.diag_indices(len(inputs))] += jitter
    factor = np.linalg.cholesky(covariance)
    weights = linalg.cho_solve((factor, True), targets)
    likelihood = -0.5 * targets @ weights - np.log(np.diag(factor)).sum()
    cross = kernel(inputs, candidates)
    half = linalg.solve_triangular(factor, cross, lower=True)
    deviation = np.sqrt(np.maximum(scale - np.sum(half**2, axis=0), 1e-9))
    z = (cross.T @ weights - targets.max()) / deviation
    improvement = deviation * (z * special.ndtr(z) + np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi))
    again = linalg.cho_solve(linalg.cho_factor(covariance), np.ones_like(targets))
    return likelihood + improvement.mean() + 0.01 * again.sum()


def transformer_loss(embedding, projection, mixing, tokens):
    """One block of causal attention with two heads, and the loss of predicting each next token."""
    x = embedding[tokens[:-1]]
    length, width = x.shape
    heads = 2

    def normalised(values):
        centred = values - values.mean(axis=-1, keepdims=True)
        return centred / np.sqrt(values.var(axis=-1, keepdims=True) + 1e-5)

    def by_head(values):
        return values.reshape(length, heads, -1).transpose(1, 0, 2)

    query, key, value = np.split(normalised(x) @ projection, 3, axis=-1)
    scores = by_head(query) @ by_head(key).swapaxes(-1, -2) / np.sqrt(width / heads)
    scores = np.where(np.tri(length, dtype=bool), scores, -np.inf)
    attended = special.softmax(scores, axis=-1) @ by_head(value)
    x = x + attended.transpose(1, 0, 2).reshape(length, width)
    hidden = normalised(x) @ mixing
    x = x + 0.5 * hidden * (1 + special.erf(hidden / np.sqrt(2))) * special.expit(x)
    logits = x @ embedding.T
    picked = np.take_along_axis(logits, tokens[1:, None], axis=1)[:, 0]
    return np.mean(special.logsumexp(logits, axis=1) - picked)


def hidden_markov(logits, means, spreads, signal):
    """The forward and backward recursions, with the entropy of the smoothed states as a penalty."""
    log_transition = special.log_softmax(logits, axis=1)
    states = len(means)
    residual = (signal[:, None] - means) / spreads
    log_emission = -0.5 * residual**2 - np.log(spreads) - 0.5 * np.log(2 * np.pi)
    forward = np.empty((len(signal), states))
    forward[0] = log_emission[0] - np.log(states)
    for t in range(1, len(signal)):
        forward[t] = special.logsumexp(forward[t - 1][:, None] + log_transition, axis=0) + log_emission[t]
    backward = np.zeros_like(forward)
    for t in range(len(signal) - 2, -1, -1):
        ahead = log_transition + log_emission[t + 1] + backward[t + 1]
        peak = ahead.max(axis=1)
        backward[t] = peak + np.log(np.exp(ahead - peak[:, None]).sum(axis=1))
    likelihood = special.logsumexp(forward[-1])
    smoothed = np.exp(forward + backward - likelihood)
    return likelihood + 0.1 * special.xlogy(smoothed, smoothed).sum()


def outgoing_radiance(temperature, humidity, pressure, wavenumbers):
    """Emission through layers with a tabulated absorber and a cloud, as an instrument sees it."""
    table_temperature = np.linspace(180.0, 320.0, 15)
    table_strength = np.polyval([2e-5, -4e-3, 0.6], table_temperature)
    mid_temperature = 0.5 * (temperature[1:] + temperature[:-1])
    mid_pressure = np.sqrt(pressure[1:] * pressure[:-1])
    strength = np.interp(mid_temperature, table_temperature, table_strength)
    width = 20 * mid_pressure[:, None] / 1000 + 2
    line = width / np.pi / ((wavenumbers - 667.0) ** 2 + width**2)
    saturation = np.maximum.accumulate(humidity)
    cloud = np.select([saturation > 0.8, saturation > 0.5], [0.3, saturation - 0.5], 0.0)
    thickness = (strength * humidity * np.diff(pressure))[:, None] * line + cloud[:, None]
    depth = np.vstack([np.zeros_like(wavenumbers), np.cumsum(thickness, axis=0)])
    transmission = np.exp(-depth)

    def planck(kelvin):
        return 1.19e-5 * wavenumbers**3 / np.expm1(1.4388 * wavenumbers / kelvin)

    radiance = planck(temperature[-1]) * transmission[-1]
    radiance += np.sum(planck(mid_temperature[:, None]) * -np.diff(transmission, axis=0), axis=0)
    response = np.sinc(np.linspace(-1.5, 1.5, 7))
    seen = np.convolve(radiance, response / response.sum(), mode="same")
    return np.trapezoid(np.nan_to_num(seen), wavenumbers)


def spline_misfit(values, knots, points, data):
    """A natural cubic spline by the tridiagonal algorithm, with a penalty on its curvature."""
    count = len(knots)
    steps = np.diff(knots)
    slopes = np.diff(values) / steps
    diagonal = np.r_[1.0, 2 * (steps[:-1] + steps[1:]), 1.0]
    upper = np.concatenate([[0.0], steps[1:]])
    lower = np.append(steps[:-1], 0.0)
    right = np.pad(6 * np.diff(slopes), 1)
    for k in range(1, count):
        ratio = lower[k - 1] / diagonal[k - 1]
        diagonal[k] -= ratio * upper[k - 1]
        right[k] -= ratio * right[k - 1]
    moments = np.zeros(count)
    for k in reversed(range(count - 1)):
        moments[k] = (right[k] - upper[k] * moments[k + 1]) / diagonal[k]
    cell = np.clip(np.searchsorted(knots, points) - 1, 0, count - 2)
    t = (points - knots[cell]) / steps[cell]
    bend = ((1 - t) ** 3 - (1 - t)) * moments[cell] + (t**3 - t) * moments[cell + 1]
    fitted = (1 - t) * values[cell] + t * values[cell + 1] + bend * steps[cell] ** 2 / 6
    errors = np.abs(fitted - data)
    huber = np.where(errors < 0.5, 0.5 * errors**2, 0.5 * (errors - 0.25))
    return huber.sum() + 1e-3 * np.trapezoid(moments**2, knots)


def coating_reflectance(thicknesses, indices, wavelengths, angle):
    """Thin films by characteristic matrices, at an angle at which one of them is evanescent."""
    outside, substrate = 1.5, 1.52 + 0.01j
    along = outside * np.sin(angle)
    total = np.zeros((len(wavelengths), 2, 2), dtype=complex)
    total[:, 0, 0] = total[:, 1, 1] = 1
    for thickness, index in zip(thicknesses, indices):
        across = np.sqrt(index**2 - along**2 + 0j)
        phase = 2 * np.pi * across * thickness / wavelengths
        layer = np.empty_like(total)
        layer[:, 0, 0] = layer[:, 1, 1] = np.cos(phase)
        layer[:, 0, 1] = -1j * np.sin(phase) / across
        layer[:, 1, 0] = -1j * across * np.sin(phase)
        total = total @ layer
    entering = outside * np.cos(angle)
    leaving = np.sqrt(substrate**2 - along**2)
    electric, magnetic = (total @ np.array([1, leaving])).T
    amplitude = (entering * electric - magnetic) / (entering * electric + magnetic)
    wanted = np.heaviside(wavelengths - 550.0, 0.5)
    return np.mean((np.abs(amplitude) ** 2 - wanted) ** 2) + 1e-3 * np.angle(amplitude).std()


def denoising_loss(noisy, settings, clean):
    """A separable blur guides a few steps of anisotropic diffusion, which are scored by their edges."""
    width, contrast, rate = settings
    taps = np.exp(-0.5 * (np.arange(-2, 3) / width) ** 2)
    taps /= taps.sum()
    rows, columns = noisy.shape
    padded = np.pad(noisy, 2, mode="reflect")
    across = np.array([np.correlate(row, taps) for row in padded])
    guide = np.zeros((rows, columns))
    for k, tap in enumerate(taps):
        guide += tap * across[k : k + rows]
    conductance = 1 / (1 + (np.hypot(*np.gradient(guide)) / contrast) ** 2)
    image, change = noisy.copy(), np.empty_like(noisy)
    for _ in range(6):
        edged = np.pad(image, 1, mode="edge")
        around = edged[:-2, 1:-1] + edged[2:, 1:-1] + edged[1:-1, :-2] + edged[1:-1, 2:]
        np.multiply(conductance, around - 4 * image, out=change)
        np.add(image, rate * change, out=image)
    np.copyto(image, guide, where=np.isclose(clean, 0.0))
    error = np.clip(image, 0, 1) - clean
    pooled = error.reshape(rows // 2, 2, columns // 2, 2).mean(axis=(1, 3))
    pairs = (pooled @ pooled.T)[np.triu_indices(len(pooled), 1)]
    return np.sum(error**2) + np.sum(pairs**2)


def uniform(*shape, low=0.0, high=1.0):
    return np.random.default_rng(shape).uniform(low, high, shape)


def square_mesh(side):
    x, y = np.meshgrid(np.linspace(0, 1, side), np.linspace(0, 1, side))
    nodes = np.column_stack([x.ravel(), y.ravel()])
    corners = np.arange(side * side).reshape(side, side)[:-1, :-1].ravel()
    triangles = np.vstack([corners[:, None] + offsets for offsets in ([0, 1, side], [1, side + 1, side])])
    return nodes, 1 + uniform(len(triangles)), triangles, ((nodes == 0) | (nodes == 1)).any(axis=1)


# Each program, with the number of its leading arguments that are differentiated, and the arguments.
PROGRAMS = [
    (shallow_water, 2, (uniform(9, 11, high=0.1), 1 + uniform(11), 12)),
    (heat_conduction, 2, square_mesh(6)),
    (tracking_likelihood, 2, (uniform(4, low=-2), 0.2, np.cumsum(uniform(15, 3), axis=0))),
    (gaussian_process, 2, (uniform(5, low=-1), uniform(19, 3), uniform(19), uniform(7, 3))),
    (
        transformer_loss,
        3,
        (uniform(13, 10, low=-1), uniform(10, 30, low=-1), uniform(10, 10), np.arange(12) ** 2 % 13),
    ),
    (hidden_markov, 3, (uniform(6, 6), np.arange(6.0), 1 + uniform(6), uniform(17, high=5))),
    (
        outgoing_radiance,
        2,
        (
            uniform(12, low=210, high=290),
            np.sort(uniform(11)),
            np.linspace(50, 1000, 12),
            np.linspace(600, 740, 29),
        ),
    ),
    (spline_misfit, 2, (uniform(9), np.linspace(0, 1, 9) ** 1.5, uniform(31), uniform(31, low=-1))),
    (
        coating_reflectance,
        2,
        (uniform(7, low=40, high=120), np.resize([2.3, 1.38, 1.1], 7), np.linspace(400, 700, 13), 0.9),
    ),
    (denoising_loss, 2, (uniform(12, 14), np.array([1.2, 0.3, 0.1]), uniform(12, 14).round(1))),
]


@pytest.mark.parametrize(("program", "count", "args"), PROGRAMS, ids=[each[0].__name__ for each in PROGRAMS])
def test_a_program_compiles_whole_and_agrees_with_python(program, count, args):
    wrt = program.__code__.co_varnames[:count]
    compiled = Compiled(program, args, wrt)
    assert compiled.obstacle is None
    subject = compiled.subject
    direction = uniform(harness.flatten(subject.inputs).size, low=-1)
    gradient = subject.adjoint(subject.derivative("vjp", True, "python"), [1.0])
    harness.assert_close(subject.adjoint(compiled.derivative("vjp"), [1.0]), gradient, harness.ROUNDING)
    tangent = subject.tangent(compiled.derivative("jvp"), direction)
    harness.assert_close(tangent, [gradient @ direction], harness.ROUNDING)
    assert compiled.has_run_in_c_alone
