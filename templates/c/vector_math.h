/* This file holds the elementary functions on vectors, each within two units in the last place.

   A function replaces its rare arguments by harmless ones, computes all lanes, and then asks libm for the
   rare lanes alone. So no lane depends on another, and the floating-point flags are those of libm.
   The coefficients are least-squares fits at Chebyshev nodes, weighted by their effect on the result.

   A generated file receives only the paragraphs that it needs, so a definition holds no blank line and
   comes after those that it uses. */

/* Evaluates a polynomial whose constant term comes first. Two interleaved chains halve the latency. */
VEC_INLINE vec sum_series(vec x, const double *terms, int count) {
    vec square = x * x, high = splat(terms[count - 1]), low = splat(terms[count - 2]);
#pragma GCC unroll 8
    for (int i = count - 3; i > 0; i -= 2) {
        high = vec_fma(high, square, splat(terms[i]));
        low = vec_fma(low, square, splat(terms[i - 1]));
    }
    vec sum = vec_fma(high, x, low);
    return count % 2 ? vec_fma(sum, x, splat(terms[0])) : sum;
}
#define VEC_SERIES(x, terms) sum_series(x, terms, sizeof terms / sizeof *terms)

/* With AVX-512 the commonest functions are short and free of branches, and worth the time to inline them. */
#if LANES == 8
#define VEC_COMMON VEC_INLINE
#else
#define VEC_COMMON VEC_CALLED
#endif

/* Says where |x| < limit. A NaN gives false and raises no flag. */
VEC_INLINE ivec size_below(vec x, double limit) {
    if (LANES == 8) return (ivec)vec_abs(x) < (ivec)splat(limit);
    return quietly_greater(splat(limit), vec_abs(x));
}

VEC_INLINE vec zero_unless(ivec truth, vec x) { return opaque((vec)((ivec)x & truth)); }

/* Negates x where the sign bit of `sign` is set. */
VEC_INLINE vec flip_sign(vec x, ivec sign) { return (vec)((ivec)x ^ (sign & INT64_MIN)); }

VEC_INLINE int all_lanes(ivec truth) { return VEC_USUALLY(lane_bits(truth) == (1 << LANES) - 1); }

/* Replaces the lanes of `result` that are not ordinary by f(x). */
VEC_CALLED vec mend_lanes(vec result, ivec ordinary, double (*f)(double), vec x) {
    for (int i = 0; i < LANES; i++)
        if (!ordinary[i]) result[i] = f(x[i]);
    return result;
}
#define VEC_MEND(result, ordinary, f, x) (all_lanes(ordinary) ? result : mend_lanes(result, ordinary, f, x))

/* Replaces the lanes of `result` that are not ordinary by f(a, b). */
VEC_CALLED vec mend_lanes2(vec result, ivec ordinary, double (*f)(double, double), vec a, vec b) {
    for (int i = 0; i < LANES; i++)
        if (!ordinary[i]) result[i] = f(a[i], b[i]);
    return result;
}
#define VEC_MEND2(result, ordinary, f, a, b) \
    (all_lanes(ordinary) ? result : mend_lanes2(result, ordinary, f, a, b))

/* Adding this rounds a number to a whole one, and leaves that in the low bits of the sum. */
#define VEC_ROUNDER 0x1.8p52

/* Returns 2^k for a whole k from -1022 to 1023. */
VEC_INLINE vec two_to_the(vec k) { return (vec)((uvec)(k + (VEC_ROUNDER + 1023)) << 52); }

/* Returns x 2^k for x near 1 and a whole k of up to 2000 in size. */
VEC_INLINE vec times_two_to_the(vec x, vec k) {
#if LANES == 8
    return __builtin_ia32_scalefpd512_mask(x, k, x, ALL_LANES, 4);
#else
    vec half = k * 0.5 + VEC_ROUNDER - VEC_ROUNDER;
    return x * two_to_the(half) * two_to_the(k - half);
#endif
}

/* These add up to log(2). The first is short, so that its whole multiples are exact. */
#define LOG_2_HIGH 0x1.62e42feep-1
#define LOG_2_LOW 0x1.a39ef35793c76p-33

/* Splits x into k log(2) + high + low, where k is whole, |high| < 0.347 and low is tiny. */
typedef struct { vec k, high, low; } exp_parts;
VEC_INLINE exp_parts split_for_exp(vec x) {
    vec k = vec_fma(x, splat(1.4426950408889634), splat(VEC_ROUNDER)) - VEC_ROUNDER;
    return (exp_parts){k, vec_fma(k, splat(-LOG_2_HIGH), x), k * -LOG_2_LOW};
}

