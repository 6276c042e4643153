"""The workloads as CasADi's users write them: graphs of symbols, with the data and loop counts built in."""

import math

import casadi as ca
import numpy as np
from vectorised import Vectorised, runge_kutta

ON_MATRICES = {
    "heat",
    "helmholtz",
    "network",
    "springs",
}  # MX is the faster for these, and SX for the others.


class Symbolic(Vectorised):
    def __init__(self):
        super().__init__(ca)

    def kepler(self, mean_anomaly, eccentricity):
        anomaly = mean_anomaly
        for _ in range(6):  # As many as the loop takes at this point.
            anomaly = anomaly - self.newton_step(anomaly, mean_anomaly, eccentricity)
        return 1 - eccentricity * ca.cos(anomaly)

    def rosenbrock(self, x):
        return 100.0 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1.0 - x[:-1])

    def predator_prey(self, p, observed, dt):
        state, rates = (1.0, 0.5, 0.0), ca.vertsplit(p)
        for seen in observed.tolist():
            state = runge_kutta(state, seen, rates, dt)
        return state[2]

    def lennard_jones(self, positions, cutoff):
        first, second = (each.tolist() for each in np.triu_indices(positions.shape[0], 1))
        r2 = ca.sum2((positions[first, :] - positions[second, :]) ** 2)
        inverse6 = 1.0 / (r2 * r2 * r2)
        return ca.sum1(ca.if_else(r2 > cutoff * cutoff, 0.0, 4.0 * inverse6 * (inverse6 - 1.0)))

    def burgers(self, initial, viscosity, steps):
        u = initial
        for _ in range(steps):
            left, middle, right = u[:-2], u[1:-1], u[2:]
            slope = ca.if_else(middle > 0, middle - left, right - middle)
            u = ca.vertcat(
                u[0], middle - 0.1 * middle * slope + viscosity * (right - 2 * middle + left), u[-1]
            )
        return ca.sumsqr(u)

    def heat(self, conductivity, initial, steps):
        u = ca.MX(initial)
        for _ in range(steps):
            laplacian = u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * u[1:-1, 1:-1]
            u[1:-1, 1:-1] += conductivity * laplacian
        return ca.sumsqr(u)

    def helmholtz(self, x, a, b):
        bx = ca.dot(b, x)
        ratio = (1 + (1 + math.sqrt(2)) * bx) / (1 + (1 - math.sqrt(2)) * bx)
        entropy = 8.314 * 273.0 * ca.dot(x, ca.log(x / (1 - bx)))
        return entropy - ca.bilin(a, x, x) / (math.sqrt(8) * bx) * ca.log(ratio)

    def network(self, w1, b1, w2, b2, inputs, labels):
        count = len(labels)
        hidden = ca.tanh(ca.DM(inputs) @ w1 + ca.repmat(b1.T, count, 1))
        logits = hidden @ w2 + ca.repmat(b2.T, count, 1)
        chosen = ca.dot(ca.DM(np.eye(logits.shape[1])[labels]), logits)
        return (ca.sum1(ca.log(ca.sum2(ca.exp(logits)))) - chosen) / count

    def kalman(self, transition, noise, observed):
        n = transition.shape[0]
        mean, covariance, total = ca.DM.zeros(n), ca.DM.eye(n), 0.0
        for y in observed.tolist():
            mean = transition @ mean
            covariance = transition @ covariance @ transition.T + noise * ca.DM.eye(n)
            variance, residual = covariance[0, 0] + 0.1, y - mean[0]
            gain = covariance[:, 0] / variance
            mean, covariance = mean + gain * residual, covariance - gain @ covariance[0, :]
            total += 0.5 * (ca.log(variance) + residual**2 / variance)
        return total

    def time_warping(self, first, second):
        above = [0.0] + [1e9] * len(second)
        for x in ca.vertsplit(first):
            row = [1e9]
            for j, y in enumerate(second.tolist()):
                a, b, c = above[j], above[j + 1], row[j]
                low = ca.fmin(ca.fmin(a, b), c)
                row.append((x - y) ** 2 + low - ca.log(ca.exp(low - a) + ca.exp(low - b) + ca.exp(low - c)))
            above = row
        return above[-1]

    def springs(self, nodes, starts, ends, rest):
        lengths = ca.sqrt(ca.sum2((nodes[starts.tolist(), :] - nodes[ends.tolist(), :]) ** 2))
        return 0.5 * ca.sumsqr(lengths - rest)
