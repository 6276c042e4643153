"""Iri's example: how the base current of a transistor depends on each of its nine parameters.

`make demo` generates base_current_adjoint.py from this file, and then runs it.
"""

import math

OPERATING_POINT = {
    "i_es": 1e-9,
    "i_cs": 2e-9,
    "alpha_f": 0.98,
    "alpha_r": 0.5,
    "v_be": -0.4,
    "v_ce": -0.1,
    "temp": 300.0,
    "q": 1.602e-19,
    "k": 1.381e-23,
}


def base_current(i_es, i_cs, alpha_f, alpha_r, v_be, v_ce, temp, q, k):
    """The Ebers-Moll model of a pnp transistor."""
    thermal = k * temp
    emitter = i_es * (math.exp(-q * v_be / thermal) - 1)
    collector = i_cs * (math.exp(q * (v_ce - v_be) / thermal) - 1)
    return -(1 - alpha_f) * emitter - (1 - alpha_r) * collector


def main():
    from base_current_adjoint import value_and_grad

    current, gradient = value_and_grad(**OPERATING_POINT)
    print(f"base current: {current:.6e} A\n")
    print(f"{'parameter':<10}{'value':>12}{'derivative':>16}{'% per %':>10}")
    for (name, value), slope in zip(OPERATING_POINT.items(), gradient):
        print(f"{name:<10}{value:>12.4g}{slope:>16.6e}{slope * value / current:>10.3f}")


if __name__ == "__main__":
    main()
