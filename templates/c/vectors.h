/* This file holds the vector types of the generated loops, their loads and stores, and their exact operations.

   A generated file receives only the paragraphs that it needs, so a definition holds no blank line and
   comes after those that it uses. Builtins stand in for immintrin.h, which is slow to compile. */

/* A vec holds LANES doubles, and an ivec as many integers. A truth vector is an ivec of -1 and 0.
   A value of the type `lanes` says which leading lanes are live. Dead lanes never touch memory. */
#if defined(__AVX512F__) && defined(__AVX512DQ__)
#define LANES 8
#define EVERY_LANE(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#define ALL_LANES 0xff
typedef unsigned char lanes; /* A bit for each lane. */
#elif defined(__AVX2__)
#define LANES 4
#define EVERY_LANE(f) f(0), f(1), f(2), f(3)
#define ALL_LANES 4
typedef int64_t lanes; /* Their number. */
#else
#define LANES 2
#define EVERY_LANE(f) f(0), f(1)
#define ALL_LANES 2
typedef int64_t lanes; /* Their number. */
#endif
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef long long ivec __attribute__((vector_size(8 * LANES)));
#define VEC_INLINE static inline __attribute__((always_inline, unused))
#define VEC_CALLED static __attribute__((noinline, unused))

typedef unsigned long long uvec __attribute__((vector_size(8 * LANES)));

typedef double unaligned_vec __attribute__((vector_size(8 * LANES), aligned(8)));

#define VEC_USUALLY(condition) __builtin_expect(!!(condition), 1)

/* This is 1 if vec_fma rounds only once. */
#if LANES == 8 || defined(__FMA__) || defined(__aarch64__) || defined(__FP_FAST_FMA)
#define VEC_FUSES 1
#else
#define VEC_FUSES 0
#endif

VEC_INLINE int live_count(lanes live) { return LANES == 8 ? __builtin_ctz(live + 1) : live; }

VEC_INLINE vec splat(double x) {
#define LANE(i) x
    return (vec){EVERY_LANE(LANE)};
#undef LANE
}

VEC_INLINE ivec isplat(int64_t x) { return (ivec){0} + x; }

/* Returns start, start + 1, and so on. */
VEC_INLINE ivec iota(int64_t start) { return (ivec){EVERY_LANE()} + start; }

/* Makes the first `count` lanes live. */
VEC_INLINE lanes first_lanes(int64_t count) {
#if LANES == 8
    if (__builtin_constant_p(count) && count >= LANES) return ALL_LANES;
    return __builtin_ia32_cmpq512_mask(iota(0), isplat(count), 1 /* less */, ALL_LANES);
#else
    return count >= LANES ? LANES : count > 0 ? count : 0;
#endif
}

/* Returns a bit for each lane whose sign bit is set, as it is in a true lane. */
VEC_INLINE int lane_bits(ivec truth) {
#if LANES == 8
    return __builtin_ia32_cvtq2mask512(truth);
#elif LANES == 4
    return __builtin_ia32_movmskpd256((vec)truth);
#elif defined(__SSE2__)
    return __builtin_ia32_movmskpd((vec)truth);
#else
    return (truth[0] < 0) | (truth[1] < 0) << 1;
#endif
}

/* Says whether every live lane is true. */
VEC_INLINE int all_live(ivec truth, lanes live) {
#if LANES == 8
    /* For `~bits & live`, GCC 12 may spill one byte of the mask and then read four. */
    return __builtin_ia32_cmpq512_mask(truth, (ivec){0}, 0 /* equal */, live) == 0;
#else
    return (~lane_bits(truth) & ((1 << live) - 1)) == 0;
#endif
}

VEC_INLINE ivec ivec_select(ivec truth, ivec a, ivec b) { return (a & truth) | (b & ~truth); }

VEC_INLINE vec vec_select(ivec truth, vec a, vec b) { return (vec)ivec_select(truth, (ivec)a, (ivec)b); }

