def fourth_power(x):
    return x**4
