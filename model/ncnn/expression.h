/* ncnn's shape expressions, such as "-1,*(0h,2),1c": a list of prefix terms over the extents of the inputs.
 */
#ifndef MRT_MODEL_NCNN_EXPRESSION_H
#define MRT_MODEL_NCNN_EXPRESSION_H

#include <matrt/mat.h>

enum { MAX_EXPRESSION_TERMS = 5, MAX_EXPRESSION_INPUTS = 10 };

typedef struct expression_result {
    int count;
    int values[MAX_EXPRESSION_TERMS];
} expression_result;

typedef struct expression_input {
    mrt_shape sample;
    int batch;
} expression_input;

/* Returns NULL, or what is wrong with the text. */
const char *mrt_expression_evaluate(expression_result *result, const char *text,
                                    const expression_input *inputs, int input_count);

#endif
