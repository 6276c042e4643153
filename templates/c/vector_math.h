/* This file holds the elementary functions on vectors. */

VEC_INLINE vec vec_exp(vec x) { return VEC_EACH(exp, x); }

VEC_INLINE vec vec_log(vec x) { return VEC_EACH(log, x); }

VEC_INLINE vec vec_log1p(vec x) { return VEC_EACH(log1p, x); }

VEC_INLINE vec vec_expm1(vec x) { return VEC_EACH(expm1, x); }

VEC_INLINE vec vec_tanh(vec x) { return VEC_EACH(tanh, x); }

VEC_INLINE vec vec_sin(vec x) { return VEC_EACH(sin, x); }

VEC_INLINE vec vec_cos(vec x) { return VEC_EACH(cos, x); }

VEC_INLINE vec vec_atan(vec x) { return VEC_EACH(atan, x); }

VEC_INLINE vec vec_sinh(vec x) { return VEC_EACH(sinh, x); }

VEC_INLINE vec vec_cosh(vec x) { return VEC_EACH(cosh, x); }

VEC_INLINE vec vec_erf(vec x) { return VEC_EACH(erf, x); }

VEC_INLINE vec vec_pow(vec a, vec b) { return VEC_EACH2(pow, a, b); }

VEC_INLINE vec vec_atan2(vec a, vec b) { return VEC_EACH2(atan2, a, b); }

VEC_INLINE vec vec_hypot(vec a, vec b) { return VEC_EACH2(hypot, a, b); }
