/* The one place that calls OpenBLAS. It comes in three flavours (serial, pthread and OpenMP), and a program
 * may load any of them. So this file finds out which it has, and calls it in the way that is safe for that
 * one. */
#include "ops/gemm/product.h"

#include <matrt/openblas.h>

#ifdef MRT_WITH_OPENBLAS

#include "base/os_library.h"
#include "base/os_sync.h"

#include <cblas.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum {
    /* Each call and each of OpenBLAS's workers holds a slot in a table that has 50 in the smallest builds,
     * and 128 beside at most 64 workers in the usual ones. Overflowing it crashes. */
    MAX_CALLS_IN_FLIGHT = 32,
    MAX_LEADING_DIMENSION = 1 << 27, /* the AVX-512 kernels hold 15 times one in an int */
    TYPICAL_LANES = 8,               /* of its kernels, for an estimate of the work */
    TILE_STEP = 16                   /* a multiple of its kernels' tiles, so that a cut makes no new edge */
};

/* OpenBLAS keeps a product of under 2^18 multiply-adds on its caller, whatever its thread count. */
enum { SMALL_ROWS = 48, SMALL_COLUMNS = 64, SMALL_DEPTH = 80 };

/* What never changes about the copy that was loaded, which may be another flavour than the one linked. */
static struct {
    char config[256], core[32];
    int threading;
    bool narrower_than_cpu, safe_across_fork;
    bool may_overrule_openmp;
    int (*omp_get_max_threads)(void), (*omp_in_parallel)(void);
    void (*omp_set_num_threads)(int); /* NULL unless all three were found */
} library;

/* Every call passes this gate, which limits the calls in flight, and closes while the process forks. */
static struct {
    os_mutex lock;
    os_condition opened, emptied;
    int calls, forks;
} gate = {OS_MUTEX_INIT, OS_CONDITION_INIT, OS_CONDITION_INIT};

static void enter_gate(void) {
    /* A serial build has no lock on its buffers, and gives concurrent callers wrong results. */
    int limit = library.threading == OPENBLAS_SEQUENTIAL ? 1 : MAX_CALLS_IN_FLIGHT;
    mrt_os_lock(&gate.lock);
    while (gate.calls >= limit || gate.forks)
        mrt_os_wait(&gate.opened, &gate.lock);
    gate.calls++;
    mrt_os_unlock(&gate.lock);
}

static void leave_gate(void) {
    mrt_os_lock(&gate.lock);
    gate.calls--;
    if (!gate.forks)
        mrt_os_notify_one(&gate.opened);
    else if (!gate.calls)
        mrt_os_notify_all(&gate.emptied);
    mrt_os_unlock(&gate.lock);
}

/* A fork during a product hangs one side or the other, so it waits for those in flight. OpenBLAS's own
 * handler, which stops its workers, was added earlier and so runs after this one. */
static void before_fork(void) {
    mrt_os_lock(&gate.lock);
    gate.forks++;
    while (gate.calls)
        mrt_os_wait(&gate.emptied, &gate.lock);
}

static void after_fork_in_parent(void) {
    gate.forks--;
    mrt_os_notify_all(&gate.opened);
    mrt_os_unlock(&gate.lock);
}

static void after_fork_in_child(void) {
    gate.forks = 0;
    gate.opened = (os_condition)OS_CONDITION_INIT; /* their waiters stayed in the parent */
    gate.emptied = (os_condition)OS_CONDITION_INIT;
    mrt_os_unlock(&gate.lock);
}

/* A name that is not known counts as narrow, which errs towards the library's own kernels. */
static bool is_narrower_than_cpu(const char *core) {
    static const char *const widest_first[] = {"SapphireRapids", "Cooperlake", "SkylakeX", "Zen", "Haswell"};
    enum { AVX512_CORES = 3 };
    if (!mrt_isa_supported(MRT_ISA_AVX2))
        return false;
    size_t wide_enough = mrt_isa_supported(MRT_ISA_AVX512) ? AVX512_CORES : MRT_COUNT_OF(widest_first);
    for (size_t i = 0; i < wide_enough; i++)
        if (strcasecmp(core, widest_first[i]) == 0)
            return false;
    return true;
}

static void find_openmp(void) {
    os_function get = mrt_os_find_function("omp_get_max_threads");
    os_function set = mrt_os_find_function("omp_set_num_threads");
    os_function in_parallel = mrt_os_find_function("omp_in_parallel");
    if (get && set && in_parallel) {
        library.omp_in_parallel = (int (*)(void))in_parallel;
        library.omp_get_max_threads = (int (*)(void))get;
        library.omp_set_num_threads = (void (*)(int))set;
    }
}

