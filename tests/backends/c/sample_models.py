"""These models are written as users write them. They need only NumPy, so a test may copy the file."""

import math

import numpy as np


def infection_rates(susceptible, exposed, infected, contact, onset, recovery):
    infections = contact * susceptible * infected
    return -infections, infections - onset * exposed, onset * exposed - recovery * infected


def epidemic(p, cases, lockdown):
    """Returns the misfit of an SEIR model to daily counts of cases, by the midpoint rule."""
    s, e, i = 0.99, 0.0, 0.01
    step, misfit = 0.5, 0.0
    for day in range(len(cases)):
        contact = p[0]
        if day >= lockdown:
            contact = p[0] * math.exp(-p[3] * (day - lockdown))
        for _ in range(2):
            ds, de, di = infection_rates(s, e, i, contact, p[1], p[2])
            half = step / 2
            ds, de, di = infection_rates(s + half * ds, e + half * de, i + half * di, contact, p[1], p[2])
            s += step * ds
            e += step * de
            i += step * di
        if cases[day] < 0:  # Nothing was reported on this day.
            continue
        residual = 100 * i - cases[day]
        if abs(residual) < 1:
            misfit += residual**2 / 2
        else:
            misfit += abs(residual) - 0.5
    return misfit


def plate(conductivity, source, steps):
    """Returns the mean temperature along each row of a heated plate that radiates."""
    u = np.zeros(source.shape)
    east = (conductivity[1:-1, 2:] + conductivity[1:-1, 1:-1]) / 2
    west = (conductivity[1:-1, :-2] + conductivity[1:-1, 1:-1]) / 2
    north = (conductivity[2:, 1:-1] + conductivity[1:-1, 1:-1]) / 2
    south = (conductivity[:-2, 1:-1] + conductivity[1:-1, 1:-1]) / 2
    for _ in range(steps):
        centre = u[1:-1, 1:-1]
        flow = east * (u[1:-1, 2:] - centre) + west * (u[1:-1, :-2] - centre)
        flow += north * (u[2:, 1:-1] - centre) + south * (u[:-2, 1:-1] - centre)
        loss = np.where(centre > 0.1, 0.3 * centre**2, 0.03 * centre)
        u[1:-1, 1:-1] += 0.1 * (flow + source[1:-1, 1:-1] - loss)
        u[0] = u[1]
        u[-1] = u[-2]
    return np.tanh(u).mean(axis=1)


def classifier(weights, features, labels):
    """Returns the cross entropy of a softmax regression, with a penalty on the weights."""
    scaled = (features - features.mean(axis=0)) / np.sqrt(features.var(axis=0) + 1e-6)
    scores = np.tanh(scaled) @ weights
    scores = scores - scores.max(axis=1, keepdims=True)
    logs = scores - np.log(np.exp(scores).sum(axis=1, keepdims=True))
    picked = logs[np.arange(len(labels)), labels]
    return -picked.mean() + 0.01 * np.sum(weights**2)


def trajectory(launch, drag):
    """Returns the position and the energy of a thrown ball, at the first step after it lands."""
    vx = launch[0] * math.cos(launch[1])
    vy = launch[0] * math.sin(launch[1])
    x, y = 0.0, launch[2]
    while y > 0:
        speed = math.sqrt(vx * vx + vy * vy)
        vx -= 0.05 * drag * speed * vx
        vy -= 0.05 * (9.81 + drag * speed * vy)
        x += 0.05 * vx
        y += 0.05 * vy
    return np.array([x, y, (vx * vx + vy * vy) / 2])


def relaxation(stiffness, times):
    """Returns the response of a chain of springs. Its eigenvalues cannot be compiled."""
    n = len(stiffness)
    matrix = np.zeros((n, n))
    for k in range(n):
        matrix[k, k] += stiffness[k]
        if k > 0:
            matrix[k - 1, k - 1] += stiffness[k]
            matrix[k, k - 1] -= stiffness[k]
            matrix[k - 1, k] -= stiffness[k]
    rates = np.linalg.eigvalsh(matrix)
    response = np.zeros(len(times))
    for j in range(len(times)):
        for k in range(n):
            response[j] += math.exp(-rates[k] * times[j]) / (1 + k)
    return response


def relaxation_misfit(stiffness, times):
    return np.sum((relaxation(stiffness, times) - 1 / (1 + times)) ** 2)


def roughness(x, y):
    return np.sum((x[1:] - x[:-1]) ** 2 * y[1:]) + np.sum(x * x * y)


def smooth_in_place(u, source):
    for k in range(1, len(u)):
        u[k] = 0.5 * u[k - 1] * source[k - 1] + u[k] * source[k]
    return np.sum(u * u)


def advection(u, steps):
    for _ in range(steps):  # codelist: checkpoint 4
        u = u + 0.1 * np.sin(u) * (np.roll(u, 1) - u)
    return np.sum(u * u)


def cosine_root(m, x):
    while abs(x - math.cos(m * x)) > 1e-14:  # codelist: fixed-point
        x = math.cos(m * x)
    return x


def wave_energy(u, where):
    """Has a stencil, a sum and a scatter in its adjoint: the three ways in which threads share a result."""
    bend = u[2:] - 2 * u[1:-1] + u[:-2]
    return np.sum(np.exp(-bend * bend) * np.tanh(u[1:-1])) + np.sum(np.sin(u[where]))


def logistic_map(rate, steps):
    x = 0.3
    for _ in range(steps):
        x = rate * x * (1 - x)
    return x


def sampled_peak(width, samples):
    heights = np.zeros(samples)
    for k in range(1, samples):
        heights[k] = heights[k // 2] * math.exp(-width) + width
    return np.sum(heights * heights)
