#include "benchmarks/allocators/heaps.h"
#include "benchmarks/harness/peer_settings.h"
#include "benchmarks/subjects.h"

#include <stdlib.h>
#include <string.h>

enum { CONV = LAYER_CONV, GEMM = LAYER_GEMM, ALLOC, MAT, OPS, ATTENTION, MODEL, CHECKS };

static const struct {
    const char *name;
    bool (*run)(const bench_options *options, bench_report *report);
} subjects[] = {[CONV] = {"conv", bench_conv},    [GEMM] = {"gemm", bench_gemm},
                [ALLOC] = {"alloc", bench_alloc}, [MAT] = {"mat", bench_mat},
                [OPS] = {"ops", bench_ops},       [ATTENTION] = {"attention", bench_attention},
                [MODEL] = {"model", bench_model}, [CHECKS] = {"checks", bench_checks}};

/* What the command line says beyond bench_options. */
typedef struct request {
    const char *subject, *shape_file, *algorithms, *dtype, *isa;
    word_list shapes;
    bool json;
} request;

static const char *subject_name(int index) {
    return (size_t)index < COUNT_OF(subjects) ? subjects[index].name : NULL;
}

static const char *layer_dtype_name(int index) {
    static const char *const names[] = {"f32", "i8", NULL};
    return names[index];
}

static bool asks_for_int8(const request *asked) {
    return asked->dtype && choose_by_name("dtype", asked->dtype, layer_dtype_name) == 1;
}

static const char *any_peer_name(int index) {
    return index < MALLOC_PEER_COUNT ? malloc_peer_name(index) : layer_peer_name(index - MALLOC_PEER_COUNT);
}

static request read_command_line(bench_options *options, int argc, char **argv) {
    request asked = {0};
    const command_option table[] = {
        {"shapes", "FILE", "conv, gemm: time the shapes of this table", .text = &asked.shape_file},
        {"shape", "VALUES",
         "time this shape; may be repeated. In order or by name, of\n"
         "conv: cin,h,w,cout,k[,stride,pad,dilation,groups], as in 64,56,56,64,3,pad=1\n"
         "gemm: m,n,k[,weights], as in 128,768,768,weights=yes",
         .list = &asked.shapes},
        {"algorithm", "A,B", "conv, gemm: force each of these; `all` for every one that applies",
         .text = &asked.algorithms},
        {"dtype", "TYPE", "conv, gemm: f32 (the default), or i8 for 8-bit arithmetic", .text = &asked.dtype},
        {"trace", "FILE", "alloc: replay this trace; may be repeated", .list = &options->traces},
        {"model", "FILE", "model: time this network of RGB images; may be repeated",
         .list = &options->models},
        {"filter", "A,B", "only the cases whose names hold A or B", .text = &options->filter},
        {"peers", "A,B", "only these peers, or `none`", .text = &options->peers},
        {"seconds", "S", "time spent on each case", .number = &options->seconds, .lowest = 1e-3,
         .highest = 600},
        ISA_OPTION(&asked.isa),
        THREADS_OPTION(&options->threads),
        {"json", NULL, "print one JSON array of rows", .flag = &asked.json},
        {0}};
    const command_syntax syntax = {
        "matrt-bench [conv|gemm|alloc|mat|ops|attention|model|checks] [options]",
        "Checks matrt's results, and times it against its peers. With no subject it runs\n"
        "conv, gemm and alloc on built-in cases, in under a minute.\n\n"
        "subjects:\n"
        "  conv, gemm          layers of well-known networks, against OpenBLAS and oneDNN\n"
        "  alloc               the allocators, against malloc and its rivals\n"
        "  mat                 packing, casts and pixel conversion\n"
        "  ops                 reductions, norms, unary ops and takes, against memcpy\n"
        "  attention           attention, against the peak and against reading its cache\n"
        "  model               a model's run at a new input size, against a repeated run\n"
        "  checks              promises about time and CPU use; fails if one is broken",
        table, 0, 1};
    asked.subject = parse_command_line(&syntax, argc, argv).words[0];
    return asked;
}

/* A bit for each of the comma-separated `names`. */
static unsigned choose_several(const char *kind, const char *names, choice_name name_of) {
    unsigned chosen = 0;
    for (const char *rest = names; rest; rest = strchr(rest, ',') ? strchr(rest, ',') + 1 : NULL) {
        char name[64] = "";
        size_t length = strcspn(rest, ",");
        memcpy(name, rest, length < sizeof name ? length : sizeof name - 1);
        chosen |= 1U << choose_by_name(kind, name, name_of);
    }
    return chosen;
}

