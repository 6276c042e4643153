import numpy as np

from .physics import temperature


def loss(p, times, measured):
    """The squared error for a starting temperature p[0] and a rate p[1]."""
    return np.sum((temperature(p[0], p[1], times) - measured) ** 2)