/* Takes a in the lanes whose bit is set, and b in the others. */
#if LANES == 8 && defined(__clang__)
#define VEC_BLEND(bits, a, b) __builtin_ia32_selectpd_512(bits, a, b)
#elif LANES == 8
#define VEC_BLEND(bits, a, b) __builtin_ia32_blendmpd_512_mask(b, a, bits)
#endif

/* Puts `fill` in the dead lanes. */
VEC_INLINE vec vec_only_live(vec v, lanes live, double fill) {
#if LANES == 8
    return VEC_BLEND(live, v, splat(fill));
#else
    return vec_select(iota(0) < live, v, splat(fill));
#endif
}

/* Reads the live lanes one by one, and leaves `fill` in the others. */
VEC_CALLED vec load_each(const double *p, ivec offsets, lanes live, vec fill) {
    for (int i = 0; i < live_count(live); i++) fill[i] = p[offsets[i]];
    return fill;
}

VEC_INLINE vec load_or(const double *p, lanes live, vec fill) {
#if LANES == 8
    return __builtin_ia32_loadupd512_mask((const void *)p, fill, live);
#elif LANES == 4
    ivec is_live = iota(0) < live;
    return (vec)((ivec)__builtin_ia32_maskloadpd256((const void *)p, is_live) | ((ivec)fill & ~is_live));
#else
    return VEC_USUALLY(live == ALL_LANES) ? *(const unaligned_vec *)p : (vec){live ? *p : fill[0], fill[1]};
#endif
}

VEC_INLINE vec gather_or(const double *p, ivec offsets, lanes live, vec fill) {
#if LANES == 8
    return __builtin_ia32_gatherdiv8df(fill, p, offsets, live, 8);
#else
#define LANE(i) p[offsets[i]]
    return VEC_USUALLY(live == ALL_LANES) ? (vec){EVERY_LANE(LANE)} : load_each(p, offsets, live, fill);
#undef LANE
#endif
}

/* Separate loads are twice as quick as the gather instruction. */
VEC_INLINE vec load_strided_or(const double *p, int64_t stride, lanes live, vec fill) {
    __asm__("" : "+r"(p)); /* Or else the compiler spends long on stepping a pointer for each lane. */
#define LANE(i) p[i * stride]
    if (VEC_USUALLY(live == ALL_LANES)) return (vec){EVERY_LANE(LANE)};
#undef LANE
    ivec offsets = iota(0) * stride;
    return LANES == 8 ? gather_or(p, offsets, live, fill) : load_each(p, offsets, live, fill);
}

/* Dead lanes are filled with 1, on which arithmetic seldom raises a flag. */
#define vec_load(p, live) load_or(p, live, splat(1))

#define vec_load_strided(p, stride, live) load_strided_or(p, stride, live, splat(1))

#define vec_gather(p, offsets, live) gather_or(p, offsets, live, splat(1))

#define ivec_load(p, live) ((ivec)load_or((const double *)(p), live, (vec){0}))

#define ivec_load_strided(p, stride, live) ((ivec)load_strided_or((const double *)(p), stride, live, (vec){0}))

#define ivec_gather(p, offsets, live) ((ivec)gather_or((const double *)(p), offsets, live, (vec){0}))

/* Runs the statement f(i) for each live lane i in order, without a loop if all are live.
   The functions that use this run almost as quickly out of line, and compile in a quarter of the time. */
#define FOR_LIVE_LANES(live, f)                        \
    if (VEC_USUALLY(live == ALL_LANES)) EVERY_LANE(f); \
    else for (int i = 0; i < live_count(live); i++) f(i)

/* Stores in lane order, so the last of several equal offsets wins. */
VEC_CALLED void vec_scatter(double *p, ivec offsets, vec v, lanes live) {
#define LANE(i) p[offsets[i]] = v[i]
    FOR_LIVE_LANES(live, LANE);
#undef LANE
}

VEC_CALLED void vec_store_strided(double *p, int64_t stride, vec v, lanes live) {
#define LANE(i) p[i * stride] = v[i]
    FOR_LIVE_LANES(live, LANE);
#undef LANE
}

