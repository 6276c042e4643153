/* This runtime gives the kernels below their memory and threads, and lets Python call them.

   A kernel has no effect until it returns DONE. If it declines, the call gives None, and the module runs its
   Python lines instead. Python's headers are not needed: the module supplies the addresses that are used. */

#include <fenv.h>
#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#ifdef _WIN32
#define HAS_THREADS 0
#define EXPORTED __declspec(dllexport)
#define SET_JUMP setjmp
#define LONG_JUMP longjmp
#else
#include <pthread.h>
#include <sched.h>
#include <sys/types.h>
#define HAS_THREADS 1
#define EXPORTED __attribute__((visibility("default")))
#define SET_JUMP _setjmp /* It leaves the signal mask alone, which saves a system call. */
#define LONG_JUMP _longjmp
#endif

/* Under AddressSanitizer no buffer has room to spare, so that every overrun is seen. */
#ifdef __has_feature
#if __has_feature(address_sanitizer)
#define EXACT_BUFFERS 1
#endif
#endif
#if defined(__SANITIZE_ADDRESS__) || defined(EXACT_BUFFERS)
#include <sanitizer/asan_interface.h>
#define EXACT_BUFFERS 1
#else
#define EXACT_BUFFERS 0
#define ASAN_POISON_MEMORY_REGION(start, bytes)
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes)
#endif

#define IF_USED static __attribute__((unused))
#define OUT_OF_LINE static __attribute__((unused, noinline))

/* ---- What kernels are made of ---- */

#define MAX_RANK 8

/* A kernel returns one of the first three. PYTHON_RAISED means that an exception is set. */
enum { DONE, DECLINED, FOUND_NAN, OUT_OF_MEMORY, PYTHON_RAISED };

/* Work is counted in units of about a nanosecond. */
enum {
    FIRST_PATIENCE = 50000,   /* A shorter call keeps the GIL. */
    LATER_PATIENCE = 2000000, /* Between two looks at the clock. */
    SIGNAL_PERIOD = 20000000, /* Between two looks for Ctrl-C. */
    PART_WORK = 50000,        /* The least that is worth handing to another thread. */
    SHARED_WORK = 200000      /* The least that is worth starting threads for. */
};

typedef union { double real; int64_t whole; void *array; } slot;
typedef struct { void *data; int64_t shape[MAX_RANK]; slot own[2]; } operand; /* C-contiguous. */
typedef struct workspace workspace;
typedef int kernel_function(workspace *w, const operand *in, operand *out);
typedef struct { const char *name; kernel_function *function; const char *signature; } kernel_entry;
typedef int loop_function(const slot *given, int64_t from, int64_t to);
typedef struct { int position; int64_t items; } partial_sum;

#define REQUIRE(test) do { if (__builtin_expect(!(test), 0)) return DECLINED; } while (0)
#define SPEND(work) do { if (__builtin_expect((patience -= (work)) < 0, 0)) patience = attend(w); } while (0)

/* These are SciPy's routines, or NULL without it. */
IF_USED struct { void *dgemm, *dgetrf, *dgetrs, *dtrsm, *dpotrf; } blas;

typedef struct py_object py_object;

/* The module fills this in, in this order. */
static struct {
    void (*Py_IncRef)(py_object *);
    void (*Py_DecRef)(py_object *);
    py_object *(*PyBool_FromLong)(long);
    int (*PyErr_CheckSignals)(void);
    py_object *(*PyErr_NoMemory)(void);
    void (*PyEval_RestoreThread)(void *);
    void *(*PyEval_SaveThread)(void);
    double (*PyFloat_AsDouble)(py_object *);
    py_object *(*PyFloat_FromDouble)(double);
    long long (*PyLong_AsLongLongAndOverflow)(py_object *, int *);
    void *(*PyLong_AsVoidPtr)(py_object *);
    py_object *(*PyLong_FromLongLong)(long long);
    py_object *(*PyObject_CallFunction)(py_object *, const char *, ...);
    int (*PyObject_SetItem)(py_object *, py_object *, py_object *);
    py_object *(*PySequence_GetItem)(py_object *, intptr_t);
    intptr_t (*PySequence_Size)(py_object *);
    py_object *(*PyTuple_GetItem)(py_object *, intptr_t);
    py_object *(*PyTuple_New)(intptr_t);
    int (*PyTuple_SetItem)(py_object *, intptr_t, py_object *);
    py_object *(*PyArray_Scalar)(void *, py_object *, py_object *);
    py_object *(*PyArray_NewFromDescr)(py_object *, py_object *, int, const int64_t *, void *, void *, int, void *);
    py_object *none, *ellipsis, *float_type, *list_type, *tuple_type, *array_type;
    intptr_t header_bytes; /* Every object starts with a header, whose last field is its type. */
} python_api;

typedef struct { char *data; size_t bytes; } memory_block;
typedef struct { memory_block *blocks; int count; } block_list;

/* A job is work in numbered parts, which any thread may take. */
typedef struct shared_job {
    int (*run_part)(struct shared_job *, workspace *, int64_t part);
    int64_t next, end, stride;
    int running, flags;
} shared_job;