/* Returns exp(high + low) - 1 - high. */
static const double exp_terms[] = {
    0.5000000000000013, 0.1666666666666649, 0.04166666666651219, 0.008333333333445587, 0.0013888888947630991,
    0.00019841269610495547, 2.480148945087971e-05, 2.7557494819678554e-06, 2.763142168600706e-07,
    2.5028729317919366e-08};
VEC_INLINE vec exp_tail(exp_parts x) {
    vec r = x.high + x.low;
    return vec_fma(r * r, VEC_SERIES(r, exp_terms), x.low);
}

#if LANES == 8
/* Splits x into k log(2) + r, where k is a whole number of sixteenths, and looks up the fraction of 2^k. */
static const double sixteenth_powers[] = {
    1.0, 1.0442737824274138, 1.0905077326652577, 1.1387886347566916, 1.189207115002721, 1.241857812073484,
    1.2968395546510096, 1.3542555469368927, 1.4142135623730951, 1.4768261459394993, 1.5422108254079407,
    1.6104903319492543, 1.681792830507429, 1.7562521603732995, 1.8340080864093424, 1.9152065613971474};
static const double short_exp_terms[] = {
    0.5000000000000004, 0.16666666664364316, 0.041666666660737456, 0.008333473254431545, 0.0013889110389919497};
VEC_INLINE vec vec_exp(vec x) {
    ivec ordinary = size_below(x, 1100);
    vec safe = zero_unless(ordinary, x);
    vec rounded = vec_fma(safe, splat(1.4426950408889634), splat(VEC_ROUNDER / 16));
    vec k = rounded - VEC_ROUNDER / 16;
    vec r = vec_fma(k, splat(-LOG_2_LOW), vec_fma(k, splat(-LOG_2_HIGH), safe));
    const unaligned_vec *halves = (const unaligned_vec *)sixteenth_powers;
#ifdef __clang__
    vec power = __builtin_ia32_vpermi2varpd512(halves[0], (ivec)rounded, halves[1]);
#else
    vec power = __builtin_shuffle(halves[0], halves[1], (ivec)rounded);
#endif
    vec mantissa = vec_fma(power, vec_fma(r * r, VEC_SERIES(r, short_exp_terms), r), power);
    /* The instruction floors any power, and far out 2^x is the same 0, infinity or NaN as exp(x). */
    return times_two_to_the(mantissa, vec_select(ordinary, k, x));
}
#else
VEC_CALLED vec vec_exp(vec x) {
    ivec ordinary = size_below(x, 1100);
    exp_parts parts = split_for_exp(zero_unless(ordinary, x));
    vec extreme = zero_unless(~(ordinary | quietly_greater((vec){0}, x)), x) * 0x1p1023;
    return vec_select(ordinary, times_two_to_the(parts.high + exp_tail(parts) + 1, parts.k), extreme);
}
#endif

VEC_CALLED vec vec_expm1(vec x) {
    vec clamped = vec_maximum(x, splat(-40));
    ivec ordinary = size_below(clamped, 709);
    exp_parts parts = split_for_exp(zero_unless(ordinary, clamped));
    vec scale = two_to_the(parts.k);
    vec result = vec_copysign(vec_fma(scale, exp_tail(parts), vec_fma(scale, parts.high, scale - 1)), x);
    return VEC_MEND(result, ordinary, expm1, x);
}

/* Computes t / (t + 2) for t = expm1(2|x|), and corrects for the rounding of both t and t + 2. */
VEC_COMMON vec vec_tanh(vec x) {
    /* Beyond 18.7 the 2 is lost in t + 2, which would spoil the correction. At 20 the result is 1. */
    vec size = pick_by_order(splat(18.7), vec_abs(x), vec_abs(x), splat(20));
    exp_parts parts = split_for_exp(size + size);
    vec scale = two_to_the(parts.k);
    vec head = vec_fma(scale, parts.high, scale - 1), tail = scale * exp_tail(parts);
    vec top = head + tail, bottom = top + 2;
    vec top_error = head - top + tail, bottom_error = top - (bottom - 2) + top_error;
    vec ratio = top / bottom, reciprocal = vec_fma(ratio, splat(-0.5), splat(0.5));
    return vec_copysign(vec_fma(vec_fma(-ratio, bottom_error, top_error), reciprocal, ratio), x);
}

