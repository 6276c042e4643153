import numpy as np

ROOM = 20.0


def temperature(start, rate, times):
    return ROOM + (start - ROOM) * np.exp(-rate * times)