/* A workspace holds all that one thread needs during a call. Its memory is kept for the next call. */
struct workspace {
    int64_t patience;
    slot *tape, *tape_end;
    size_t tape_slots, bytes_held;
    block_list buffers, chunks;
    int chunks_used;
    char *chunk_top, *chunk_end;
    int flags;         /* The floating-point exceptions so far. */
    int jump_outcome;
    jmp_buf jump;
    workspace *leader; /* That of the thread that Python called, which may be this one. */
    workspace *helper; /* The leader's helpers form a list. */

    /* Only the leader's are used. */
    void *thread_state; /* Set while the GIL is released. */
    int64_t last_look;
    int has_raised;
    int stop_outcome; /* Anything but DONE tells every thread to give up. */
    int64_t (*shared_attend)(workspace *); /* Kernels reach these two functions of the shared build. */
    int (*shared_run_loop)(workspace *, loop_function *, const slot *, int, int64_t, int64_t, int64_t,
                           const partial_sum *, int);
    py_object *count_threads;
    int threads, hired; /* `threads` is zero until it is needed. */
    shared_job *job;
#if HAS_THREADS
    int is_closing;
    unsigned news;
    pthread_mutex_t lock;
    pthread_cond_t has_news;
    pthread_t thread; /* A helper's own. */
#endif
};

/* ---- Memory ---- */

#define MOST_ITEMS 1e15
enum { CHUNK_BYTES = 1 << 20, MOST_BYTES_KEPT = 512 << 20, IDLE_WORKSPACES = 8 };
enum { TEMPORARY_BUFFER, PARTS_BUFFER, FIRST_SCRATCH_BUFFER };

OUT_OF_LINE __attribute__((noreturn)) void leave_kernel(workspace *w, int outcome)
{
    w->jump_outcome = outcome;
    LONG_JUMP(w->jump, 1);
}

#ifdef _WIN32
#define allocate_aligned(bytes) _aligned_malloc((bytes) + 1, 64)
#define free_aligned _aligned_free
#else
IF_USED void *allocate_aligned(size_t bytes)
{
    void *data;
    return posix_memalign(&data, 64, bytes ? bytes : 1) ? NULL : data;
}
#define free_aligned free
#endif

/* Returns the block of that number, with room for that many items of 8 bytes. */
OUT_OF_LINE void *reserve_block(workspace *w, block_list *list, int number, double items)
{
    if (items < 0) leave_kernel(w, DECLINED);
    if (!(items < MOST_ITEMS)) leave_kernel(w, OUT_OF_MEMORY);
    if (number >= list->count) {
        int count = 2 * number + 8;
        memory_block *blocks = realloc(list->blocks, count * sizeof *blocks);
        if (!blocks) leave_kernel(w, OUT_OF_MEMORY);
        memset(blocks + list->count, 0, (count - list->count) * sizeof *blocks);
        list->blocks = blocks;
        list->count = count;
    }
    memory_block *block = &list->blocks[number];
    size_t bytes = 8 * (size_t)(int64_t)items;
    if (EXACT_BUFFERS || !block->data || bytes > block->bytes) {
        free_aligned(block->data);
        block->data = allocate_aligned(bytes);
        w->bytes_held += bytes - block->bytes;
        block->bytes = bytes;
        if (!block->data) leave_kernel(w, OUT_OF_MEMORY);
    }
    return block->data;
}

/* Returns a buffer that is aligned to 64 bytes. What it held before is not kept. */
IF_USED void *scratch(workspace *w, int number, double items)
{
    return reserve_block(w, &w->buffers, FIRST_SCRATCH_BUFFER + number, items);
}

/* Returns a buffer that is valid until the next call of this function. */
IF_USED void *temporary(workspace *w, int64_t items)
{
    return reserve_block(w, &w->buffers, TEMPORARY_BUFFER, (double)items);
}

/* Returns memory that stays where it is until the kernel ends. */
OUT_OF_LINE void *keep(workspace *w, double items)
{
    if (EXACT_BUFFERS || !(items >= 0 && items <= CHUNK_BYTES / 32))
        return reserve_block(w, &w->chunks, w->chunks_used++, items);
    int64_t bytes = 8 * (int64_t)items;
    int64_t padding = -(uintptr_t)w->chunk_top & (bytes < 256 ? 15 : 63);
    if (padding + bytes >= w->chunk_end - w->chunk_top) {
        w->chunk_top = reserve_block(w, &w->chunks, w->chunks_used++, CHUNK_BYTES / 8);
        w->chunk_end = w->chunk_top + CHUNK_BYTES;
        padding = 0;
    }
    w->chunk_top += padding + bytes;
    return w->chunk_top - bytes;
}

OUT_OF_LINE slot *grow_tape(workspace *w, slot *top, int64_t count)
{
    if (count > (int64_t)MOST_ITEMS) leave_kernel(w, OUT_OF_MEMORY);
    size_t used = top - w->tape, needed = used + count;
    if (!w->tape || needed > w->tape_slots) {
        size_t slots = needed + used / 2 + 1024;
        slot *tape = realloc(w->tape, slots * sizeof(slot));
        if (!tape) leave_kernel(w, OUT_OF_MEMORY);
        w->bytes_held += (slots - w->tape_slots) * sizeof(slot);
        w->tape = tape;
        w->tape_slots = slots;
        ASAN_POISON_MEMORY_REGION(tape + needed, (slots - needed) * sizeof(slot));
    }
    ASAN_UNPOISON_MEMORY_REGION(w->tape + used, count * sizeof(slot));
    w->tape_end = w->tape + (EXACT_BUFFERS ? needed : w->tape_slots);
    return w->tape + used;
}