VEC_INLINE void vec_store(double *p, vec v, lanes live) {
#if LANES == 8
    __builtin_ia32_storeupd512_mask((void *)p, v, live);
#else
    if (VEC_USUALLY(live == ALL_LANES)) *(unaligned_vec *)p = v;
#if LANES == 4
    else __builtin_ia32_maskstorepd256((void *)p, iota(0) < live, v); /* This is slow on some processors. */
#else
    else if (live) *p = v[0];
#endif
#endif
}

#define ivec_store(p, v, live) vec_store((double *)(p), (vec)(v), live)

#define ivec_store_strided(p, stride, v, live) vec_store_strided((double *)(p), stride, (vec)(v), live)

#define ivec_scatter(p, offsets, v, live) vec_scatter((double *)(p), offsets, (vec)(v), live)

VEC_INLINE void vec_add_to(double *p, vec v, lanes live) { vec_store(p, load_or(p, live, (vec){0}) + v, live); }

/* Adds in lane order, so offsets may repeat. */
VEC_CALLED void vec_add_scattered(double *p, ivec offsets, vec v, lanes live) {
#define LANE(i) p[offsets[i]] += v[i]
    FOR_LIVE_LANES(live, LANE);
#undef LANE
}

VEC_CALLED void vec_add_strided(double *p, int64_t stride, vec v, lanes live) {
#define LANE(i) p[i * stride] += v[i]
    FOR_LIVE_LANES(live, LANE);
#undef LANE
}

VEC_INLINE vec vec_from_whole(ivec v) { return __builtin_convertvector(v, vec); }

VEC_INLINE ivec ivec_from_real(vec v) { return __builtin_convertvector(v, ivec); }

/* Rounds each lane to the nearest float32. */
VEC_INLINE vec vec_single(vec v) {
    typedef float singles __attribute__((vector_size(4 * LANES)));
    return __builtin_convertvector(__builtin_convertvector(v, singles), vec);
}

/* Returns a * b + c, rounded only once if the processor can. */
VEC_INLINE vec vec_fma(vec a, vec b, vec c) {
#if !VEC_FUSES
    return a * b + c;
#elif __has_builtin(__builtin_elementwise_fma)
    return __builtin_elementwise_fma(a, b, c);
#elif LANES == 8
    return __builtin_ia32_vfmaddpd512_mask(a, b, c, ALL_LANES, 4 /* The current rounding mode. */);
#elif LANES == 4
    return __builtin_ia32_vfmaddpd256(a, b, c);
#else
    return (vec){fma(a[0], b[0], c[0]), fma(a[1], b[1], c[1])};
#endif
}

/* Applies a scalar function to each lane. */
VEC_CALLED vec VEC_EACH(double (*f)(double), vec v) {
    for (int i = 0; i < LANES; i++) v[i] = f(v[i]);
    return v;
}

/* Applies a scalar function to each pair of lanes. */
VEC_CALLED vec VEC_EACH2(double (*f)(double, double), vec a, vec b) {
    for (int i = 0; i < LANES; i++) a[i] = f(a[i], b[i]);
    return a;
}

VEC_INLINE vec vec_abs(vec v) { return (vec)((ivec)v & INT64_MAX); }

VEC_INLINE vec vec_copysign(vec size, vec sign) {
    return (vec)(((ivec)size & INT64_MAX) | ((ivec)sign & INT64_MIN));
}

VEC_INLINE vec vec_sqrt(vec v) {
#if LANES > 2
    vec root;
    __asm__("vsqrtpd %1, %0" : "=v"(root) : "v"(v));
    return root;
#else
    return (vec){sqrt(v[0]), sqrt(v[1])};
#endif
}

/* Rounds each lane as the scalar function f does. The mode says the same to an x86 processor. */
#if LANES == 8
#define VEC_ROUND(v, f, mode) __builtin_ia32_rndscalepd_mask(v, mode, v, ALL_LANES, 4)
#elif LANES == 4
#define VEC_ROUND(v, f, mode) __builtin_ia32_roundpd256(v, mode)
#else
#define VEC_ROUND(v, f, mode) ((vec){f(v[0]), f(v[1])})
#endif

