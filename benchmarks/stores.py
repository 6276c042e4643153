"""What a store into one element costs in reverse mode: in an array of a million, over in one of ten."""

import statistics
import timeit
from functools import partial

import numpy as np

import codelist


def many_stores(x, size, stores):
    field = np.zeros(size)
    for step in range(stores):
        field[step % 10] = field[(step + 1) % 10] * 0.5 + x
    return field[0]


def main():
    gradient = codelist.grad(many_stores)
    large, small = (partial(gradient, 1.0, size, 20_000) for size in (10**6, 10))
    large()
    ratios = [timeit.timeit(large, number=1) / timeit.timeit(small, number=1) for _ in range(15)]
    print(f"A store into 10^6 elements costs {statistics.median(ratios):.2f} times one into 10.")


if __name__ == "__main__":
    main()