/* Returns the bottom of the tape, which is a stack that may move as it grows. */
static inline slot *tape_start(workspace *w)
{
    return w->tape ? w->tape : grow_tape(w, NULL, 0);
}

/* Makes room for `count` slots above `top`, and returns where the top now is. */
static inline slot *tape_room(workspace *w, slot *top, int64_t count)
{
    return __builtin_expect(count <= w->tape_end - top, 1) ? top : grow_tape(w, top, count);
}

OUT_OF_LINE void free_blocks(block_list *list)
{
    for (int i = 0; i < list->count; i++) free_aligned(list->blocks[i].data);
    free(list->blocks);
}

OUT_OF_LINE void free_workspace(workspace *w)
{
    while (w) {
        workspace *helper = w->helper;
        free_blocks(&w->buffers);
        free_blocks(&w->chunks);
        free(w->tape);
        free(w);
        w = helper;
    }
}

static workspace *take_workspace(workspace **idle)
{
    for (int i = 0; i < IDLE_WORKSPACES; i++) {
        workspace *w = __atomic_exchange_n(&idle[i], NULL, __ATOMIC_ACQUIRE);
        if (w) return w;
    }
    return calloc(1, sizeof(workspace));
}

/* Each further idle workspace, left by calls that overlapped, may keep half as much as the one before. */
static void return_workspace(workspace **idle, workspace *w)
{
    size_t bytes = 0;
    for (workspace *each = w; each; each = each->helper) bytes += each->bytes_held;
    for (int i = 0; !EXACT_BUFFERS && i < IDLE_WORKSPACES && bytes <= (size_t)MOST_BYTES_KEPT >> i; i++) {
        workspace *vacant = NULL;
        if (__atomic_compare_exchange_n(&idle[i], &vacant, w, 0, __ATOMIC_RELEASE, __ATOMIC_RELAXED)) return;
    }
    free_workspace(w);
}

/* ---- The GIL, Ctrl-C and floating-point exceptions ---- */

OUT_OF_LINE int64_t clock_nanoseconds(void)
{
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return now.tv_sec * (int64_t)1000000000 + now.tv_nsec;
}

/* Returns the exceptions that this thread has met since the last call. */
OUT_OF_LINE int take_flags(void)
{
    int flags = fetestexcept(FE_INVALID | FE_OVERFLOW | FE_DIVBYZERO | FE_UNDERFLOW);
    if (flags) feclearexcept(flags);
    return flags;
}

/* Gets ready to run Python code, which may clear the flags. */
OUT_OF_LINE void hold_gil(workspace *w)
{
    w->flags |= take_flags();
    if (w->thread_state) python_api.PyEval_RestoreThread(w->thread_state);
    w->thread_state = NULL;
}

/* Returns DONE, or why this thread should give up. The leader also lets go of the GIL, and runs signal handlers. */
OUT_OF_LINE int reason_to_stop(workspace *w)
{
    if (w == w->leader && !w->has_raised) {
        int64_t now = clock_nanoseconds();
        if (w->thread_state && (uint64_t)(now - w->last_look) >= SIGNAL_PERIOD) {
            hold_gil(w);
            w->has_raised = python_api.PyErr_CheckSignals();
            take_flags();
            now = clock_nanoseconds();
        }
        if (!w->thread_state) {
            w->thread_state = python_api.PyEval_SaveThread();
            w->last_look = now;
        }
    }
    if (w->has_raised) __atomic_store_n(&w->stop_outcome, PYTHON_RAISED, __ATOMIC_RELAXED);
    return __atomic_load_n(&w->leader->stop_outcome, __ATOMIC_RELAXED);
}

/* Leaves the kernel if it has been interrupted, and otherwise returns how much more work it may do. */
OUT_OF_LINE int64_t attend(workspace *w)
{
    int outcome = reason_to_stop(w);
    if (outcome != DONE) leave_kernel(w, outcome);
    return LATER_PATIENCE;
}

/* Returns the natural number that a Python function answers, or -1 if it raises. The GIL must be held. */
OUT_OF_LINE int64_t ask_python(py_object *function, int argument)
{
    py_object *answer = python_api.PyObject_CallFunction(function, "i", argument);
    if (!answer) return -1;
    int64_t number = (intptr_t)python_api.PyLong_AsVoidPtr(answer);
    python_api.Py_DecRef(answer);
    return number;
}

/* ---- Threads. They last for one call only, so a fork never finds a pool to break. ---- */

#if HAS_THREADS
static void announce_news(workspace *leader)
{
    __atomic_fetch_add(&leader->news, 1, __ATOMIC_RELAXED);
    pthread_cond_broadcast(&leader->has_news);
}

/* Waits a while for news, with the lock held before and after. It spins first, since waking up is slow. */
OUT_OF_LINE void await_news(workspace *w)
{
    workspace *leader = w->leader;
    unsigned seen = leader->news;
    pthread_mutex_unlock(&leader->lock);
    for (int i = 0; i < 200 && __atomic_load_n(&leader->news, __ATOMIC_RELAXED) == seen; i++) sched_yield();
    reason_to_stop(w);
    int64_t end = clock_nanoseconds() + SIGNAL_PERIOD;
    struct timespec deadline = {end / 1000000000, end % 1000000000};
    pthread_mutex_lock(&leader->lock);
    if (leader->news == seen) pthread_cond_timedwait(&leader->has_news, &leader->lock, &deadline);
}

