/* A constant matrix where it lies, in the type in which it is stored. */
#ifndef MRT_MODEL_GRAPH_STORED_MATRIX_H
#define MRT_MODEL_GRAPH_STORED_MATRIX_H

#include "model/graph/constant.h"
#include "model/graph/layout.h"

/* Makes `mat` a borrowed Mat of f32, f16 or bf16, and returns true; or returns false if the constant has
 * another encoding, or another count. Its `data` may have any alignment, so it is only for the create of a
 * conv, a deconv or a linear layer, and for copying as bytes. */
bool mrt_stored_mat(mrt_mat *mat, const value *v, mrt_shape layout);

static inline bool mrt_stored_matrix(mrt_mat *mat, const value *v, size_t rows, size_t columns) {
    return mrt_stored_mat(mat, v, layout_2d(rows, columns));
}

/* Says that rows [first, end) of such a matrix have been used, so that a file's pages can go. */
void mrt_drop_stored_rows(const mrt_mat *mat, size_t first, size_t end);

static inline size_t stored_row_bytes(const mrt_mat *mat) { return (size_t)mat->w * mat->elemsize; }

#endif