VEC_INLINE vec vec_rint(vec v) { return VEC_ROUND(v, rint, 8); }

VEC_INLINE vec vec_floor(vec v) { return VEC_ROUND(v, floor, 9); }

VEC_INLINE vec vec_ceil(vec v) { return VEC_ROUND(v, ceil, 10); }

VEC_INLINE vec vec_trunc(vec v) { return VEC_ROUND(v, trunc, 11); }

/* Returns v, but hides its origin from Clang, which would move arithmetic to where it raises other flags. */
VEC_INLINE vec opaque(vec v) {
#if defined(__clang__) && defined(__x86_64__)
    __asm__("" : "+v"(v));
#elif defined(__clang__) && defined(__aarch64__)
    __asm__("" : "+w"(v));
#endif
    return v;
}

/* Returns a bit for each lane in which a > b. It raises no flag for a NaN. */
#if LANES == 8
VEC_INLINE lanes greater_lanes(vec a, vec b) {
    lanes bits;
    __asm__("vcmpgt_oqpd %2, %1, %0" : "=k"(bits) : "v"(a), "v"(b));
    return bits;
}
#endif

/* Returns a > b without raising the invalid flag for a NaN. */
VEC_INLINE ivec quietly_greater(vec a, vec b) {
#if LANES == 8
    return __builtin_ia32_cvtmask2q512(greater_lanes(a, b));
#elif LANES == 4
    ivec truth;
    __asm__("vcmpgt_oqpd %2, %1, %0" : "=x"(truth) : "x"(a), "x"(b));
    return truth;
#else
    ivec ordered = (a == a) & (b == b);
    return opaque((vec)((ivec)a & ordered)) > opaque((vec)((ivec)b & ordered));
#endif
}

/* Returns a where high > low or a is a NaN, and b elsewhere. */
VEC_INLINE vec pick_by_order(vec high, vec low, vec a, vec b) {
#if LANES == 8
    lanes takes_b;
    __asm__("vcmpordpd %3, %3, %0; vcmpngt_uqpd %2, %1, %0%{%0%}"
            : "=Yk"(takes_b) : "v"(high), "v"(low), "v"(a));
    return VEC_BLEND(takes_b, b, a);
#else
    return vec_select(quietly_greater(high, low) | (a != a), a, b);
#endif
}

/* Returns the greater of each pair, or a NaN if either is one. */
VEC_INLINE vec vec_maximum(vec a, vec b) { return pick_by_order(a, b, a, b); }

/* Returns the lesser of each pair, or a NaN if either is one. */
VEC_INLINE vec vec_minimum(vec a, vec b) { return pick_by_order(b, a, a, b); }

/* Returns -1, 0 or 1 by the sign of each lane, or a NaN for a NaN. */
VEC_INLINE vec vec_sign(vec v) {
    return vec_select(v != v, v, (vec)((ivec)vec_copysign(splat(1), v) & (v != 0)));
}

VEC_INLINE ivec ivec_min(ivec a, ivec b) { return ivec_select(a < b, a, b); }

VEC_INLINE ivec ivec_max(ivec a, ivec b) { return ivec_select(a > b, a, b); }

/* Picks lanes by constant numbers from a followed by b. */
#ifdef __clang__
#define VEC_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define VEC_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (ivec){__VA_ARGS__})
#endif

/* Returns the last lane of `previous`, followed by all but the last of `current`. */
VEC_INLINE vec shift_in(vec previous, vec current) {
#define LANE(i) LANES - 1 + i
    return VEC_SHUFFLE(previous, current, EVERY_LANE(LANE));
#undef LANE
}

/* Combines the two halves of v, then the halves of that, until the first lane holds the result. */
#if LANES == 8
#define VEC_FOLD(v, combine)                                   \
    v = combine(v, VEC_SHUFFLE(v, v, 4, 5, 6, 7, 0, 1, 2, 3)); \
    v = combine(v, VEC_SHUFFLE(v, v, 2, 3, 0, 1, 6, 7, 4, 5)); \
    v = combine(v, VEC_SHUFFLE(v, v, 1, 0, 3, 2, 5, 4, 7, 6))