/* Runs parts of the job until none is left, with the lock held before and after. */
OUT_OF_LINE void take_parts(workspace *w)
{
    workspace *leader = w->leader;
    shared_job *job = leader->job;
    while (job && job->next < job->end) {
        int64_t part = job->next;
        job->next += job->stride;
        job->running++;
        pthread_mutex_unlock(&leader->lock);
        int outcome = reason_to_stop(w);
        if (outcome == DONE) outcome = job->run_part(job, w, part);
        pthread_mutex_lock(&leader->lock);
        job->flags |= take_flags();
        if (outcome != DONE) {
            __atomic_store_n(&leader->stop_outcome, outcome, __ATOMIC_RELAXED);
            job->next = job->end;
        }
        if (--job->running == 0) announce_news(leader);
    }
}

static void *help_leader(void *own_workspace)
{
    workspace *w = own_workspace, *leader = w->leader;
    pthread_mutex_lock(&leader->lock);
    while (!leader->is_closing) {
        take_parts(w);
        await_news(w);
    }
    pthread_mutex_unlock(&leader->lock);
    return NULL;
}

/* Starts helpers until there is a thread for each part or core. If the system refuses one, fewer will do. */
static void hire_helpers(workspace *w, int64_t parts)
{
    if (!w->threads) {
        hold_gil(w);
        w->threads = (int)ask_python(w->count_threads, 0);
        w->has_raised = w->threads < 0;
        take_flags();
    }
    workspace *last = w;
    for (int i = 0; i < w->hired; i++) last = last->helper;
    while (w->hired + 1 < w->threads && w->hired + 1 < parts) {
        if (!last->helper) last->helper = calloc(1, sizeof(workspace));
        last = last->helper;
        if (!last) return;
        if (!w->hired) {
            w->is_closing = 0;
            w->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
            w->has_news = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
        }
        last->leader = w;
        if (pthread_create(&last->thread, NULL, help_leader, last)) return;
        w->hired++;
    }
}

OUT_OF_LINE void dismiss_helpers(workspace *w)
{
    pthread_mutex_lock(&w->lock);
    w->is_closing = 1;
    announce_news(w);
    pthread_mutex_unlock(&w->lock);
    for (workspace *each = w->helper; w->hired; each = each->helper, w->hired--) pthread_join(each->thread, NULL);
    pthread_cond_destroy(&w->has_news);
    pthread_mutex_destroy(&w->lock);
}
#else
#define dismiss_helpers(w) ((void)0)
#endif

/* Runs all parts of a job, on several threads unless this one is itself running a part of another. */
OUT_OF_LINE int share_out(workspace *w, shared_job *job)
{
    int outcome = DONE;
#if HAS_THREADS
    int may_share = w == w->leader && !w->job && job->next + job->stride < job->end;
    if (may_share) hire_helpers(w, (job->end - job->next + job->stride - 1) / job->stride);
    if (may_share && w->hired) {
        pthread_mutex_lock(&w->lock);
        w->job = job;
        announce_news(w);
        take_parts(w);
        while (job->running) await_news(w);
        w->job = NULL;
        outcome = __atomic_exchange_n(&w->stop_outcome, DONE, __ATOMIC_RELAXED);
        pthread_mutex_unlock(&w->lock);
        w->flags |= job->flags;
        return w->has_raised ? PYTHON_RAISED : outcome;
    }
#endif
    for (; outcome == DONE && job->next < job->end; job->next += job->stride) {
        outcome = reason_to_stop(w);
        if (outcome == DONE) outcome = job->run_part(job, w, job->next);
    }
    return outcome;
}

/* ---- Loops whose rows are independent ---- */

enum { MOST_PARTS = 64, MOST_PARTIAL_ITEMS = 4 << 20 };

typedef struct {
    shared_job job;
    loop_function *loop;
    const slot *given;
    const partial_sum *sums;
    int count, sum_count;
    int64_t rows, parts, slices;
    double *partials; /* Each part has `partial_items` of these. */
    int64_t partial_items;
} split_loop;

/* Returns the first row of a piece: a multiple of 8, unless the pieces are shorter than that. */
OUT_OF_LINE int64_t first_row_of(int64_t piece, int64_t pieces, int64_t rows)
{
    int64_t row = rows / pieces * piece + rows % pieces * piece / pieces;
    return piece < pieces && rows / pieces >= 8 ? row & -8 : row;
}

/* Copies of sums fill whole cache lines, so that no two threads write to one. */
IF_USED int64_t padded_items(const partial_sum *sum)
{
    return (sum->items + 7) & -8;
}

