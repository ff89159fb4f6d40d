#include "benchmarks/layers/shapes.h"
#include "tests/support/testing.h"

#include <stdlib.h>

#define CONV_HEADER "name cin h w cout k stride pad dilation groups\n"

static bool parse_table(shape_list *list, const char *table) {
    text_reader text;
    bool ok = text_from_memory(&text, "table", table, strlen(table), MAX_SHAPE_TABLE_BYTES) &&
              add_shape_table(list, &text);
    text_close(&text);
    return ok;
}

static const char *const same_table[] = {
    "name\tm\tn\tk\tweights\nffn 1\t4\t3072\t1000\tyes\n",
    "\xEF\xBB\xBFname,m,n,k,weights\r\nffn 1,4,3072,1000,TRUE\r\n,,,,\r\n",
    "sep=;\n\"Name\";\"M\";\"N\";\"K\";\"Weights\"\n\"ffn 1\";\"4,00\";\"3.072\";\"1 000\";\"Yes\"",
    "My layers,,\nname , m , n , k , weights,,\n\n# big\n ffn 1 , 4.0 ,\"3,072\",\"1,000\", 1 ,,\n",
    "  name   m    n  k weights\n  \"ffn 1\" 4 3072\t1000  y\n",
    "name\tm\tn\tk\tweights\nffn 1\t\t4\t3072\t\t1000\tyes\n",
    "name\t\tm\tn\tk\tweights\nffn 1\t4\t3072\t1000\tyes\n",
    ",weights,k,n,m,name,notes\n0,yes,1000,3072,4,ffn 1,\"a \"\"b\"\", c\"\n",
    "| name | m | n | k | weights |\n|---|---|---|---|---|\n| ffn 1 | 4 | 3072 | 1000 | yes |\n",
    "```csv\nname,m,n,k,weights\nffn 1,4,3072,1000,yes\n```\n",
};

START_TEST(every_way_of_saving_a_table_gives_the_same_shape) {
    shape_list list = {0};
    ck_assert_msg(parse_table(&list, same_table[_i]), "%s", last_failure());
    ck_assert_uint_eq(list.count, 1);
    ck_assert_str_eq(list.shapes[0].name, "ffn 1");
    ck_assert_int_eq(list.shapes[0].kind, LAYER_GEMM);
    ck_assert_mem_eq(&list.shapes[0].gemm, (&(gemm_shape){4, 3072, 1000, 1}), sizeof(gemm_shape));
    free(list.shapes);
}
END_TEST

START_TEST(absent_columns_take_their_defaults) {
    shape_list list = {0};
    ck_assert(parse_table(&list, "cin,h,w,cout,k\n3,20,10,8,5\n"));
    ck_assert_str_eq(list.shapes[0].name, "line2");
    ck_assert_mem_eq(&list.shapes[0].conv, (&(conv_shape){3, 20, 10, 8, 5, 1, 0, 1, 1}), sizeof(conv_shape));
    free(list.shapes);
}
END_TEST

/* Each has two layers, and the second has m = 4. */
static const char *const tables_with_totals[] = {
    "name,m,n,k\na,1,2,3\nb,4,5,6\nTotal,5,7,9\n",
    "name,m,n,k,weights,flops\na,1,2,3,no,12\nb,4,5,6,no,240\nGrand Total,,,,,252\n",
    "m;n;k;name\n1;2;3;a\n4;5;6;b\n5;7;9;SUM\n",
    "m,n,k,weights,flops\n1,2,3,no,12\n4,5,6,no,240\n,,total:,,252\n",
    "name m n k\na 1 2 3\nsubtotal 1 2 3\nb 4 5 6\n",
    "| name | m | n | k |\n|-|-|-|-|\n| a | 1 | 2 | 3 |\n| b | 4 | 5 | 6 |\n| **Total** | 5 | 7 | 9 |\n",
};

START_TEST(a_row_of_totals_is_not_a_layer) {
    shape_list list = {0};
    ck_assert_msg(parse_table(&list, tables_with_totals[_i]), "%s", last_failure());
    ck_assert_uint_eq(list.count, 2);
    ck_assert_int_eq(list.shapes[1].gemm.m, 4);
    free(list.shapes);
}
END_TEST

START_TEST(a_layer_that_only_resembles_a_total_is_kept) {
    shape_list list = {0};
    ck_assert(parse_table(&list, "name,m,n,k,weights,notes\n"
                                 "total,1,2,3,no,nothing is above it\n"
                                 "summary,1,2,3,no,\n"
                                 "total.proj,1,2,3,no,\n"
                                 "head,3,6,9,no,total\n"));
    ck_assert_uint_eq(list.count, 4);
    free(list.shapes);
}
END_TEST

