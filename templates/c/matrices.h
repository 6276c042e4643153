/* This file holds the product of matrices of doubles, and a solver for linear systems.

   It relies on runtime.h for `workspace`, `temporary` and the addresses in `blas`. A generated file receives
   only the paragraphs that it needs, so a definition holds no blank line and comes after those that it uses. */

/* The steps are counted in elements, and may be negative or zero. */
typedef struct { double *data; int64_t row_step, column_step; } matrix;
#define MATRIX_AT(a, i, j) (a).data[(i) * (a).row_step + (j) * (a).column_step]

VEC_INLINE matrix matrix_transpose(matrix a) { return (matrix){a.data, a.column_step, a.row_step}; }

/* Returns the part of a that starts at row i and column j. */
VEC_INLINE matrix matrix_from(matrix a, int64_t i, int64_t j) {
    return (matrix){&MATRIX_AT(a, i, j), a.row_step, a.column_step};
}

/* This describes out = factor a b, or out += factor a b, where a is m by k and b is k by n. */
typedef struct { int64_t m, n, k; matrix out, a, b; double factor; int adds; } matrix_product;

/* Returns the same product as out' = b' a'. */
VEC_INLINE matrix_product transposed_product(const matrix_product *p) {
    return (matrix_product){p->n, p->m, p->k, matrix_transpose(p->out), matrix_transpose(p->b),
                            matrix_transpose(p->a), p->factor, p->adds};
}

VEC_CALLED void matrix_copy(int64_t rows, int64_t columns, matrix to, matrix from) {
    for (int64_t j = 0; j < columns; j++)
        for (int64_t i = 0; i < rows; i++) MATRIX_AT(to, i, j) = MATRIX_AT(from, i, j);
}

VEC_CALLED int matrix_is_finite(int64_t rows, int64_t columns, matrix a) {
    for (int64_t i = 0; i < rows; i++)
        for (int64_t j = 0; j < columns; j++)
            if (!isfinite(MATRIX_AT(a, i, j))) return 0;
    return 1;
}

/* Multiplies term by term, leaving out the terms in which a seed is zero. */
VEC_CALLED void multiply_carefully(const matrix_product *p, int seeds) {
    for (int64_t i = 0; i < p->m; i++)
        for (int64_t j = 0; j < p->n; j++) {
            double sum = 0, *out = &MATRIX_AT(p->out, i, j);
            for (int64_t l = 0; l < p->k; l++) {
                double left = MATRIX_AT(p->a, i, l), right = MATRIX_AT(p->b, l, j);
                if (!((seeds & 1 && left == 0) || (seeds & 2 && right == 0))) sum += left * right;
            }
            *out = p->adds ? *out + p->factor * sum : p->factor * sum;
        }
}

/* A tile is the part of a product that is summed in registers: four rows of two vectors. Macros give each
   row its own variables, since GCC at -O1 keeps arrays in memory. Spare rows repeat the last one. */
#define FOR_TILE_ROWS(f) f(0) f(1) f(2) f(3)
#define TILE_ROW(p, i) &MATRIX_AT(p->a, whole_min(i, p->m - 1), 0)

/* A tile takes this many terms at a time, so that their rows of b stay in the nearest cache. */
#define TILE_DEPTH 128

/* Computes a product that is at most one tile wide, where the rows of b and of out are contiguous. */
VEC_CALLED void multiply_strip(const matrix_product *p) {
    lanes left = first_lanes(p->n), right = first_lanes(p->n - LANES);
    lanes left_kept = p->adds ? left : 0, right_kept = p->adds ? right : 0;
    int64_t k = p->k, a_step = p->a.column_step, b_step = p->b.row_step;
    vec zero = {0}, factor = splat(p->factor);
#define START(r) const double *row##r = TILE_ROW(p, i + r); vec left##r = zero, right##r = zero;
#define ADD(r)                                                     \
    left##r = vec_fma(splat(row##r[l * a_step]), b_left, left##r); \
    right##r = vec_fma(splat(row##r[l * a_step]), b_right, right##r);
#define LOAD(r)                                                           \
    double *out##r = &MATRIX_AT(p->out, whole_min(i + r, p->m - 1), 0);   \
    left##r = vec_fma(left##r, factor, load_or(out##r, left_kept, zero)); \
    right##r = vec_fma(right##r, factor, load_or(out##r + LANES, right_kept, zero));
#define STORE(r) vec_store(out##r, left##r, left); vec_store(out##r + LANES, right##r, right);
    for (int64_t i = 0; i < p->m; i += 4) {
        FOR_TILE_ROWS(START)
        const double *b = p->b.data;
        for (int64_t l = 0; l < k; l++, b += b_step) {
            vec b_left = load_or(b, left, zero), b_right = load_or(b + LANES, right, zero);
            FOR_TILE_ROWS(ADD)
        }
        FOR_TILE_ROWS(LOAD) /* A load after a masked store nearby would have to wait for it. */
        FOR_TILE_ROWS(STORE)
    }
#undef START
#undef ADD
#undef LOAD
#undef STORE
}