/* A long part goes in slices, between which it can be interrupted. */
IF_USED int run_part_of_loop(shared_job *job, workspace *w, int64_t part)
{
    split_loop *split = (split_loop *)job;
    slot given[split->count + 1];
    for (int i = 0; i < split->count; i++) given[i] = split->given[i];
    if (split->partials) {
        double *partial = split->partials + part * split->partial_items;
        ASAN_UNPOISON_MEMORY_REGION(partial, split->partial_items * sizeof(double));
        memset(partial, 0, split->partial_items * sizeof(double));
        for (const partial_sum *sum = split->sums; sum < split->sums + split->sum_count; sum++) {
            given[sum->position].array = partial;
            ASAN_POISON_MEMORY_REGION(partial + sum->items, (padded_items(sum) - sum->items) * sizeof(double));
            partial += padded_items(sum);
        }
    }
    int64_t start = first_row_of(part, split->parts, split->rows);
    int64_t rows = first_row_of(part + 1, split->parts, split->rows) - start;
    int64_t slices = split->slices < rows ? split->slices : rows;
    int outcome = DONE;
    for (int64_t slice = 0; slice < slices && outcome == DONE; slice++) {
        int64_t from = start + first_row_of(slice, slices, rows), to = start + first_row_of(slice + 1, slices, rows);
        outcome = split->loop(given, from, to);
        if (outcome == DONE && slice + 1 < slices) outcome = reason_to_stop(w);
    }
    return outcome;
}

/* Returns a power of two that depends on the sizes alone, so that rounding is the same on any machine. */
IF_USED int64_t count_parts(int64_t rows, int64_t work, int64_t halo, int64_t partial_items)
{
    int64_t parts = MOST_PARTS;
    for (; parts > 1; parts /= 2) {
        int64_t each = rows / parts, shortest = each < 8 ? each : each & -8;
        int has_rows = shortest >= (parts > 8 ? 8 : 1) && shortest / 2 >= halo;
        int pays = work / parts >= PART_WORK && work / parts / 16 >= partial_items;
        int fits = parts == 2 || partial_items <= MOST_PARTIAL_ITEMS / parts;
        if (has_rows && pays && fits) break;
    }
    return parts;
}

IF_USED void add_partial_sums(const split_loop *split)
{
    const double *partial = split->partials;
    for (int64_t part = 0; part < split->parts; part++) {
        for (const partial_sum *sum = split->sums; sum < split->sums + split->sum_count; sum++) {
            double *total = split->given[sum->position].array;
            for (int64_t i = 0; i < sum->items; i++) total[i] += partial[i];
            partial += padded_items(sum);
        }
    }
}

/* Runs loop(given, 0, rows), in parts and on all cores if `work` is large. A part may write `halo` rows into
   its neighbours'. The loop only adds to the arrays that `sums` names: each part gets zeroed copies of them. */
OUT_OF_LINE int run_loop(workspace *w, loop_function *loop, const slot *given, int count, int64_t rows,
                         int64_t work, int64_t halo, const partial_sum *sums, int sum_count)
{
    if (work < SHARED_WORK || rows < 2) {
        if ((w->patience -= work) < 0) w->patience = attend(w);
        return loop(given, 0, rows);
    }
    split_loop split = {.loop = loop, .given = given, .sums = sums, .count = count, .sum_count = sum_count};
    for (int i = 0; i < sum_count; i++) split.partial_items += padded_items(&sums[i]);
    split.rows = rows;
    split.parts = count_parts(rows, work, halo, split.partial_items);
    split.slices = work / split.parts / SIGNAL_PERIOD + 1;
    if (split.slices > INT32_MAX) split.slices = INT32_MAX;
    if (split.parts > 1 && sum_count)
        split.partials = reserve_block(w, &w->buffers, PARTS_BUFFER, (double)split.parts * split.partial_items);
    int outcome = DONE, rounds = halo > 0 ? 2 : 1; /* Neighbours never run together: even parts go first. */
    for (int first = 0; first < rounds && outcome == DONE; first++) {
        split.job = (shared_job){.run_part = run_part_of_loop, .next = first, .end = split.parts, .stride = rounds};
        outcome = share_out(w, &split.job);
    }
    if (outcome != DONE && outcome != DECLINED) leave_kernel(w, outcome);
    if (outcome == DONE && split.partials) add_partial_sums(&split);
    return outcome;
}

/* ---- Calls from Python. These are the same for all kernels, so a module builds them apart, and only once. ---- */

#ifdef KERNELS_ONLY
#define CALLING_EXPORTS NULL, NULL
/* The threads are built only once too: they would take longer to compile than most kernels do. */
#define attend(w) (w)->leader->shared_attend(w)
#define run_loop(w, ...) (w)->leader->shared_run_loop(w, __VA_ARGS__)
#else
#define CALLING_EXPORTS &kernel_method, (void *)free_workspace

enum { MAKE_ARRAY, MAKE_FLOAT, MAKE_INT, MAKE_BOOL, MAKE_NUMPY_SCALAR };

/* A port says how one input or output passes between Python and a kernel. The module makes these. */
typedef struct {
    py_object *scalar_types[2]; /* Inputs of these types are read as they are, */
    py_object *ready_dtype;     /* and so are contiguous arrays of this dtype. */
    py_object *stored_dtype;
    py_object *convert; /* For any other input, it gives an array as stored, or None. For an output, the reverse. */
    int rank, item_bytes, is_whole, takes_floats; /* The last is for a list or tuple of them. */
    int is_stacked;                               /* It has a first axis, beyond `rank`, for many points. */
    int making, place;                            /* An output is copied into the input at `place`, unless -1. */
} kernel_port;

