#include "model/ncnn/expression.h"

#include "base/compiler.h"
#include "model/ncnn/numbers.h"
#include "model/ncnn/scalar_math.h"

#include <ctype.h>
#include <limits.h>
#include <math.h>
#include <string.h>

typedef struct term {
    double number;
    bool is_int; /* anything else is rounded to fp32 at each step, as ncnn computes it */
} term;

typedef struct evaluator {
    const char *at;
    const expression_input *inputs;
    int input_count;
    const char *problem;
} evaluator;

/* The first problem is kept. Parsing goes on, with a harmless term. */
static term fail(evaluator *e, const char *problem) {
    if (!e->problem)
        e->problem = problem;
    return (term){1, true};
}

static term checked(evaluator *e, double number, bool is_int) {
    if (!(number >= INT_MIN && number <= INT_MAX))
        return fail(e, "a value does not fit in 32 bits");
    return (term){is_int ? trunc(number) : (float)number, is_int};
}

/* Moves past the next character if it is the expected one. */
static bool accept(evaluator *e, char expected) {
    e->at += strspn(e->at, " ");
    if (*e->at != expected)
        return false;
    e->at++;
    return true;
}

static term apply_unary(evaluator *e, const char *name, term a) {
    /* These keep an int exact. */
    if (strcmp(name, "abs") == 0)
        return checked(e, fabs(a.number), a.is_int);
    if (strcmp(name, "neg") == 0)
        return checked(e, -a.number, a.is_int);
    if (strcmp(name, "square") == 0)
        return checked(e, a.number * a.number, a.is_int);
    if (strcmp(name, "sign") == 0)
        return checked(e, (a.number > 0) - (a.number < 0), a.is_int);
    static const struct {
        const char *name;
        float (*function)(float);
        bool gives_int;
    } functions[] = {{"trunc", truncf, true},
                     {"ceil", ceilf, true},
                     {"floor", floorf, true},
                     {"round", roundf, true},
                     {"sqrt", sqrtf},
                     {"rsqrt", reciprocal_root},
                     {"reciprocal", reciprocal},
                     {"exp", expf},
                     {"log", logf},
                     {"log10", log10f},
                     {"erf", erff},
                     {"sin", sinf},
                     {"cos", cosf},
                     {"tan", tanf},
                     {"asin", asinf},
                     {"acos", acosf},
                     {"atan", atanf},
                     {"sinh", sinhf},
                     {"cosh", coshf},
                     {"tanh", tanhf},
                     {"asinh", asinhf},
                     {"acosh", acoshf},
                     {"atanh", atanhf}};
    for (size_t i = 0; i < MRT_COUNT_OF(functions); i++) {
        if (strcmp(name, functions[i].name) != 0)
            continue;
        if (functions[i].gives_int && a.is_int)
            return a;
        return checked(e, functions[i].function((float)a.number), functions[i].gives_int);
    }
    return fail(e, "a function of one argument is unknown");
}

static term apply_bitwise(evaluator *e, const char *name, double a, double b) {
    int64_t x = (int64_t)a;
    int64_t y = (int64_t)b;
    if (strcmp(name, "and") == 0)
        return checked(e, (double)(x & y), true);
    if (strcmp(name, "or") == 0)
        return checked(e, (double)(x | y), true);
    if (strcmp(name, "xor") == 0)
        return checked(e, (double)(x ^ y), true);
    if (strcmp(name, "lshift") == 0)
        return checked(e, (double)x * exp2((double)y), true);
    if (strcmp(name, "rshift") == 0)
        return checked(e, floor((double)x / exp2((double)y)), true);
    return fail(e, "a function of two arguments is unknown");
}

static term apply_binary(evaluator *e, const char *name, term a, term b) {
    bool is_int = a.is_int && b.is_int;
    double x = a.number;
    double y = b.number;
    if (strcmp(name, "+") == 0)
        return checked(e, x + y, is_int);
    if (strcmp(name, "-") == 0)
        return checked(e, x - y, is_int);
    if (strcmp(name, "*") == 0)
        return checked(e, x * y, is_int);
    if (strcmp(name, "max") == 0)
        return checked(e, fmax(x, y), is_int);
    if (strcmp(name, "min") == 0)
        return checked(e, fmin(x, y), is_int);
    if (name[0] == '/' && y == 0)
        return fail(e, "it divides by zero");
    if (strcmp(name, "/") == 0)
        return checked(e, x / y, false);
    if (strcmp(name, "//") == 0)
        return checked(e, is_int ? x / y : floor_divide((float)x, (float)y), is_int);
    static const struct {
        const char *name;
        float (*function)(float, float);
    } functions[] = {{"pow", powf},
                     {"fmod", fmodf},
                     {"remainder", floor_remainder},
                     {"atan2", atan2f},
                     {"logaddexp", log_add_exp}};
    for (size_t i = 0; i < MRT_COUNT_OF(functions); i++)
        if (strcmp(name, functions[i].name) == 0)
            return checked(e, functions[i].function((float)x, (float)y), false);
    return apply_bitwise(e, name, x, y);
}

static term read_leaf(evaluator *e, const char *word) {
    static const char axes[] = "whdcn";
    if (isdigit((unsigned char)word[0]) && strlen(word) == 2 && strchr(axes, word[1])) {
        if (word[0] - '0' >= e->input_count)
            return fail(e, "it names an input that the layer lacks");
        expression_input input = e->inputs[word[0] - '0'];
        int extents[] = {input.sample.w, input.sample.h, input.sample.d, input.sample.c, input.batch};
        return (term){extents[strchr(axes, word[1]) - axes], true};
    }
    double number;
    const char *end = mrt_read_decimal(word, &number);
    if (!end || *end != '\0')
        return fail(e, "a term is neither a number, an extent nor a call");
    return checked(e, number, number == trunc(number));
}

/* The depth of the recursion is bounded by the length of a string parameter. */
static term read_term(evaluator *e) {
    char word[32] = {0};
    e->at += strspn(e->at, " ");
    size_t length = strcspn(e->at, "(), ");
    if (length >= sizeof word)
        return fail(e, "a word is too long");
    memcpy(word, e->at, length);
    e->at += length;
    if (!accept(e, '('))
        return read_leaf(e, word);
    term first = read_term(e);
    term result;
    if (accept(e, ',')) {
        term second = read_term(e);
        result = apply_binary(e, word, first, second);
    } else {
        result = apply_unary(e, word, first);
    }
    if (!accept(e, ')'))
        return fail(e, "a bracket is not closed");
    return result;
}

const char *mrt_expression_evaluate(expression_result *result, const char *text,
                                    const expression_input *inputs, int input_count) {
    evaluator e = {.at = text, .inputs = inputs, .input_count = input_count};
    result->count = 0;
    do {
        if (result->count == MAX_EXPRESSION_TERMS)
            return "it has too many terms";
        result->values[result->count++] = (int)fmin(read_term(&e).number, INT_MAX);
    } while (accept(&e, ','));
    if (*e.at != '\0')
        fail(&e, "text follows the last term");
    return e.problem;
}