/* From 0.3.34, a count from openblas_set_num_threads beats OpenMP's. An unknown version is taken for new. */
static bool may_overrule_openmp(const char *config) {
    static const char series[] = "OpenBLAS 0.3.";
    enum { FIRST_TO_OVERRULE = 34 };
    if (strncmp(config, series, strlen(series)) != 0)
        return true;
    char *end;
    long release = strtol(config + strlen(series), &end, 10);
    bool is_snapshot = strncmp(end, ".dev", strlen(".dev")) == 0; /* on the way to the next release */
    return release + is_snapshot >= FIRST_TO_OVERRULE;
}

static void inspect_library(void) {
    /* Copied, because OpenBLAS rewrites one static buffer each time that it is asked. */
    snprintf(library.config, sizeof library.config, "%s", openblas_get_config());
    snprintf(library.core, sizeof library.core, "%s", openblas_get_corename());
    library.threading = openblas_get_parallel();
    library.narrower_than_cpu = is_narrower_than_cpu(library.core);
    library.may_overrule_openmp = may_overrule_openmp(library.config);
    if (library.threading == OPENBLAS_OPENMP)
        find_openmp();
    library.safe_across_fork = mrt_os_at_fork(before_fork, after_fork_in_parent, after_fork_in_child);
}

static void inspect_once(void) {
    static os_once once = OS_ONCE_INIT;
    mrt_os_once(&once, inspect_library);
}

typedef enum blas_mode {
    ON_ITS_OWN_THREADS, /* one call for the whole product */
    AS_TILES,           /* one call on each thread of the pool */
    AS_SMALL_BLOCKS     /* the same tiles, each in calls too small for OpenBLAS to share out */
} blas_mode;

/* The OpenMP flavour must never start a team. It cuts the job up before it knows how many threads it will
 * get, and with fewer the parts wait for each other for ever: when the two counts differ, inside a parallel
 * region, and in the child of a fork. The program may change the counts between calls. */
static blas_mode current_mode(void) {
    bool has_threads = openblas_get_num_threads() > 1;
    if (library.threading != OPENBLAS_OPENMP)
        return has_threads ? ON_ITS_OWN_THREADS : AS_TILES;
    if (!library.omp_set_num_threads || library.omp_in_parallel())
        return AS_SMALL_BLOCKS;
    return has_threads && library.may_overrule_openmp ? AS_SMALL_BLOCKS : AS_TILES;
}

static const char *threading_name(void) {
    switch (library.threading) {
    case OPENBLAS_SEQUENTIAL: return "serial";
    case OPENBLAS_OPENMP: return "openmp";
    default: return "pthread";
    }
}

mrt_openblas_info mrt_openblas(void) {
    inspect_once();
    return (mrt_openblas_info){.available = true,
                               .config = library.config,
                               .core = library.core,
                               .threading = threading_name(),
                               .threads = openblas_get_num_threads(),
                               .narrower_than_cpu = library.narrower_than_cpu};
}

const char *mrt_blas_obstacle(const gemm_product *p, const op_call *call) {
    if (call->context.forbid_openblas)
        return "the context forbids OpenBLAS";
    if (mrt_isa_is_forced())
        return "a forced instruction set forbids OpenBLAS";
    if (size_max(p->m, size_max(p->n, p->k)) > INT32_MAX ||
        size_max(p->lda, size_max(p->ldb, p->ldc)) > MAX_LEADING_DIMENSION)
        return "a size or a stride is too large for OpenBLAS's integers";
    inspect_once();
    return library.safe_across_fork ? NULL : "there was no memory for the fork handler that OpenBLAS needs";
}

bool mrt_blas_is_competitive(const op_call *call) {
    inspect_once();
    /* A serial build is never chosen unasked: the gate cannot keep the program's own BLAS calls out. */
    if (library.narrower_than_cpu || library.threading == OPENBLAS_SEQUENTIAL)
        return false;
    blas_mode mode = current_mode();
    return mode == AS_TILES ||
           (mode == ON_ITS_OWN_THREADS && (size_t)openblas_get_num_threads() == call->threads);
}

static CBLAS_TRANSPOSE transpose_flag(bool transposed) { return transposed ? CblasTrans : CblasNoTrans; }

/* For a caller that is inside the gate. */
static void call_sgemm(const gemm_product *p) {
    cblas_sgemm(CblasRowMajor, transpose_flag(p->transpose_a), transpose_flag(p->b_form == B_COLUMNS),
                (blasint)p->m, (blasint)p->n, (blasint)p->k, p->alpha, p->a, (blasint)p->lda, p->b,
                (blasint)p->ldb, p->addend ? p->beta : 0, p->c, (blasint)p->ldc);
}

/* OpenMP's count belongs to the calling thread, so no other sees it change. */
static void call_sgemm_without_team(const gemm_product *product) {
    int openmp_threads = library.omp_set_num_threads ? library.omp_get_max_threads() : 1;
    if (openmp_threads > 1)
        library.omp_set_num_threads(1);
    call_sgemm(product);
    if (openmp_threads > 1)
        library.omp_set_num_threads(openmp_threads);
}

