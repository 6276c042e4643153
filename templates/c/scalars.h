/* This file holds the operations of Python and NumPy on single numbers that C lacks.

   A generated file receives only the paragraphs that it needs, so a definition holds no blank line and
   comes after those that it uses. */

/* Returns the greater number, or a NaN if either is one. */
static inline double real_maximum(double a, double b) { return isgreater(a, b) || a != a ? a : b; }

/* Returns the lesser number, or a NaN if either is one. */
static inline double real_minimum(double a, double b) { return isless(a, b) || a != a ? a : b; }

/* Returns -1, 0 or 1 by the sign of x, or a NaN for a NaN. */
static inline double real_sign(double x) { return x != x ? x : (x > 0) - (x < 0); }

/* Returns a % b, which has the sign of b. */
static inline double real_remainder(double a, double b) {
    double rest = fmod(a, b);
    if (rest == 0) return copysign(0, b);
    return isless(rest, 0.0) != isless(b, 0.0) ? rest + b : rest;
}

/* Returns a // b, which agrees with a % b where floor(a / b) may be one too high. */
static inline double real_floor_divide(double a, double b) {
    if (b == 0) return a / b;
    double rest = fmod(a, b);
    double quotient = (a - rest) / b;
    if (rest != 0 && isless(rest, 0.0) != isless(b, 0.0)) quotient -= 1;
    if (quotient == 0) return copysign(0, a / b);
    double below = floor(quotient);
    return isgreater(quotient - below, 0.5) ? below + 1 : below;
}

/* Rounds x to the nearest float32. */
static inline double real_single(double x) { return (float)x; }

/* Returns a % b, which has the sign of b, or 0 if b is 0. */
static inline int64_t whole_remainder(int64_t a, int64_t b) {
    if (b == 0 || b == -1) return 0; /* INT64_MIN % -1 would trap. */
    int64_t rest = a % b;
    return rest != 0 && (rest ^ b) < 0 ? rest + b : rest;
}

/* Returns a // b, or 0 if b is 0. */
static inline int64_t whole_floor_divide(int64_t a, int64_t b) {
    if (b == 0 || b == -1) return a * b; /* INT64_MIN / -1 would trap. */
    return a / b - (a % b != 0 && (a ^ b) < 0);
}

static inline int64_t whole_min(int64_t a, int64_t b) { return a < b ? a : b; }

static inline int64_t whole_max(int64_t a, int64_t b) { return a > b ? a : b; }