/* Returns (exp(x) + sign exp(-x)) / 2 for 0 <= x < 708, by the addition theorems at k log(2). */
VEC_INLINE vec half_sum_of_exps(vec x, double sign) {
    exp_parts parts = split_for_exp(x);
    vec up = two_to_the(parts.k - 1), down = two_to_the(-1 - parts.k) * sign;
    vec tails = vec_fma(up, exp_tail(parts), down * exp_tail((exp_parts){parts.k, -parts.high, -parts.low}));
    vec sum = up + down;
    return vec_fma(up - down, parts.high, sum) + (up - sum + down + tails);
}

VEC_CALLED vec vec_sinh(vec x) {
    ivec ordinary = size_below(x, 708);
    vec result = vec_copysign(half_sum_of_exps(zero_unless(ordinary, vec_abs(x)), -1), x);
    return VEC_MEND(result, ordinary, sinh, x);
}

VEC_CALLED vec vec_cosh(vec x) {
    ivec ordinary = size_below(x, 708);
    vec result = half_sum_of_exps(zero_unless(ordinary, vec_abs(x)), 1);
    return VEC_MEND(result, ordinary, cosh, x);
}

VEC_INLINE ivec is_positive_normal(vec x) { return (uvec)x - (1ULL << 52) < 2046ULL << 52; }

/* Splits a positive normal x into (1 + f) 2^k, where 1 + f lies between sqrt(1/2) and sqrt(2). */
typedef struct { vec k, f; } log_parts;
VEC_INLINE log_parts split_for_log(vec x) {
#if LANES == 8
    /* These instructions also give parts with the right logarithm for every other x. */
    vec k = __builtin_ia32_getexppd512_mask(x, x, ALL_LANES, 4);
    vec mantissa = __builtin_ia32_getmantpd512_mask(x, 12 /* From 1 to 2; NaN if x < 0. */, x, ALL_LANES, 4);
    lanes is_high = greater_lanes(mantissa, splat(1.4142135623730951));
    return (log_parts){VEC_BLEND(is_high, k + 1, k), VEC_BLEND(is_high, mantissa * 0.5, mantissa) - 1};
#else
    uvec least = (uvec)splat(0.7071067811865476), moved = (uvec)x + ((uvec)splat(1) - least);
    vec k = (vec)(moved >> 52 | (uvec)splat(VEC_ROUNDER)) - (VEC_ROUNDER + 1023);
    return (log_parts){k, (vec)((moved & 0xfffffffffffff) + least) - 1};
#endif
}

/* Returns log(x) from its parts.
   With s = f / (2 + f), log(1 + f) = 2 atanh(s) = f - s f + 2 s^3 / 3 + ... */
static const double log_terms[] = {
    0.6666666666666736, 0.399999999994054, 0.2857142874409353, 0.22222198421833056, 0.18183571329137682,
    0.15313887709337665, 0.14797453420570933};
VEC_INLINE vec log_from_parts(vec x, vec k, vec f) {
    vec s = f / (f + 2), square = s * s;
    vec tail = vec_fma(s, vec_fma(square, VEC_SERIES(square, log_terms), -f), k * LOG_2_LOW);
    vec result = vec_fma(k, splat(LOG_2_HIGH), f + tail);
#if LANES == 8
    /* This only raises the divide-by-zero flag where x is 0. */
    return __builtin_ia32_fixupimmpd512_mask(result, x, (ivec){0}, 1, ALL_LANES, 4);
#else
    ivec ordinary = is_positive_normal(x);
    if (all_lanes(ordinary)) return result;
    ivec is_zero = x == 0; /* Zeros are too common for libm. Dividing by them raises the right flag. */
    result = vec_select(is_zero, -1 / zero_unless(~is_zero, splat(1)), result);
    return VEC_MEND(result, ordinary | is_zero, log, x);
#endif
}

VEC_COMMON vec vec_log(vec x) {
    log_parts parts = split_for_log(x);
    return log_from_parts(x, parts.k, parts.f);
}

/* Takes k from the rounded 1 + x, but f from x itself, so that no digit of x is lost. */
VEC_COMMON vec vec_log1p(vec x) {
    log_parts parts = split_for_log(x + 1);
    ivec matters = size_below(parts.k + parts.f, 60); /* It is false for a NaN in either part. */
    vec scale = two_to_the(-zero_unless(matters, parts.k));
    vec f = vec_select(matters, vec_fma(x, scale, scale - 1), parts.f);
    return vec_copysign(log_from_parts(x + 1, parts.k, f), x);
}

/* A vec_pair holds a number as high + low, with about twice the digits of a double. */
typedef struct { vec high, low; } vec_pair;