/* A binding joins a kernel to one Python function. The module makes these too. */
typedef struct {
    kernel_function *function;
    const kernel_port *inputs, *outputs;
    const int *structure; /* In prefix order: an output's position, -1 for None, -2 - n for a tuple of n. */
    workspace **idle;
    py_object *count_threads, *find_careful;
    py_object *minds_flags;  /* Unless NULL, it says whether NumPy would raise for these exceptions. */
    py_object *allows_change; /* Unless NULL, it says whether these arguments can be changed by copying. */
    int64_t completed, declined;
    int input_count, output_count;
} kernel_binding;

/* NumPy's ABI fixes these fields, which follow the header of an array. */
typedef struct { char *data; int rank; int64_t *shape, *strides; py_object *base, *dtype; int flags; } array_fields;
enum { CONTIGUOUS_AND_ALIGNED = 0x101 };

/* An argument or result is held with its data, and the bytes from one point's to the next's. */
typedef struct { py_object *owned; char *data; int64_t step; } held_value;

typedef struct {
    shared_job job;
    const kernel_binding *binding;
    kernel_function *function;
    operand *in, *out; /* Those of the first point. */
    held_value *arguments, *results;
    int64_t points, points_done, points_in_part;
} kernel_call;

static inline array_fields *fields_of(py_object *array)
{
    return (array_fields *)((char *)array + python_api.header_bytes);
}

static inline py_object *type_of_object(py_object *value)
{
    return ((py_object **)fields_of(value))[-1];
}

OUT_OF_LINE int64_t bytes_of_operand(const kernel_port *port, const operand *value)
{
    int64_t bytes = port->item_bytes;
    for (int axis = 0; axis < port->rank; axis++) bytes *= value->shape[axis];
    return bytes;
}

OUT_OF_LINE py_object *new_stored_array(const kernel_port *port, const int64_t *shape)
{
    python_api.Py_IncRef(port->stored_dtype);
    int rank = port->rank + port->is_stacked;
    return python_api.PyArray_NewFromDescr(python_api.array_type, port->stored_dtype, rank, shape, NULL, NULL, 0, NULL);
}

/* Returns a new array as the kernel needs it, or None, or NULL after an exception. */
OUT_OF_LINE py_object *converted_input(const kernel_port *port, py_object *value)
{
    py_object *type = type_of_object(value);
    int is_sequence = type == python_api.list_type || type == python_api.tuple_type;
    int64_t length = port->takes_floats && is_sequence ? python_api.PySequence_Size(value) : 0;
    if (length) {
        py_object *array = new_stored_array(port, &length);
        int is_float = 1;
        for (int64_t i = 0; array && is_float && i < length; i++) {
            py_object *item = python_api.PySequence_GetItem(value, i);
            is_float = item && type_of_object(item) == python_api.float_type;
            if (is_float) ((double *)fields_of(array)->data)[i] = python_api.PyFloat_AsDouble(item);
            if (!item) python_api.Py_DecRef(array), array = NULL;
            python_api.Py_DecRef(item);
        }
        if (!array || is_float) return array;
        python_api.Py_DecRef(array);
    }
    return python_api.PyObject_CallFunction(port->convert, "(O)", value);
}

static inline int read_input(kernel_call *call, int position, py_object *value)
{
    const kernel_port *port = &call->binding->inputs[position];
    operand *in = &call->in[position];
    held_value *held = &call->arguments[position];
    py_object *type = type_of_object(value);
    in->data = in->own;
    if (type == port->scalar_types[0] || type == port->scalar_types[1]) {
        if (!port->is_whole) {
            in->own->real = *(double *)fields_of(value); /* Both kinds of float hold it right after the header. */
            return DONE;
        }
        int overflow;
        int64_t whole = in->own->whole = python_api.PyLong_AsLongLongAndOverflow(value, &overflow);
        if (!overflow && whole <= (int64_t)1 << 53 && whole >= -((int64_t)1 << 53)) return DONE;
    }
    array_fields *array = fields_of(value);
    if (type != python_api.array_type || array->dtype != port->ready_dtype
        || array->rank != port->rank + port->is_stacked || ~array->flags & CONTIGUOUS_AND_ALIGNED) {
        held->owned = converted_input(port, value);
        if (!held->owned) return PYTHON_RAISED;
        REQUIRE(held->owned != python_api.none);
        array = fields_of(held->owned);
    }
    for (int axis = 0; axis < port->rank; axis++) in->shape[axis] = array->shape[port->is_stacked + axis];
    if (port->is_stacked) {
        REQUIRE(array->shape[0] > 0 && (!call->points || call->points == array->shape[0]));
        call->points = array->shape[0];
        held->data = array->data;
        held->step = bytes_of_operand(port, in);
    }
    if (port->rank) in->data = array->data;
    else memcpy(in->own, array->data, port->item_bytes);
    return DONE;
}

OUT_OF_LINE int run_kernel(const kernel_call *call, workspace *w, const operand *in, operand *out)
{
    for (int i = 0; i < call->binding->output_count; i++) out[i].data = out[i].own;
    w->patience = FIRST_PATIENCE;
    w->chunks_used = 0;
    w->chunk_top = w->chunk_end = NULL;
    if (SET_JUMP(w->jump)) return w->jump_outcome;
    return call->function(w, in, out);
}

