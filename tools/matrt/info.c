/* `matrt info`: the CPU, the chosen kernels, the threads and OpenBLAS. */
#include "tools/common/json.h"
#include "tools/common/numbers.h"
#include "tools/common/options.h"
#include "tools/matrt/commands.h"

#include <matrt/openblas.h>
#include <stdlib.h>

static void print_openblas(void) {
    mrt_openblas_info openblas = mrt_openblas();
    if (!openblas.available) {
        puts("OpenBLAS       not in this build");
        return;
    }
    printf("OpenBLAS       %s\n", openblas.config);
    printf("OpenBLAS core  %s (%s, %d thread%s)\n", openblas.core, openblas.threading, openblas.threads,
           openblas.threads == 1 ? "" : "s");
    if (openblas.narrower_than_cpu)
        printf("               narrower than this CPU's vectors%s; matrt uses its own gemm instead\n",
               getenv("OPENBLAS_CORETYPE") ? ", and OPENBLAS_CORETYPE is set" : "");
}

static void print_text(void) {
    const mrt_cpu_info *cpu = mrt_cpu();
    printf("matrt          %s\n", mrt_version());
    printf("CPU            %s\n", cpu->name);
    printf("caches         L1 %s, L2 %s, L3 %s\n", format_bytes(cpu->l1_bytes).text,
           format_bytes(cpu->l2_bytes).text, format_bytes(cpu->l3_bytes).text);
    printf("kernels        %s (elempack %d)\n", mrt_isa_name(mrt_isa_current()), mrt_native_elempack());
    printf("can run       ");
    for (mrt_isa isa = MRT_ISA_GENERIC; mrt_isa_name(isa); isa++)
        if (mrt_isa_supported(isa))
            printf(" %s", mrt_isa_name(isa));
    printf("\nthreads        %d\n", mrt_default_thread_count());
    print_openblas();
}

static json_t *openblas_json(void) {
    mrt_openblas_info openblas = mrt_openblas();
    if (!openblas.available)
        return json_null();
    return JSON_OBJECT_OF({"config", json_text(openblas.config)}, {"core", json_text(openblas.core)},
                          {"threading", json_text(openblas.threading)},
                          {"threads", json_integer(openblas.threads)},
                          {"narrower_than_cpu", json_boolean(openblas.narrower_than_cpu)});
}

static json_t *describe_in_json(void) {
    const mrt_cpu_info *cpu = mrt_cpu();
    json_t *supported = json_array();
    for (mrt_isa isa = MRT_ISA_GENERIC; mrt_isa_name(isa); isa++)
        if (mrt_isa_supported(isa))
            supported = json_appended(supported, json_string(mrt_isa_name(isa)));
    return JSON_OBJECT_OF(
        {"version", json_string(mrt_version())}, {"cpu", json_text(cpu->name)},
        {"l1_bytes", json_count(cpu->l1_bytes)}, {"l2_bytes", json_count(cpu->l2_bytes)},
        {"l3_bytes", json_count(cpu->l3_bytes)}, {"isa", json_string(mrt_isa_name(mrt_isa_current()))},
        {"elempack", json_integer(mrt_native_elempack())}, {"supported_isas", supported},
        {"threads", json_integer(mrt_default_thread_count())}, {"openblas", openblas_json()});
}

int command_info(int argc, char **argv) {
    const char *isa = NULL;
    bool json = false;
    const command_option options[] = {
        ISA_OPTION(&isa), {"json", NULL, "print one JSON object", .flag = &json}, {0}};
    const command_syntax syntax = {.usage = "matrt info [options]",
                                   .about = "Shows the CPU, the chosen kernels, the threads and OpenBLAS.",
                                   .options = options};
    parse_command_line(&syntax, argc, argv);
    apply_isa_option(isa);
    if (!json)
        print_text();
    else if (!print_json(describe_in_json()))
        return print_failure("%s", last_failure());
    return EXIT_SUCCESS;
}