/* Returns a + b exactly, provided that |a| >= |b| or the plain sum is exact. */
VEC_INLINE vec_pair exact_sum(vec a, vec b) {
    vec sum = a + b;
    return (vec_pair){sum, a - sum + b};
}

/* Returns a b to about 100 bits, provided that vec_fma is fused. */
VEC_INLINE vec_pair pair_product(vec_pair a, vec_pair b) {
    vec high = a.high * b.high;
    return (vec_pair){high, vec_fma(a.high, b.low, vec_fma(a.low, b.high, vec_fma(a.high, b.high, -high)))};
}

/* Returns log(x) to about 64 bits, as k log(2) + 2 s + 2 s^3 / 3 + ... with the first terms in pairs. */
static const double precise_log_terms[] = {
    0.39999999999999974, 0.2857142857144667, 0.22222222217219992, 0.18181818903619335, 0.15384554881822196,
    0.13336385481773314, 0.11673574298583475, 0.11998439527046349};
VEC_INLINE vec_pair precise_log(vec x) {
    log_parts parts = split_for_log(x);
    vec reciprocal = 1 / (parts.f + 2), rough = parts.f * reciprocal;
    vec_pair s = {rough, vec_fma(-rough, parts.f, parts.f - (rough + rough)) * reciprocal};
    vec_pair square = pair_product(s, s);
    vec_pair series = exact_sum(splat(2.0 / 3), square.high * VEC_SERIES(square.high, precise_log_terms));
    series.low += 0x1.5555555555555p-55; /* This is what 2.0 / 3 lacks. */
    vec_pair tail = pair_product(pair_product(square, s), series);
    vec_pair head = exact_sum(parts.k * LOG_2_HIGH, rough + rough), sum = exact_sum(head.high, tail.high);
    vec low = vec_fma(parts.k, splat(LOG_2_LOW), s.low + s.low + tail.low + head.low + sum.low);
    return exact_sum(sum.high, low);
}

/* Computes exp(y log|x|) to under half a unit before the last rounding, so exact powers are exact. */
VEC_CALLED vec vec_pow(vec x, vec y) {
    if (!VEC_FUSES) return VEC_EACH2(pow, x, y);
    ivec moderate = size_below(y, 0x1p60);
    vec power = zero_unless(moderate, y);
    ivec is_whole = vec_rint(power) == power, is_odd = is_whole & (vec_rint(power * 0.5) * 2 != power);
    ivec ordinary = moderate & is_positive_normal(vec_abs(x)) & (((ivec)x >= 0) | is_whole);
    ivec vanishes = (x == 0) & (power > 0);
    vec base = opaque(vec_select(ordinary, vec_abs(x), splat(1)));
    vec_pair product = pair_product(precise_log(base), (vec_pair){power, {0}});
    ordinary &= size_below(product.high, 1100);
    exp_parts parts = split_for_exp(zero_unless(ordinary, product.high));
    parts.low += zero_unless(ordinary, product.low);
    vec_pair head = exact_sum(splat(1), parts.high);
    vec size = times_two_to_the(head.high + (head.low + exp_tail(parts)), parts.k);
    vec result = flip_sign(zero_unless(~vanishes, size), (ivec)x & is_odd);
    return VEC_MEND2(result, ordinary | vanishes, pow, x, y);
}

/* Returns sin(x + quarters pi / 2) for 0 <= x < 2^20. It subtracts n pi / 2 in pieces, of which all but
   the last are short enough for exact products. */
static const double sin_terms[] = {
    -0.1666666666666663, 0.008333333333321973, -0.00019841269829520472, 2.7557313606903128e-06,
    -2.505074641434507e-08, 1.5896186799513848e-10};
static const double cos_terms[] = {
    0.041666666666666595, -0.0013888888888873457, 2.4801587289115175e-05, -2.755731425691233e-07,
    2.0875711419316216e-09, -1.1359080342494755e-11};
VEC_INLINE vec turned_sine(vec x, int quarters) {
    vec rounded = vec_fma(x, splat(0.6366197723675814), splat(VEC_ROUNDER)), n = rounded - VEC_ROUNDER;
    vec_pair first = exact_sum(vec_fma(n, splat(-0x1.921fb544p0), x), n * -0x1.0b4611a6p-34);
    vec_pair second = exact_sum(first.high, n * -0x1.3198a2ep-69);
    vec r = second.high, low = vec_fma(n, splat(-0x1.b839a252049c1p-104), first.low + second.low);
    vec square = r * r;
    vec sine = r + vec_fma(r * square, VEC_SERIES(square, sin_terms), low);
    vec cosine_tail = vec_fma(square * square, VEC_SERIES(square, cos_terms), -r * low);
    vec cosine = 1 + vec_fma(square, splat(-0.5), cosine_tail);
    uvec quadrant = (uvec)rounded + quarters;
    return flip_sign(vec_select((quadrant & 1) == 0, sine, cosine), (ivec)(quadrant << 62));
}

