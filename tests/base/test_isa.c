/* Each test runs in a process of its own, so each sees the library before its first use. */
#include "base/dispatch.h"
#include "tests/support/testing.h"

#include <stdlib.h>
#if defined(__x86_64__)
#include "base/x86_features.h"
#elif defined(__arm__)
#include <sys/auxv.h>
#endif

static mrt_isa widest_supported(void) {
    mrt_isa widest = MRT_ISA_GENERIC;
    for (mrt_isa isa = MRT_ISA_GENERIC; mrt_isa_name(isa); isa++)
        if (mrt_isa_supported(isa))
            widest = isa;
    return widest;
}

START_TEST(the_names_can_be_listed) {
    const char *const names[] = {"auto", "generic", "sse2", "avx2", "avx512", "neon", "simd128"};
    for (mrt_isa isa = MRT_ISA_AUTO; isa <= MRT_ISA_SIMD128; isa++)
        ck_assert_str_eq(mrt_isa_name(isa), names[isa]);
    ck_assert_ptr_null(mrt_isa_name(MRT_ISA_SIMD128 + 1));
    ck_assert_ptr_null(mrt_isa_name((mrt_isa)-1));
}
END_TEST

START_TEST(the_widest_set_is_the_default) {
    setenv("MATRT_ISA", "", 1);
    ck_assert_int_eq(mrt_isa_current(), widest_supported());
    ck_assert(!mrt_isa_is_forced());
}
END_TEST

#if defined(__arm__) && !defined(MRT_WITHOUT_SIMD)
/* Run under qemu both with NEON and without. */
START_TEST(neon_is_used_only_if_the_cpu_has_it) {
    bool has_neon = getauxval(AT_HWCAP) & HWCAP_ARM_NEON;
    ck_assert_int_eq(mrt_isa_current(), has_neon ? MRT_ISA_NEON : MRT_ISA_GENERIC);
}
END_TEST
#endif

START_TEST(forcing_a_set_changes_the_packing_until_it_is_undone) {
    FOR_EACH_ISA (isa) {
        ck_assert_int_eq(mrt_isa_current(), isa);
        ck_assert(mrt_isa_is_forced());
        ck_assert_int_eq(mrt_native_elempack(), isa == MRT_ISA_AVX512 ? 16 : isa == MRT_ISA_AVX2 ? 8 : 4);
    }
    ck_assert_int_eq(mrt_isa_current(), widest_supported());
    ck_assert(!mrt_isa_is_forced());
}
END_TEST

START_TEST(a_set_that_cannot_run_is_refused) {
    ASSERT_OK(mrt_isa_force(MRT_ISA_GENERIC));
    mrt_isa foreign = mrt_isa_supported(MRT_ISA_NEON) ? MRT_ISA_AVX2 : MRT_ISA_NEON;
    ASSERT_FAILS(mrt_isa_force(foreign), MRT_ERR_UNSUPPORTED, mrt_isa_name(foreign));
    ASSERT_FAILS(mrt_isa_force((mrt_isa)99), MRT_ERR_ARGUMENT, "99");
    ck_assert(!mrt_isa_supported((mrt_isa)99));
    ck_assert_int_eq(mrt_isa_current(), MRT_ISA_GENERIC);
}
END_TEST

START_TEST(the_environment_can_force_a_set) {
    setenv("MATRT_ISA", "generic", 1);
    ck_assert_int_eq(mrt_isa_current(), MRT_ISA_GENERIC);
    ck_assert(mrt_isa_is_forced());
}
END_TEST

static void count_mentions(void *user, const char *message) {
    *(int *)user += strstr(message, "mmx") != NULL;
}

START_TEST(a_bad_name_in_the_environment_is_reported_once_and_ignored) {
    int mentions = 0;
    mrt_set_diagnostic_callback(count_mentions, &mentions);
    setenv("MATRT_ISA", "mmx", 1);
    ck_assert_int_eq(mrt_isa_current(), widest_supported());
    ck_assert(!mrt_isa_is_forced());
    mrt_set_diagnostic_callback(NULL, NULL);
    ck_assert_int_eq(mentions, 1);
}
END_TEST

#if defined(__x86_64__)
/* The bits are numbered as in Intel's manual, volume 1, chapters 14 and 15. */
START_TEST(hiding_any_one_feature_rules_out_just_the_sets_that_need_it) {
    const x86_features for_avx2 = {1U << 12 | 1U << 28 | 1U << 29, 1U << 5, 1U << 1 | 1U << 2};
    const x86_features for_avx512 = {0, 1U << 16 | 1U << 17 | 1U << 30 | 1U << 31, 7U << 5};
    for (int bit = 0; bit < 3 * 32; bit++) {
        unsigned hidden[3] = {0};
        hidden[bit / 32] = 1U << bit % 32;
        mrt_isa expected = MRT_ISA_AVX512;
        if (hidden[1] & for_avx512.leaf7_ebx || hidden[2] & for_avx512.xcr0)
            expected = MRT_ISA_AVX2;
        if (hidden[0] & for_avx2.leaf1_ecx || hidden[1] & for_avx2.leaf7_ebx || hidden[2] & for_avx2.xcr0)
            expected = MRT_ISA_SSE2;
        ck_assert_msg(widest_x86_isa((x86_features){~hidden[0], ~hidden[1], ~hidden[2]}) == expected,
                      "bit %d of register %d", bit % 32, bit / 32);
    }
}
END_TEST

START_TEST(the_compiler_finds_the_same_features_on_the_cpus_that_it_knows) {
    if (!__builtin_cpu_is("intel") && !__builtin_cpu_is("amd"))
        return;
    mrt_isa widest = widest_x86_isa(read_x86_features());
    ck_assert_int_eq(widest >= MRT_ISA_AVX2, __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"));
    ck_assert_int_eq(widest == MRT_ISA_AVX512, !!__builtin_cpu_supports("avx512vl"));
    ck_assert(mrt_isa_supported(widest));
}
END_TEST
#endif

void add_tests(TCase *tests) {
#if defined(__x86_64__)
    tcase_add_test(tests, hiding_any_one_feature_rules_out_just_the_sets_that_need_it);
    tcase_add_test(tests, the_compiler_finds_the_same_features_on_the_cpus_that_it_knows);
#endif
#if defined(__arm__) && !defined(MRT_WITHOUT_SIMD)
    tcase_add_test(tests, neon_is_used_only_if_the_cpu_has_it);
#endif
    tcase_add_test(tests, the_names_can_be_listed);
    tcase_add_test(tests, the_widest_set_is_the_default);
    tcase_add_test(tests, forcing_a_set_changes_the_packing_until_it_is_undone);
    tcase_add_test(tests, a_set_that_cannot_run_is_refused);
    tcase_add_test(tests, the_environment_can_force_a_set);
    tcase_add_test(tests, a_bad_name_in_the_environment_is_reported_once_and_ignored);
}