/* At most `rows` by `columns` of the result. */
static gemm_product part_of_c(const gemm_product *whole, size_t row, size_t rows, size_t column,
                              size_t columns) {
    gemm_product part = *whole;
    part.m = size_min(rows, part.m - row);
    part.n = size_min(columns, part.n - column);
    part.a += part.transpose_a ? row : row * part.lda;
    part.b += part.b_form == B_COLUMNS ? column * part.ldb : column;
    part.c += row * part.ldc + column;
    return part;
}

/* At most `depth` steps of the sums, which add to those before them. */
static gemm_product part_of_sums(const gemm_product *whole, size_t first, size_t depth) {
    gemm_product part = *whole;
    part.k = size_min(depth, part.k - first);
    part.a += part.transpose_a ? first * part.lda : first;
    part.b += part.b_form == B_COLUMNS ? first : first * part.ldb;
    if (first > 0) {
        part.addend = part.c;
        part.beta = 1;
    }
    return part;
}

static void call_sgemm_on_small_blocks(const gemm_product *product) {
    for (size_t row = 0; row < product->m; row += SMALL_ROWS)
        for (size_t first = 0; first < product->k; first += SMALL_DEPTH) {
            gemm_product sums = part_of_sums(product, first, SMALL_DEPTH);
            for (size_t column = 0; column < product->n; column += SMALL_COLUMNS) {
                gemm_product block = part_of_c(&sums, row, SMALL_ROWS, column, SMALL_COLUMNS);
                call_sgemm(&block);
            }
        }
}

typedef struct tiled_product {
    const gemm_product *whole;
    size_t rows, columns; /* of a tile */
    blas_mode mode;
} tiled_product;

/* One tile for each thread. Each packs its own rows of a and columns of b, so the squarest cut is best. */
static tiled_product cut_into_tiles(const gemm_product *product, size_t threads) {
    tiled_product best = {product, size_round_up(product->m, TILE_STEP),
                          size_round_up(product->n, TILE_STEP)};
    for (size_t down = 1; down <= threads; down++) {
        if (threads % down)
            continue;
        size_t rows = size_round_up(size_ceil_div(product->m, down), TILE_STEP);
        size_t columns = size_round_up(size_ceil_div(product->n, threads / down), TILE_STEP);
        if (rows + columns <= best.rows + best.columns)
            best = (tiled_product){product, rows, columns};
    }
    return best;
}

static void run_tile(void *user, size_t index, int worker) {
    (void)worker;
    const tiled_product *tiles = user;
    size_t across = size_ceil_div(tiles->whole->n, tiles->columns);
    size_t row = index / across * tiles->rows;
    size_t column = index % across * tiles->columns;
    gemm_product tile = part_of_c(tiles->whole, row, tiles->rows, column, tiles->columns);
    enter_gate();
    if (tiles->mode == AS_SMALL_BLOCKS)
        call_sgemm_on_small_blocks(&tile);
    else
        call_sgemm_without_team(&tile);
    leave_gate();
}

/* Workers that it restarts after a fork inherit this thread's floating-point mode, and go on to serve the
 * program's own BLAS calls, which must not start flushing denormals. */
static void run_on_its_own_threads(const gemm_product *product, const op_call *call) {
    float_mode mode = float_mode_get();
    float_mode_set(call->caller_mode);
    enter_gate();
    call_sgemm(product);
    leave_gate();
    float_mode_set(mode);
}

void mrt_blas_sgemm(const gemm_product *product, const op_call *call) {
    inspect_once();
    blas_mode mode = current_mode();
    if (mode == ON_ITS_OWN_THREADS) {
        run_on_its_own_threads(product, call);
        return;
    }
    size_t work = size_mul3(product->m, product->n, product->k) / TYPICAL_LANES;
    size_t threads = library.threading == OPENBLAS_SEQUENTIAL ? 1 : mrt_op_threads_for(call, work);
    tiled_product tiles = cut_into_tiles(product, size_min(threads, MAX_CALLS_IN_FLIGHT));
    tiles.mode = mode;
    size_t count = size_ceil_div(product->m, tiles.rows) * size_ceil_div(product->n, tiles.columns);
    mrt_op_parallel(call, threads, count, run_tile, &tiles);
}

#else

mrt_openblas_info mrt_openblas(void) {
    return (mrt_openblas_info){.config = "", .core = "", .threading = ""};
}

const char *mrt_blas_obstacle(const gemm_product *p, const op_call *call) {
    (void)p;
    (void)call;
    return "this build has no OpenBLAS";
}

bool mrt_blas_is_competitive(const op_call *call) {
    (void)call;
    return false;
}

void mrt_blas_sgemm(const gemm_product *product, const op_call *call) {
    (void)call;
    (void)product;
}

#endif