/* Computes a strip whose rows of out are not contiguous, a few rows at a time through a copy. */
VEC_CALLED void multiply_strip_aside(const matrix_product *p) {
    vec room[2 * 16];
    matrix_product part = *p;
    part.out = (matrix){(double *)room, 2 * LANES, 1};
    for (int64_t i = 0; i < p->m; i += 16) {
        matrix out = matrix_from(p->out, i, 0);
        part.m = whole_min(p->m - i, 16);
        part.a = matrix_from(p->a, i, 0);
        if (p->adds) matrix_copy(part.m, part.n, part.out, out);
        multiply_strip(&part);
        matrix_copy(part.m, part.n, out, part.out);
    }
}

/* Computes any product with k > 0, strip by strip. */
VEC_CALLED void multiply_by_tiles(const matrix_product *p) {
    vec room[2 * TILE_DEPTH];
    matrix_product strip = *p;
    for (int64_t l = 0; l < p->k; l += TILE_DEPTH, strip.adds = 1)
        for (int64_t j = 0; j < p->n; j += 2 * LANES) {
            strip.k = whole_min(p->k - l, TILE_DEPTH);
            strip.n = whole_min(p->n - j, 2 * LANES);
            strip.out.data = &MATRIX_AT(p->out, 0, j);
            strip.a.data = &MATRIX_AT(p->a, 0, l);
            matrix b = matrix_from(p->b, l, j);
            strip.b = b.column_step == 1 || strip.n == 1 ? b : (matrix){(double *)room, 2 * LANES, 1};
            if (strip.b.data != b.data) matrix_copy(strip.k, strip.n, strip.b, b);
            if (p->out.column_step == 1 || strip.n == 1) multiply_strip(&strip);
            else multiply_strip_aside(&strip);
        }
}

