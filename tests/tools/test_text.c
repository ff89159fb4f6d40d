#include "tests/support/testing.h"
#include "tools/common/clock.h"
#include "tools/common/json.h"
#include "tools/common/numbers.h"
#include "tools/common/text.h"

#include <limits.h>
#include <math.h>

#define BYTES(literal)                                                                                       \
    { literal, sizeof(literal) - 1 }

typedef struct bytes {
    const char *data;
    size_t size;
} bytes;

static const bytes same_text[] = {
    BYTES("a\n\n\xC3\xA9 b\n"),
    BYTES("a\n\n\xC3\xA9 b"),
    BYTES("a \t\r\n \r\n\xC3\xA9 b\r\n\r\n\x1A"),
    BYTES("a\r\r\xC3\xA9 b\r"),
    BYTES("a\r\r\n\r\r\n\xC3\xA9 b\r\r\n"),
    BYTES("\xEF\xBB\xBF"
          "a\n\n\xC3\xA9\xC2\xA0"
          "b\n"),
    BYTES("\xFF\xFE"
          "a\0\r\0\n\0\n\0\xE9\0 \0b\0"),
    BYTES("\xFE\xFF\0a\0\n\0\n\0\xE9\0 \0b"),
    BYTES("a\0\n\0\n\0\xE9\0 \0b\0"),
};

START_TEST(every_encoding_gives_the_same_lines_and_numbers) {
    text_reader text;
    ck_assert(text_from_memory(&text, "sample", same_text[_i].data, same_text[_i].size, 100));
    ck_assert_pstr_eq(text_next_line(&text), "a");
    ck_assert_pstr_eq(text_next_line(&text), "\xC3\xA9 b");
    ck_assert(!TEXT_FAIL(&text, "bad %d", 7));
    ck_assert_str_eq(last_failure(), "sample, line 3: bad 7");
    ck_assert_ptr_null(text_next_line(&text));
    text_close(&text);
}
END_TEST

START_TEST(a_surrogate_pair_becomes_one_character) {
    text_reader text;
    ck_assert(text_from_memory(&text, "sample", "\xFF\xFE\x3D\xD8\x00\xDE", 6, 100));
    ck_assert_pstr_eq(text_next_line(&text), "\xF0\x9F\x98\x80");
    text_close(&text);
}
END_TEST

static const bytes not_text[] = {BYTES("ab\0cd"),
                                 BYTES("\xFF\xFE"
                                       "a\0b"),
                                 BYTES("\xFF\xFE\x3D\xD8"
                                       "a\0"),
                                 BYTES("\xFF\xFE\x00\xDE"), BYTES("\xFF\xFE\0\0a\0\0\0")};

START_TEST(binary_data_is_refused) {
    text_reader text;
    ck_assert(!text_from_memory(&text, "sample", not_text[_i].data, not_text[_i].size, 100));
    ck_assert_str_eq(last_failure(), "sample is not text in UTF-8 or UTF-16");
}
END_TEST

START_TEST(a_file_that_cannot_be_read_is_named) {
    text_reader text;
    ck_assert(!text_open(&text, "/dev/zero", 65536));
    ck_assert_str_eq(last_failure(), "/dev/zero is larger than the limit of 64.0 KiB");
    ck_assert(!text_open(&text, "no such file", 100));
    ck_assert_ptr_nonnull(strstr(last_failure(), "cannot open no such file"));
    ck_assert(!text_open(&text, ".", 100));
    ck_assert_ptr_nonnull(strstr(last_failure(), "cannot read ."));
}
END_TEST

START_TEST(words_are_split_at_any_run_of_blanks) {
    char line[] = " \tone  two\t", *cursor = line;
    ck_assert_pstr_eq(next_word(&cursor), "one");
    ck_assert_pstr_eq(next_word(&cursor), "two");
    ck_assert_ptr_null(next_word(&cursor));
    ck_assert_ptr_null(next_word(&cursor));
}
END_TEST

START_TEST(a_number_must_be_the_whole_text) {
    static const char *const bad[] = {"",     "-",   "+",   " 1",  "1 ",    "1x",
                                      "0x10", "1,5", "nan", "inf", "1e999", "--1"};
    int whole = 5;
    size_t size = 5;
    double real = 5;
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(!parse_int(bad[i], INT_MIN, INT_MAX, &whole) && !parse_size(bad[i], &size) &&
                          !parse_double(bad[i], &real),
                      "\"%s\" was accepted", bad[i]);
    ck_assert(whole == 5 && size == 5 && real == 5);
    ck_assert(parse_double("-1.25e+2", &real) && real == -125);
}
END_TEST

START_TEST(whole_numbers_reach_their_limits_and_no_further) {
    int whole;
    size_t size;
    ck_assert(parse_int("-2147483648", INT_MIN, 0, &whole) && whole == INT_MIN);
    ck_assert(!parse_int("2147483648", 0, INT_MAX, &whole));
    ck_assert(!parse_int("0", 1, 9, &whole));
    ck_assert(parse_size(SIZE_MAX > UINT32_MAX ? "18446744073709551615" : "4294967295", &size) &&
              size == SIZE_MAX);
    ck_assert(!parse_size(SIZE_MAX > UINT32_MAX ? "18446744073709551616" : "4294967296", &size));
    ck_assert(!parse_size("-1", &size));
}
END_TEST

START_TEST(json_survives_bad_bytes_and_infinities) {
    /* Latin-1, an overlong slash, a surrogate, and then a good euro sign. */
    json_t *text = json_text("\xE9|\xC0\xAF|\xED\xA0\x80|\xE2\x82\xAC");
    ck_assert_pstr_eq(json_string_value(text), "\uFFFD|\uFFFD\uFFFD|\uFFFD\uFFFD\uFFFD|\u20AC");
    json_decref(text);
    ck_assert(json_is_null(json_finite(INFINITY)));
}
END_TEST

START_TEST(the_median_is_the_middle) {
    ck_assert(median((double[]){9, 1, 2}, 3) == 2);
    ck_assert(median((double[]){9, 1, 2, 4}, 4) == 3);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, every_encoding_gives_the_same_lines_and_numbers, 0, COUNT_OF(same_text));
    tcase_add_test(tests, a_surrogate_pair_becomes_one_character);
    tcase_add_loop_test(tests, binary_data_is_refused, 0, COUNT_OF(not_text));
    tcase_add_test(tests, a_file_that_cannot_be_read_is_named);
    tcase_add_test(tests, words_are_split_at_any_run_of_blanks);
    tcase_add_test(tests, a_number_must_be_the_whole_text);
    tcase_add_test(tests, whole_numbers_reach_their_limits_and_no_further);
    tcase_add_test(tests, json_survives_bad_bytes_and_infinities);
    tcase_add_test(tests, the_median_is_the_middle);
}
