import math

import numpy as np


def wave(x: float, y: float):
    return x * x * math.sin(y)


def cube(x: float):
    return x * x * x


def squares(x):
    return x * x


def energy(x):
    return np.sum(x * x * x)


def logged(x):
    return math.log(x)


def ruled(x: float):
    return 3.0 * logged(x)
