"""The workloads as CasADi's users write them: graphs of symbols, with the data and loop counts built in."""

import math

import casadi as ca
import numpy as np
from vectorised import Vectorised, runge_kutta

# MX is the faster for these, and SX for the others.
ON_MATRICES = {"heat", "helmholtz", "network", "springs"}
# Unrolled, these are millions of characters of C, for which GCC needs more time or memory than is reasonable.
LONG_LOOPS = {"predator_prey", "burgers", "kalman", "time_warping"}
OPERATIONS_IN_A_CALL = 1000


class Symbolic(Vectorised):
    def __init__(self):
        super().__init__(ca)

    def loop(self, step, state, items, parameters):
        """Applies `step(state, item, parameters)` for each element of the column `items`."""
        for item in ca.vertsplit(items):
            state = step(state, item, parameters)
        return state

    def kepler(self, mean_anomaly, eccentricity):
        anomaly = mean_anomaly
        for _ in range(6):  # As many as the loop takes at this point.
            anomaly = anomaly - self.newton_step(anomaly, mean_anomaly, eccentricity)
        return 1 - eccentricity * ca.cos(anomaly)

    def rosenbrock(self, x):
        return 100.0 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1.0 - x[:-1])

    def predator_prey(self, p, observed, dt):
        def step(state, seen, p):
            return ca.vertcat(*runge_kutta(ca.vertsplit(state), seen, ca.vertsplit(p), dt))

        return self.loop(step, ca.DM([1.0, 0.5, 0.0]), ca.DM(observed), p)[2]

    def lennard_jones(self, positions, cutoff):
        first, second = (each.tolist() for each in np.triu_indices(positions.shape[0], 1))
        r2 = ca.sum2((positions[first, :] - positions[second, :]) ** 2)
        inverse6 = 1.0 / (r2 * r2 * r2)
        return ca.sum1(ca.if_else(r2 > cutoff * cutoff, 0.0, 4.0 * inverse6 * (inverse6 - 1.0)))

    def burgers(self, initial, viscosity, steps):
        def step(u, _, viscosity):
            left, middle, right = u[:-2], u[1:-1], u[2:]
            slope = ca.if_else(middle > 0, middle - left, right - middle)
            inside = middle - 0.1 * middle * slope + viscosity * (right - 2 * middle + left)
            return ca.vertcat(u[0], inside, u[-1])

        return ca.sumsqr(self.loop(step, initial, ca.DM.zeros(steps), viscosity))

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

        def step(state, y, parameters):
            mean, covariance, total = state[:n], ca.reshape(state[n:-1], n, n), state[-1]
            transition, noise = ca.reshape(parameters[:-1], n, n), parameters[-1]
            mean = transition @ mean
            covariance = transition @ covariance @ transition.T + noise * ca.DM.eye(n)
            variance, residual = covariance[0, 0] + 0.1, y - mean[0]
            gain = covariance[:, 0] / variance
            mean, covariance = mean + gain * residual, covariance - gain @ covariance[0, :]
            return ca.veccat(mean, covariance, total + 0.5 * (ca.log(variance) + residual**2 / variance))

        start = ca.veccat(ca.DM.zeros(n), ca.densify(ca.DM.eye(n)), 0.0)
        return self.loop(step, start, ca.DM(observed), ca.veccat(transition, noise))[-1]

    def time_warping(self, first, second):
        def step(above, x, _):
            row = [1e9]
            for j, y in enumerate(second.tolist()):
                a, b, c = above[j], above[j + 1], row[j]
                low = ca.fmin(ca.fmin(a, b), c)
                row.append((x - y) ** 2 + low - ca.log(ca.exp(low - a) + ca.exp(low - b) + ca.exp(low - c)))
            return ca.vertcat(*row)

        return self.loop(step, ca.DM([0.0] + [1e9] * len(second)), first, ca.DM(0.0))[-1]

    def springs(self, nodes, starts, ends, rest):
        lengths = ca.sqrt(ca.sum2((nodes[starts.tolist(), :] - nodes[ends.tolist(), :]) ** 2))
        return 0.5 * ca.sumsqr(lengths - rest)


class InCalls(Symbolic):
    """Makes a long loop of MX calls of one SX function, which holds a few steps. Its C is short."""

    def loop(self, step, state, items, parameters):
        def of_steps(count):
            shapes = state.shape, (count, 1), parameters.shape
            symbols = [ca.SX.sym("x", *shape) for shape in shapes]
            return ca.Function(f"steps{count}", symbols, [Symbolic().loop(step, *symbols)])

        most = max(1, OPERATIONS_IN_A_CALL // of_steps(1).n_instructions())
        count = max(each for each in range(1, most + 1) if items.shape[0] % each == 0)
        steps = of_steps(count)
        for part in ca.vertsplit(items, count):
            state = steps(state, part, parameters)
        return state