VEC_CALLED vec vec_sin(vec x) {
    ivec ordinary = size_below(x, 0x1p20);
    vec result = flip_sign(turned_sine(zero_unless(ordinary, vec_abs(x)), 0), (ivec)x);
    return VEC_MEND(result, ordinary, sin, x);
}

VEC_CALLED vec vec_cos(vec x) {
    ivec ordinary = size_below(x, 0x1p20);
    vec result = turned_sine(zero_unless(ordinary, vec_abs(x)), 1);
    return VEC_MEND(result, ordinary, cos, x);
}

/* Measures the angle from the nearest axis or diagonal, which leaves a tangent of at most 1/2. */
static const double atan_terms[] = {
    -0.33333333333332965, 0.19999999999899948, -0.1428571427616201, 0.11111110651424826, -0.09090896065646017,
    0.07692071418988398, -0.06663787631657701, 0.05858156937432103, -0.05121424455084457,
    0.041849904597902145, -0.027412249848442764, 0.010101927317969262};
VEC_CALLED vec vec_atan2(vec y, vec x) {
    ivec ordinary = size_below(y, 0x1p1022) & size_below(x, 0x1p1022) & ((y != 0) | (x != 0));
    vec rise = zero_unless(ordinary, vec_abs(y)), run = opaque(vec_select(ordinary, vec_abs(x), splat(1)));
    ivec flat = rise + rise <= run, steep = run + run <= rise, leftward = (ivec)x < 0;
    vec top = vec_select(flat, rise, vec_select(steep, -run, rise - run));
    vec bottom = vec_select(flat, run, vec_select(steep, rise, rise + run));
    vec eighths = zero_unless(~flat, vec_select(steep, splat(2), splat(1)));
    eighths = vec_select(leftward, 4 - eighths, eighths);
    vec t = flip_sign(top / bottom, leftward), square = t * t;
    vec tail = vec_fma(t * square, VEC_SERIES(square, atan_terms), eighths * 0x1.1a62633145c07p-55);
    vec result = vec_copysign(vec_fma(eighths, splat(0x1.921fb54442d18p-1), t + tail), y);
    return VEC_MEND2(result, ordinary, atan2, y, x);
}

VEC_INLINE vec vec_atan(vec x) { return vec_atan2(x, splat(1)); }

VEC_CALLED vec vec_hypot(vec a, vec b) {
    ivec tiny = size_below(a, 0x1p-480) & size_below(b, 0x1p-480) & ((a != 0) | (b != 0));
    ivec ordinary = size_below(a, 0x1p500) & size_below(b, 0x1p500) & ~tiny;
    vec x = zero_unless(ordinary, a), y = zero_unless(ordinary, b);
    vec result = vec_sqrt(vec_fma(x, x, y * y));
    return VEC_MEND2(result, ordinary, hypot, a, b);
}

/* Uses a series in x^2 below 1, and from there 1 - exp(-x^2) times a series in (x - 1) / (x + 2). */
static const double erf_terms[] = {
    0.12837916709551256, -0.3761263890318347, 0.11283791670943219, -0.026866170643026575,
    0.005223977605729029, -0.000854832591965114, 0.0001205529346521502, -1.4924712509522804e-05,
    1.6447154868122808e-06, -1.6206608356867929e-07, 1.3712628814674872e-08, -7.783072047256754e-10};
static const double erfc_terms[] = {
    0.427583576155807, -0.8196360443516927, 0.5697080079950263, -0.18007610104374897, -0.025632379135848246,
    0.027561002378396867, 0.006425104525089218, -0.004426554897593907, -0.0025563991874811855,
    0.0003032033634500855, 0.0005729521209371432, 0.0005712793469712399, -0.00040089862311305444};
VEC_CALLED vec vec_erf(vec x) {
    vec size = vec_minimum(vec_abs(x), splat(6)), square = size * size;
    vec inner = vec_fma(size, VEC_SERIES(square, erf_terms), size);
    vec outer = vec_fma(-vec_exp(-square), VEC_SERIES((size - 1) / (size + 2), erfc_terms), splat(1));
    return vec_copysign(vec_select(size_below(x, 1), inner, outer), x);
}