static const char *const bad_tables[][2] = {
    {"", "table has no header row"},
    {"a 1 2 3 no\n", "table has no header row"},
    {"name m n k\n", "table has no shapes"},
    {"name m n k m\n", "line 1: the column \"m\" comes twice"},
    {"name m n k wieghts\na 1 2 3 yes\n", "\"wieghts\" is unknown, and \"weights\" is missing"},
    {"name m n k\n\na 1 2\n", "line 3: k is missing"},
    {"name m n k\na 1 2 3 4\n", "5 cells, but the header has 4"},
    {"name m n k\n\"a 1 2 3\n", "a quote is not closed"},
    {"name m n k\na 0 2 3\n", "m is \"0\""},
    {"name m n k\na 1.5 2 3\n", "m is \"1.5\""},
    {"name;m;n;k\na;1.000;2;3\n", "m is \"1.000\""},
    {"name;m;n;k\na;1,000;2;3\n", "m is \"1,000\""},
    {"name m n k weights\na 1 2 3 maybe\n", "must be yes or no"},
    {"name m n k\na 100000 100000 1\n", "the product would hold 10000000000 floats"},
    {CONV_HEADER "a 6 8 8 8 3 1 1 1 4\n", "groups is 4"},
    {CONV_HEADER "a 4 8 8 8 3 0 1 1 1\n", "stride is \"0\""},
    {CONV_HEADER "a 4 2 8 8 3 2 0 1 1\n", "larger than the 8x2 input"},
};

START_TEST(a_bad_table_is_refused_with_its_cause) {
    shape_list list = {0};
    ck_assert(!parse_table(&list, bad_tables[_i][0]));
    ck_assert_msg(strstr(last_failure(), bad_tables[_i][1]), "%s", last_failure());
    free(list.shapes);
}
END_TEST

START_TEST(an_argument_gives_values_in_order_or_by_name) {
    shape_list list = {0};
    ck_assert(add_shape_argument(&list, LAYER_CONV, "8,7,6,4,3,groups=2,name=mine,pad=1"));
    ck_assert_str_eq(list.shapes[0].name, "mine");
    ck_assert_mem_eq(&list.shapes[0].conv, (&(conv_shape){8, 7, 6, 4, 3, 1, 1, 1, 2}), sizeof(conv_shape));
    ck_assert(!add_shape_argument(&list, LAYER_GEMM, "1,2"));
    ck_assert_str_eq(last_failure(), "--shape 1,2: k is missing");
    ck_assert(!add_shape_argument(&list, LAYER_GEMM, "1,2,3,no,5"));
    ck_assert(!add_shape_argument(&list, LAYER_GEMM, "rows=1"));
    ck_assert_ptr_nonnull(strstr(last_failure(), "name, m, n, k, weights"));
    ck_assert_uint_eq(list.count, 1);
    free(list.shapes);
}
END_TEST

START_TEST(the_built_in_shapes_are_those_of_the_data_folder) {
    const char *path = data_path(_i == LAYER_CONV ? "shapes/conv.tsv" : "shapes/gemm.tsv");
    if (!path)
        return;
    shape_list read = {0}, built_in = {0};
    text_reader text;
    ck_assert(text_open(&text, path, MAX_SHAPE_TABLE_BYTES) && add_shape_table(&read, &text));
    ck_assert(add_builtin_shapes(&built_in, (layer_kind)_i));
    ck_assert_uint_eq(built_in.count, read.count);
    for (size_t i = 0; i < read.count; i++) {
        ck_assert_str_eq(built_in.shapes[i].name, read.shapes[i].name);
        ck_assert_mem_eq(built_in.shapes[i].values, read.shapes[i].values,
                         shape_formats[_i].column_count * sizeof(int));
    }
    text_close(&text);
    free(read.shapes);
    free(built_in.shapes);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, every_way_of_saving_a_table_gives_the_same_shape, 0, COUNT_OF(same_table));
    tcase_add_test(tests, absent_columns_take_their_defaults);
    tcase_add_loop_test(tests, a_row_of_totals_is_not_a_layer, 0, COUNT_OF(tables_with_totals));
    tcase_add_test(tests, a_layer_that_only_resembles_a_total_is_kept);
    tcase_add_loop_test(tests, a_bad_table_is_refused_with_its_cause, 0, COUNT_OF(bad_tables));
    tcase_add_test(tests, an_argument_gives_values_in_order_or_by_name);
    tcase_add_loop_test(tests, the_built_in_shapes_are_those_of_the_data_folder, LAYER_CONV, LAYER_GEMM + 1);
}