#elif LANES == 4
#define VEC_FOLD(v, combine)                       \
    v = combine(v, VEC_SHUFFLE(v, v, 2, 3, 0, 1)); \
    v = combine(v, VEC_SHUFFLE(v, v, 1, 0, 3, 2))
#else
#define VEC_FOLD(v, combine) v = combine(v, VEC_SHUFFLE(v, v, 1, 0))
#endif

VEC_INLINE double sum_lanes(vec v) {
#define PLUS(a, b) a + b
    VEC_FOLD(v, PLUS);
#undef PLUS
    return v[0];
}

VEC_INLINE double max_lanes(vec v) {
    VEC_FOLD(v, vec_maximum);
    return v[0];
}

VEC_INLINE double min_lanes(vec v) {
    VEC_FOLD(v, vec_minimum);
    return v[0];
}

/* Says whether floor_of_quotient can take a and b: both are finite, b is normal, and |a / b| < 2^49. */
VEC_INLINE int divides_simply(vec a, vec b) {
    ivec top = (ivec)((uvec)vec_abs(a) >> 52), bottom = (ivec)((uvec)vec_abs(b) >> 52);
    return VEC_FUSES && !lane_bits((2046 - top) | (2046 - bottom) | (bottom - 1) | (bottom + 48 - top));
}

/* Returns the floor of the exact quotient. The remainder's sign shows where a / b was rounded up. */
VEC_INLINE vec floor_of_quotient(vec a, vec b) {
    vec quotient = vec_floor(a / b);
    vec rest = vec_fma(-quotient, b, a);
    return vec_select((rest != 0) & (((ivec)rest ^ (ivec)b) < 0), quotient - 1, quotient);
}

/* Returns a % b, which has the sign of b. */
VEC_CALLED vec vec_remainder(vec a, vec b) {
    if (!divides_simply(a, b)) return VEC_EACH2(real_remainder, a, b);
    return vec_copysign(vec_fma(-floor_of_quotient(a, b), b, a), b);
}

/* Returns a // b. */
VEC_CALLED vec vec_floor_divide(vec a, vec b) {
    return divides_simply(a, b) ? floor_of_quotient(a, b) : VEC_EACH2(real_floor_divide, a, b);
}

/* Returns a // b, or 0 where b is 0. */
VEC_CALLED ivec ivec_floor_divide(ivec a, ivec b) {
#if LANES == 8
    /* Doubles divide numbers of up to 51 bits well enough, and all at once. */
    if (!lane_bits((((a + (1LL << 50)) | (b + (1LL << 50))) >> 51) != 0))
        return ivec_from_real(vec_floor(vec_from_whole(a) / vec_from_whole(b - (b == 0)))) & (b != 0);
#endif
    for (int i = 0; i < LANES; i++) a[i] = whole_floor_divide(a[i], b[i]);
    return a;
}

/* Returns a % b, which has the sign of b, or 0 where b is 0. */
VEC_INLINE ivec ivec_remainder(ivec a, ivec b) { return (a - ivec_floor_divide(a, b) * b) & (b != 0); }

/* Says whether any of `count` numbers is a NaN. */
VEC_CALLED int has_nan(const double *p, int64_t count) {
    ivec found = {0};
    for (int64_t i = 0; i < count; i += LANES) {
        vec v = vec_load(p + i, first_lanes(count - i));
        found |= v != v;
    }
    return lane_bits(found);
}

/* Multiplies a derivative by a partial derivative, which must give zero for a zero derivative even against an
   infinity or a NaN. That is seldom needed, so a kernel first runs without the test. If a NaN then comes out,
   this file is built again with CAREFUL defined. */
#ifdef CAREFUL
#define scale(seed, partial) ((seed) == 0 ? 0.0 : (seed) * (partial))
#define vec_scale(seed, partial) vec_select((seed) == 0, splat(0), (seed) * (partial))
#define IF_CAREFUL(x) x
#else
#define scale(seed, partial) ((seed) * (partial))
#define vec_scale(seed, partial) ((seed) * (partial))
#define IF_CAREFUL(x) 0
#endif
