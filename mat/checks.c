#include "mat/checks.h"

#include <string.h>

shape_text mrt_shape_text(mrt_shape shape) {
    shape_text out;
    if (shape.dims == 1)
        snprintf(out.text, sizeof out.text, "w=%d", shape.w);
    else if (shape.dims == 2)
        snprintf(out.text, sizeof out.text, "w=%d h=%d", shape.w, shape.h);
    else if (shape.dims == 3)
        snprintf(out.text, sizeof out.text, "w=%d h=%d c=%d", shape.w, shape.h, shape.c);
    else
        snprintf(out.text, sizeof out.text, "w=%d h=%d d=%d c=%d", shape.w, shape.h, shape.d, shape.c);
    return out;
}

mrt_status mrt_check_same_shape(const char *call, const char *role, const mrt_mat *mat,
                                const char *other_role, const mrt_mat *other) {
    if (mat->dims == other->dims && mat->w == other->w && mat->h == other->h && mat->d == other->d &&
        mat->c == other->c)
        return MRT_OK;
    return MRT_FAIL(MRT_ERR_SHAPE, "%s: %s is %s, but %s is %s", call, role,
                    mrt_shape_text(mrt_mat_shape(mat)).text, other_role,
                    mrt_shape_text(mrt_mat_shape(other)).text);
}

/* In UTF-8. */
static bool continues_a_character(char byte) { return (byte & 0xC0) == 0x80; }

void mrt_prefix_error(const char *subject, mrt_status status) {
    /* A very long path gives up its start, so that the cause still fits. */
    enum { LONGEST = 300 };
    size_t length = strlen(subject);
    size_t skipped = length > LONGEST ? length - LONGEST : 0;
    while (skipped && continues_a_character(subject[skipped]))
        skipped++;
    mrt_set_error(status, "%s%s: %s", skipped ? "..." : "", subject + skipped, mrt_last_error());
}