/* A bit for each subject to run. A shape file then narrows it to its own kind. */
static unsigned choose_subjects(const request *asked, bench_options *options) {
    int named = asked->subject ? choose_by_name("subject", asked->subject, subject_name) : -1;
    if (named != CONV && named != GEMM && (asked->shapes.count || asked->algorithms))
        exit(print_misuse("--shape and --algorithm need the subject conv or gemm"));
    if (named != CONV && named != GEMM && asked->dtype)
        exit(print_misuse("--dtype needs the subject conv or gemm"));
    if (named > GEMM && asked->shape_file)
        exit(print_misuse("--shapes is for conv and gemm"));
    if (named >= 0 && named != ALLOC && options->traces.count)
        exit(print_misuse("--trace is for alloc"));
    if (named != MODEL && options->models.count)
        exit(print_misuse("--model is for model"));
    if (options->peers)
        choose_several("peer", options->peers,
                       named == CONV || named == GEMM ? layer_peer_name : any_peer_name);
    options->algorithms = 1;
    if (asked->algorithms)
        options->algorithms = strcmp(asked->algorithms, "all") == 0
                                  ? ~0U
                                  : choose_several("algorithm", asked->algorithms,
                                                   named == CONV ? conv_algorithm_name : gemm_algorithm_name);
    if (named >= 0)
        return 1U << named;
    options->brief = !asked->shape_file && !options->traces.count;
    return (options->brief || asked->shape_file ? 1U << CONV | 1U << GEMM : 0) |
           (options->brief || options->traces.count ? 1U << ALLOC : 0);
}

static bool load_shape_file(shape_list *shapes, const char *path, unsigned *wanted) {
    text_reader text;
    bool ok = text_open(&text, path, MAX_SHAPE_TABLE_BYTES) && add_shape_table(shapes, &text);
    text_close(&text);
    if (!ok)
        return false;
    int held = (int)shapes->shapes[0].kind;
    int other = held == CONV ? GEMM : CONV;
    if (!(*wanted >> held & 1))
        return FAIL("%s holds %s shapes, not %s shapes", path, subjects[held].name, subjects[other].name);
    *wanted &= ~(1U << other);
    return true;
}

static int load_shapes(shape_list *shapes, const request *asked, unsigned *wanted) {
    bool is_int8 = asks_for_int8(asked);
    if (asked->shape_file && !load_shape_file(shapes, asked->shape_file, wanted))
        return print_failure("%s", last_failure());
    for (int i = 0; i < asked->shapes.count; i++)
        if (!add_shape_argument(shapes, *wanted >> CONV & 1 ? LAYER_CONV : LAYER_GEMM,
                                asked->shapes.words[i]))
            return print_misuse("%s", last_failure());
    if (!shapes->count && !(add_builtin_shapes(shapes, LAYER_CONV) && add_builtin_shapes(shapes, LAYER_GEMM)))
        return print_failure("%s", last_failure());
    for (size_t i = 0; is_int8 && i < shapes->count; i++) {
        layer_shape *shape = &shapes->shapes[i];
        shape->is_int8 = true;
        if (shape->kind == LAYER_GEMM)
            shape->gemm.weights = 1; /* 8-bit weights are always constant */
    }
    return EXIT_SUCCESS;
}

static int run_subjects(const bench_options *options, unsigned wanted, bool json) {
    bench_report *report = report_create(json);
    if (!report)
        return print_failure("out of memory");
    start_threads(options->threads);
    bool ok = true;
    for (size_t subject = 0; ok && subject < COUNT_OF(subjects); subject++)
        if (wanted >> subject & 1)
            ok = subjects[subject].run(options, report);
    stop_threads();
    if (ok && options->filter && !some_case_was_wanted())
        ok = FAIL("--filter %s matches no case; a run without it gives their names", options->filter);
    return report_finish(report) && ok ? EXIT_SUCCESS : print_failure("%s", last_failure());
}

int main(int argc, char **argv) {
    start_program("matrt-bench");
    bench_options options = {0};
    request asked = read_command_line(&options, argc, argv);
    unsigned wanted = choose_subjects(&asked, &options);
    apply_isa_option(asked.isa);
    if (!options.threads)
        options.threads = mrt_default_thread_count();
    /* Before any file is read: a pipe could not be read again after a restart. */
    bool changed = wanted & (1U << CONV | 1U << GEMM) && set_up_layer_peers(options.threads);
    changed |= wanted & 1U << ALLOC && set_up_malloc_peers();
    if (changed)
        restart_program(argv);
    int exit_code = load_shapes(&options.shapes, &asked, &wanted);
    if (exit_code == EXIT_SUCCESS)
        exit_code = run_subjects(&options, wanted, asked.json);
    free(options.shapes.shapes);
    return finish_program(exit_code);
}