/* Returns the object for an output. If that is stacked, only its first point is filled in. */
static py_object *new_result(const kernel_call *call, int position)
{
    const kernel_port *port = &call->binding->outputs[position];
    const operand *out = &call->out[position];
    switch (port->making) {
    case MAKE_FLOAT: return python_api.PyFloat_FromDouble(*(double *)out->data);
    case MAKE_INT: return python_api.PyLong_FromLongLong(*(int64_t *)out->data);
    case MAKE_BOOL: return python_api.PyBool_FromLong(*(int64_t *)out->data != 0);
    case MAKE_NUMPY_SCALAR: return python_api.PyArray_Scalar(out->data, port->stored_dtype, NULL);
    }
    int64_t shape[1 + MAX_RANK];
    shape[0] = call->points;
    memcpy(shape + 1, out->shape, sizeof out->shape);
    py_object *array = new_stored_array(port, shape + !port->is_stacked);
    if (array) {
        held_value *held = &call->results[position];
        held->data = fields_of(array)->data;
        held->step = bytes_of_operand(port, out);
        if (held->step) memcpy(held->data, out->data, held->step);
    }
    return array;
}

OUT_OF_LINE int run_points(shared_job *job, workspace *w, int64_t part)
{
    const kernel_call *call = (kernel_call *)job;
    const kernel_binding *binding = call->binding;
    operand in[binding->input_count + 1], out[binding->output_count + 1];
    memcpy(in, call->in, binding->input_count * sizeof(operand));
    int64_t point = call->points_done + part * call->points_in_part, end = point + call->points_in_part;
    for (; point < end && point < call->points; point++) {
        for (int i = 0; i < binding->input_count; i++) {
            const held_value *held = &call->arguments[i];
            if (!held->step) continue;
            char *data = held->data + point * held->step;
            in[i].data = binding->inputs[i].rank ? data : memcpy(in[i].own, data, held->step);
        }
        int outcome = run_kernel(call, w, in, out);
        if (outcome != DONE) return outcome;
        for (int i = 0; i < binding->output_count; i++) {
            const held_value *held = &call->results[i];
            for (int axis = 0; axis < binding->outputs[i].rank; axis++)
                REQUIRE(out[i].shape[axis] == call->out[i].shape[axis]);
            if (held->step) memcpy(held->data + point * held->step, out[i].data, held->step);
        }
    }
    return DONE;
}

/* Times ever more points on this thread, until it is clear that the rest are worth sharing out. */
OUT_OF_LINE int run_later_points(kernel_call *call, workspace *w, int64_t started)
{
    for (call->points_done = 1; call->points_done < call->points; call->points_done *= 4) {
        int64_t spent = clock_nanoseconds() - started, left = call->points - call->points_done;
        if (spent > PART_WORK && left > SHARED_WORK * call->points_done / spent) {
            call->points_in_part = PART_WORK * call->points_done / spent + 1;
            int64_t parts = (left - 1) / call->points_in_part + 1;
            call->job = (shared_job){.run_part = run_points, .end = parts, .stride = 1};
            return share_out(w, &call->job);
        }
        call->points_in_part = 3 * call->points_done;
        int outcome = run_points(&call->job, w, 0);
        if (outcome != DONE) return outcome;
    }
    return DONE;
}

/* Runs the kernel at every point, and makes its results. The GIL is held before and after. */
static int compute_results(kernel_call *call, workspace *w)
{
    int64_t started = call->points > 1 ? clock_nanoseconds() : 0;
    take_flags();
    w->leader = w;
    w->shared_attend = attend;
    w->shared_run_loop = run_loop;
    w->flags = w->has_raised = w->threads = 0;
    w->stop_outcome = DONE;
    w->count_threads = call->binding->count_threads;
    int outcome = run_kernel(call, w, call->in, call->out);
    hold_gil(w);
    for (int i = 0; outcome == DONE && i < call->binding->output_count; i++) {
        python_api.Py_DecRef(call->results[i].owned); /* That of an attempt which found a NaN. */
        call->results[i].owned = new_result(call, i);
        if (!call->results[i].owned) outcome = PYTHON_RAISED;
    }
    if (outcome == DONE && call->points > 1) {
        outcome = run_later_points(call, w, started);
        hold_gil(w);
    }
    if (w->hired) dismiss_helpers(w);
    return outcome;
}

/* Computes the results, a second time with the careful build if need be, unless NumPy would have raised. */
static int compute_as_numpy_would(kernel_call *call)
{
    const kernel_binding *binding = call->binding;
    for (call->function = binding->function;;) {
        workspace *w = take_workspace(binding->idle);
        if (!w) return OUT_OF_MEMORY;
        int outcome = compute_results(call, w), flags = w->flags;
        if (outcome == OUT_OF_MEMORY) free_workspace(w);
        else return_workspace(binding->idle, w);
        if (outcome == DONE && flags && binding->minds_flags) {
            int named = (flags & FE_INVALID ? 1 : 0) + (flags & FE_OVERFLOW ? 2 : 0) + (flags & FE_DIVBYZERO ? 4 : 0);
            named += flags & FE_UNDERFLOW ? 8 : 0;
            int64_t minds = ask_python(binding->minds_flags, named);
            return minds < 0 ? PYTHON_RAISED : minds ? DECLINED : DONE;
        }
        if (outcome != FOUND_NAN) return outcome;
        intptr_t careful = ask_python(binding->find_careful, 0);
        if (careful < 0) return PYTHON_RAISED;
        REQUIRE(careful && (kernel_function *)careful != call->function);
        call->function = (kernel_function *)careful;
    }
}

