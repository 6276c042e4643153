"""The workloads as users of autograd, PyTorch and JAX write them: on whole arrays, and without mutation."""

import math

import numpy as np


class Vectorised:
    """`xp` is the library's NumPy. A subclass overrides what its library does in a better way."""

    def __init__(self, xp):
        self.xp = xp

    def scan(self, step, state, items):
        for item in items:
            state = step(state, item)
        return state

    def repeat(self, step, state, count):
        return self.scan(lambda state, _: step(state), state, np.arange(count))

    def constant(self, array):
        return array

    def add_inside(self, u, change):
        return u + self.xp.pad(change, 1, mode="constant")

    def log_softmax(self, logits):
        logits = logits - self.xp.max(logits, axis=1, keepdims=True)
        return logits - self.xp.log(self.xp.sum(self.xp.exp(logits), axis=1, keepdims=True))

    def ebers_moll(self, i_es, i_cs, alpha_f, alpha_r, v_be, v_ce, temp, q, k):
        thermal = k * temp
        emitter = i_es * (self.xp.exp(-q * v_be / thermal) - 1)
        collector = i_cs * (self.xp.exp(q * (v_ce - v_be) / thermal) - 1)
        return -(1 - alpha_f) * emitter - (1 - alpha_r) * collector

    def newton_step(self, anomaly, mean_anomaly, eccentricity):
        residual = anomaly - eccentricity * self.xp.sin(anomaly) - mean_anomaly
        return residual / (1 - eccentricity * self.xp.cos(anomaly))

    def kepler(self, mean_anomaly, eccentricity):
        anomaly = mean_anomaly
        for _ in range(50):
            step = self.newton_step(anomaly, mean_anomaly, eccentricity)
            anomaly = anomaly - step
            if abs(step) < 1e-14:
                break
        return 1 - eccentricity * self.xp.cos(anomaly)

    def rosenbrock(self, x):
        return self.xp.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1.0 - x[:-1]) ** 2)

    def predator_prey(self, p, observed, dt):
        rates = [p[k] for k in range(4)]
        return self.scan(lambda state, seen: runge_kutta(state, seen, rates, dt), (1.0, 0.5, 0.0), observed)[
            2
        ]

    def lennard_jones(self, positions, cutoff):
        first, second = map(self.constant, np.triu_indices(len(positions), 1))
        r2 = self.xp.sum((positions[first] - positions[second]) ** 2, axis=1)
        inverse6 = 1.0 / (r2 * r2 * r2)
        return self.xp.sum(self.xp.where(r2 > cutoff * cutoff, 0.0, 4.0 * inverse6 * (inverse6 - 1.0)))

    def burgers(self, initial, viscosity, steps):
        def step(u):
            left, middle, right = u[:-2], u[1:-1], u[2:]
            slope = self.xp.where(middle > 0, middle - left, right - middle)
            new = middle - 0.1 * middle * slope + viscosity * (right - 2 * middle + left)
            return self.xp.concatenate([u[:1], new, u[-1:]])

        return self.xp.sum(self.repeat(step, initial, steps) ** 2)

    def heat(self, conductivity, initial, steps):
        def step(u):
            laplacian = u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * u[1:-1, 1:-1]
            return self.add_inside(u, conductivity * laplacian)

        return self.xp.sum(self.repeat(step, initial, steps) ** 2)

    def helmholtz(self, x, a, b):
        bx = b @ x
        ratio = (1 + (1 + math.sqrt(2)) * bx) / (1 + (1 - math.sqrt(2)) * bx)
        entropy = 8.314 * 273.0 * self.xp.sum(x * self.xp.log(x / (1 - bx)))
        return entropy - (x @ a @ x) / (math.sqrt(8) * bx) * self.xp.log(ratio)

    def network(self, w1, b1, w2, b2, inputs, labels):
        log_p = self.log_softmax(self.xp.tanh(inputs @ w1 + b1) @ w2 + b2)
        return -self.xp.mean(log_p[self.constant(np.arange(len(labels))), labels])

    def kalman(self, transition, noise, observed):
        identity = self.constant(np.eye(len(transition)))

        def step(state, y):
            mean, covariance, total = state
            mean = transition @ mean
            covariance = transition @ covariance @ transition.T + noise * identity
            variance, residual = covariance[0, 0] + 0.1, y - mean[0]
            gain = covariance[:, 0] / variance
            total = total + 0.5 * (self.xp.log(variance) + residual**2 / variance)
            return mean + gain * residual, covariance - self.xp.outer(gain, covariance[0]), total

        return self.scan(step, (0 * identity[0], identity, 0.0), observed)[2]

    def time_warping(self, first, second):
        """One antidiagonal of the table at a time."""
        xp, rows, columns = self.xp, len(first), len(second)
        column = np.arange(rows + columns - 1)[:, None] - np.arange(rows)
        is_inside = self.constant((column >= 0) & (column < columns))
        costs = xp.where(is_inside, (first - second[self.constant(column % columns)]) ** 2, 1e9)
        far = self.constant(np.full(rows + 1, 1e9))

        def step(state, cost):
            older, old = state
            a, b, c = older[:-1], old[:-1], old[1:]
            low = xp.minimum(xp.minimum(a, b), c)
            softest = low - xp.log(xp.exp(low - a) + xp.exp(low - b) + xp.exp(low - c))
            return old, xp.concatenate([far[:1], cost + softest])

        return self.scan(step, (xp.concatenate([0 * far[:1], far[1:]]), far), costs)[1][-1]

    def springs(self, nodes, starts, ends, rest):
        lengths = self.xp.sqrt(self.xp.sum((nodes[starts] - nodes[ends]) ** 2, axis=1))
        return 0.5 * self.xp.sum((lengths - rest) ** 2)


def runge_kutta(state, observed, p, dt):
    def populations(u, v):
        return p[0] * u - p[1] * u * v, p[2] * u * v - p[3] * v

    u, v, misfit = state
    a1, b1 = populations(u, v)
    a2, b2 = populations(u + 0.5 * dt * a1, v + 0.5 * dt * b1)
    a3, b3 = populations(u + 0.5 * dt * a2, v + 0.5 * dt * b2)
    a4, b4 = populations(u + dt * a3, v + dt * b3)
    u = u + dt / 6 * (a1 + 2 * a2 + 2 * a3 + a4)
    v = v + dt / 6 * (b1 + 2 * b2 + 2 * b3 + b4)
    return u, v, misfit + (u - observed) ** 2