/* Computes a product in which the rows of a and the columns of b are contiguous, by dot products. */
VEC_CALLED void multiply_by_dots(const matrix_product *p) {
    vec zero = {0};
#define START(r) const double *row##r = TILE_ROW(p, i + r); vec sum##r = zero;
#define ADD(r) sum##r = vec_fma(load_or(row##r + l, live, zero), column, sum##r);
#define STORE(r)                                                     \
    if (i + r < p->m) {                                              \
        double *out = &MATRIX_AT(p->out, i + r, j);                  \
        *out = (p->adds ? *out : 0) + p->factor * sum_lanes(sum##r); \
    }
    for (int64_t i = 0; i < p->m; i += 4)
        for (int64_t j = 0; j < p->n; j++) {
            FOR_TILE_ROWS(START)
            const double *b = &MATRIX_AT(p->b, 0, j);
            for (int64_t l = 0; l < p->k; l += LANES) {
                lanes live = first_lanes(p->k - l);
                vec column = load_or(b + l, live, zero);
                FOR_TILE_ROWS(ADD)
            }
            FOR_TILE_ROWS(STORE)
        }
#undef START
#undef ADD
#undef STORE
}

/* Estimates the cycles of multiply_by_tiles: its sums, its copy of b, and its stores. */
VEC_INLINE double cycles_by_tiles(const matrix_product *p) {
    double tiles = (double)((p->m + 3) / 4) * ((p->n + 2 * LANES - 1) / (2 * LANES));
    double copied = p->b.column_step == 1 ? 0 : p->k * p->n;
    double scattered = p->out.column_step == 1 ? 0 : p->m * p->n;
    return tiles * (5 * p->k + 15) + 2 * copied + 3 * scattered;
}

/* Returns the leading dimension of a matrix whose columns BLAS can read in place, or else 0. */
VEC_CALLED int leading_dimension(int64_t rows, int64_t columns, int64_t row_step, int64_t column_step) {
    int64_t step = columns == 1 ? rows : column_step;
    return (row_step == 1 || rows == 1) && step >= rows && (step | columns) <= INT32_MAX ? step : 0;
}

/* Hands a product to BLAS and returns 1, or returns 0 if its steps do not allow that. */
VEC_CALLED int multiply_by_blas(const matrix_product *p) {
    typedef void dgemm(const char *, const char *, int *, int *, int *, double *, double *, int *,
                       double *, int *, double *, double *, int *);
    int out_lead = leading_dimension(p->m, p->n, p->out.row_step, p->out.column_step);
    int a_lead = leading_dimension(p->m, p->k, p->a.row_step, p->a.column_step);
    int b_lead = leading_dimension(p->k, p->n, p->b.row_step, p->b.column_step);
    const char *a_form = a_lead ? "N" : "T", *b_form = b_lead ? "N" : "T";
    if (!a_lead) a_lead = leading_dimension(p->k, p->m, p->a.column_step, p->a.row_step);
    if (!b_lead) b_lead = leading_dimension(p->n, p->k, p->b.column_step, p->b.row_step);
    if (!out_lead || !a_lead || !b_lead) return 0;
    int m = p->m, n = p->n, k = p->k;
    double factor = p->factor, kept = p->adds ? 1 : 0;
    ((dgemm *)blas.dgemm)(a_form, b_form, &m, &n, &k, &factor, p->a.data, &a_lead, p->b.data, &b_lead, &kept,
                          p->out.data, &out_lead);
    return 1;
}

/* Computes a product in the way that should be quickest. */
VEC_CALLED void multiply_somehow(const matrix_product *p, int seeds) {
    int64_t m = p->m, n = p->n, k = p->k;
    if (m == 0 || n == 0) return;
    int absorbs = (seeds & 1 && !matrix_is_finite(k, n, p->b)) || (seeds & 2 && !matrix_is_finite(m, k, p->a));
    if (k == 0 || absorbs) {
        multiply_carefully(p, seeds);
        return;
    }
    int is_small = (double)m * n * k <= (LANES == 8 ? 1e6 : 3e4); /* Up to here tiles are quicker than BLAS. */
    int is_strip = n > 1 && n <= 2 * LANES && p->b.column_step == 1 && p->out.column_step == 1;
    if (is_small && is_strip && k <= TILE_DEPTH) {
        multiply_strip(p);
        return;
    }
    matrix_product turned = transposed_product(p);
    double plain_cycles = cycles_by_tiles(p), turned_cycles = cycles_by_tiles(&turned);
    double dot_cycles = (double)((whole_max(m, n) + 3) / 4) * whole_min(m, n) * (4 * k / LANES + 25);
    int by_dots = p->a.column_step == 1 && p->b.row_step == 1;
    by_dots &= dot_cycles < plain_cycles && dot_cycles < turned_cycles;
    int is_thin = whole_min(m, n) == 1 || m * n <= 4 * LANES * LANES; /* BLAS gains little by its copies. */
    /* For a factor of 0 BLAS would not read the matrices, and so would lose their NaNs. */
    int suits_blas = blas.dgemm && !is_small && !is_thin && p->factor != 0;
    if (suits_blas && (multiply_by_blas(&turned) || multiply_by_blas(p))) return;
    if (by_dots) multiply_by_dots(m >= n ? p : &turned);
    else multiply_by_tiles(plain_cycles <= turned_cycles ? p : &turned);
}

/* Sets out (m by n) to factor times a (m by k) times b (k by n), or adds that to it. It overlaps neither.
   If seeds & 1, a zero of a absorbs an infinity or a NaN of b. If seeds & 2, the reverse holds. */
VEC_INLINE void multiply(workspace *w, int64_t m, int64_t n, int64_t k, matrix out, double factor, matrix a,
                         matrix b, int adds, int seeds) {
    multiply_somehow(&(matrix_product){m, n, k, out, a, b, factor, adds}, seeds);
}

/* Factorises the n by n matrix a with partial pivoting, and returns 0 if a pivot is exactly zero, or else 1.
   L and U share `lu`, column by column. Step i swaps row i with row pivots[i]. */
VEC_CALLED int factorise(workspace *w, int64_t n, double *lu, int64_t *pivots, matrix a) {
    matrix_copy(n, n, (matrix){lu, 1, n}, a);
    if (blas.dgetrf && n >= 40) {
        typedef void dgetrf(int *, int *, double *, int *, int *, int *);
        int order = n, status, *swaps = temporary(w, n);
        ((dgetrf *)blas.dgetrf)(&order, &order, lu, &order, swaps, &status);
        for (int64_t i = 0; i < n; i++) pivots[i] = swaps[i] - 1;
        return status == 0;
    }
    int is_regular = 1;
    for (int64_t j = 0; j < n; j++) {
        double *column = lu + j * n;
        int64_t best = j;
        for (int64_t i = j + 1; i < n; i++)
            if (isgreater(fabs(column[i]), fabs(column[best]))) best = i;
        pivots[j] = best;
        double pivot = column[best];
        if (pivot == 0) {
            is_regular = 0;
            continue;
        }
        for (double *other = lu; best != j && other < lu + n * n; other += n) {
            double held = other[j];
            other[j] = other[best];
            other[best] = held;
        }
        for (int64_t i = j + 1; i < n; i++) column[i] /= pivot;
        for (double *later = column + n; later < lu + n * n; later += n) {
            double weight = later[j];
            int64_t i = j + 1;
            for (; i + LANES <= n; i += LANES)
                *(unaligned_vec *)(later + i) -= *(unaligned_vec *)(column + i) * weight;
            for (; i < n; i++) later[i] -= column[i] * weight;
        }
    }
    return is_regular;
}

/* Makes the swaps of a factorisation in order, or undoes them. */
VEC_CALLED void swap_by_pivots(int64_t n, unaligned_vec *rows, const int64_t *pivots, int undoes) {
    for (int64_t done = 0; done < n; done++) {
        int64_t i = undoes ? n - 1 - done : done;
        vec held = rows[i];
        rows[i] = rows[pivots[i]];
        rows[pivots[i]] = held;
    }
}

/* Sets x (n by columns) to the solution of A x = b, or of A' x = b, from the factors of A.
   It must not overlap b. */
VEC_CALLED void solve_factored(workspace *w, int64_t n, int64_t columns, matrix x, const double *lu,
                               const int64_t *pivots, matrix b, int transposed) {
    if (n == 0 || columns == 0) return;
    if (blas.dgetrs && n >= 64 && columns <= INT32_MAX) {
        typedef void dgetrs(const char *, int *, int *, const double *, int *, int *, double *, int *, int *);
        matrix copy = {temporary(w, n * columns + n), 1, n};
        int order = n, count = columns, status, *swaps = (int *)(copy.data + n * columns);
        for (int64_t i = 0; i < n; i++) swaps[i] = pivots[i] + 1;
        matrix_copy(n, columns, copy, b);
        const char *form = transposed ? "T" : "N";
        ((dgetrs *)blas.dgetrs)(form, &order, &count, lu, &order, swaps, copy.data, &order, &status);
        matrix_copy(n, columns, x, copy);
        return;
    }
    /* Each lane solves for one column. The stored diagonal is that of U, which comes first if transposed. */
    matrix factors = {(double *)lu, transposed ? n : 1, transposed ? 1 : n};
    unaligned_vec *rows = temporary(w, n * LANES);
    for (int64_t c = 0; c < columns; c += LANES) {
        lanes live = first_lanes(columns - c);
        for (int64_t i = 0; i < n; i++)
            rows[i] = load_strided_or(&MATRIX_AT(b, i, c), b.column_step, live, (vec){0});
        if (!transposed) swap_by_pivots(n, rows, pivots, 0);
        for (int64_t j = 0; j < n; j++) {
            vec known = transposed ? rows[j] /= lu[j * n + j] : rows[j];
            for (int64_t i = j + 1; i < n; i++) rows[i] -= known * MATRIX_AT(factors, i, j);
        }
        for (int64_t j = n - 1; j >= 0; j--) {
            vec known = transposed ? rows[j] : (rows[j] /= lu[j * n + j]);
            for (int64_t i = j - 1; i >= 0; i--) rows[i] -= known * MATRIX_AT(factors, i, j);
        }
        if (transposed) swap_by_pivots(n, rows, pivots, 1);
        for (int64_t i = 0; i < n; i++) vec_store_strided(&MATRIX_AT(x, i, c), x.column_step, rows[i], live);
    }
}