/* Turns what a Python function gave into an outcome. None declines. */
OUT_OF_LINE int outcome_of_answer(py_object *answer)
{
    return !answer ? PYTHON_RAISED : answer == python_api.none ? DECLINED : DONE;
}

OUT_OF_LINE int check_changed_inputs(const kernel_binding *binding, py_object *const *arguments)
{
    py_object *all = python_api.PyTuple_New(binding->input_count);
    if (!all) return PYTHON_RAISED;
    for (int i = 0; i < binding->input_count; i++) {
        python_api.Py_IncRef(arguments[i]);
        python_api.PyTuple_SetItem(all, i, arguments[i]);
    }
    py_object *answer = python_api.PyObject_CallFunction(binding->allows_change, "(O)", all);
    int outcome = outcome_of_answer(answer);
    python_api.Py_DecRef(answer);
    python_api.Py_DecRef(all);
    return outcome;
}

OUT_OF_LINE py_object *assemble_result(const kernel_call *call, const int **structure)
{
    int code = *(*structure)++;
    if (code >= -1) {
        py_object *result = code < 0 ? python_api.none : call->results[code].owned;
        python_api.Py_IncRef(result);
        return result;
    }
    py_object *tuple = python_api.PyTuple_New(-2 - code);
    for (int i = 0; tuple && i < -2 - code; i++) {
        py_object *item = assemble_result(call, structure);
        if (!item) {
            python_api.Py_DecRef(tuple);
            return NULL;
        }
        python_api.PyTuple_SetItem(tuple, i, item);
    }
    return tuple;
}

/* Takes a call from its arguments to its result. Inputs are changed last, when nothing else can fail. */
static int complete_call(kernel_call *call, py_object *const *arguments, py_object **result)
{
    const kernel_binding *binding = call->binding;
    int outcome = DONE;
    for (int i = 0; outcome == DONE && i < binding->input_count; i++) outcome = read_input(call, i, arguments[i]);
    if (outcome == DONE && binding->allows_change) outcome = check_changed_inputs(binding, arguments);
    if (outcome == DONE) outcome = compute_as_numpy_would(call);
    for (int i = 0; outcome == DONE && i < binding->output_count; i++) {
        const kernel_port *port = &binding->outputs[i];
        if (port->place >= 0)
            REQUIRE(!memcmp(call->out[i].shape, call->in[port->place].shape, port->rank * sizeof(int64_t)));
        if (port->convert) {
            py_object *stored = call->results[i].owned;
            call->results[i].owned = python_api.PyObject_CallFunction(port->convert, "(O)", stored);
            python_api.Py_DecRef(stored);
            outcome = outcome_of_answer(call->results[i].owned);
        }
    }
    if (outcome != DONE) return outcome;
    const int *structure = binding->structure;
    *result = assemble_result(call, &structure);
    if (!*result) return PYTHON_RAISED;
    for (int i = 0; i < binding->output_count; i++) {
        int place = binding->outputs[i].place;
        if (place >= 0 && python_api.PyObject_SetItem(arguments[place], python_api.ellipsis, call->results[i].owned)) {
            python_api.Py_DecRef(*result);
            return PYTHON_RAISED;
        }
    }
    return DONE;
}

/* This is the built-in function that Python calls. `self` is a tuple that starts with a binding's address. */
static py_object *call_from_python(py_object *self, py_object *const *arguments, intptr_t count)
{
    kernel_binding *binding = python_api.PyLong_AsVoidPtr(python_api.PyTuple_GetItem(self, 0));
    int inputs = binding->input_count, total = inputs + binding->output_count;
    operand operands[total + 1];
    held_value held[total + 1];
    memset(held, 0, sizeof held);
    kernel_call call;
    call.binding = binding;
    call.points = 0;
    call.in = operands;
    call.out = operands + inputs;
    call.arguments = held;
    call.results = held + inputs;
    py_object *result = NULL;
    int outcome = count == inputs ? complete_call(&call, arguments, &result) : DECLINED;
    for (int i = 0; i < total; i++)
        if (held[i].owned) python_api.Py_DecRef(held[i].owned);
    switch (outcome) {
    case DONE: binding->completed++; return result;
    case OUT_OF_MEMORY: return python_api.PyErr_NoMemory();
    case PYTHON_RAISED: return NULL;
    }
    binding->declined++;
    python_api.Py_IncRef(python_api.none);
    return python_api.none;
}

/* This is a PyMethodDef, with the flag METH_FASTCALL. */
static struct { const char *name; void *function; int flags; const char *doc; } kernel_method = {
    "kernel", (void *)call_from_python, 0x80, NULL};
#endif

#ifdef USES_BLAS
#define BLAS_TO_FILL &blas
#else
#define BLAS_TO_FILL NULL
#endif

/* The module finds everything through this one symbol. */
#define EXPORT_KERNELS(table) \
    EXPORTED const void *codelist_exports[] = {table, &python_api, BLAS_TO_FILL, CALLING_EXPORTS};

/* ---- End of the runtime ---- */
