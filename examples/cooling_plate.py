"""A compiled gradient: how the hot spots of a cooling plate depend on its conductivity at every point.

`make demo` runs this file. It needs a C compiler, and says so if there is none.
"""

import timeit

import numpy as np

import codelist

SIZE, STEPS = 64, 200


def divergence_of_flux(conductivity, temperature):
    across = 0.5 * (conductivity[1:, :] + conductivity[:-1, :]) * np.diff(temperature, axis=0)
    along = 0.5 * (conductivity[:, 1:] + conductivity[:, :-1]) * np.diff(temperature, axis=1)
    return np.diff(across, axis=0)[:, 1:-1] + np.diff(along, axis=1)[1:-1, :]


def overheating(conductivity, heating, steps):
    """Adds up, over time, the mean square of the temperature above a limit. The edges stay cold."""
    temperature = np.zeros_like(heating)
    excess = 0.0
    for _ in range(steps):
        radiated = 1e-3 * temperature[1:-1, 1:-1] ** 4
        change = divergence_of_flux(conductivity, temperature) + heating[1:-1, 1:-1] - radiated
        temperature[1:-1, 1:-1] += 0.2 * change
        excess += np.mean(np.maximum(temperature - 1.0, 0.0) ** 2)
    return excess


def milliseconds(function, *arguments):
    return 1e3 * min(timeit.repeat(lambda: function(*arguments), number=1, repeat=5))


def main():
    x, y = np.meshgrid(np.linspace(-1, 1, SIZE), np.linspace(-1, 1, SIZE))
    arguments = 0.6 + 0.3 * x * y, 0.2 * np.exp(-20 * ((x - 0.2) ** 2 + y**2)), STEPS
    in_python = codelist.value_and_grad(overheating)
    in_c = codelist.value_and_grad(overheating, backend="c")
    try:
        value, gradient = in_c(*arguments)
    except codelist.CodelistError as error:
        print(f"\nThere is no compiled gradient to show.\n{error}")
        return
    row, column = np.unravel_index(gradient.argmin(), gradient.shape)
    print(f"\noverheating of a plate: {value:.6f}")
    print(f"of its {gradient.size} conductivities, [{row}, {column}] helps most: {gradient.min():.6f}")
    print(f"largest difference between the back ends: {abs(gradient - in_python(*arguments)[1]).max():.0e}\n")
    timed = {"the function": overheating, "gradient in Python": in_python, "gradient in C": in_c}
    for title, function in timed.items():
        print(f"{title:<20}{milliseconds(function, *arguments):>8.2f} ms")


if __name__ == "__main__":
    main()
