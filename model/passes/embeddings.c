/* Turns a take from a large constant matrix into an embedding, which keeps its table narrow and only once.
 *
 * Exporters write a table that is tied to the last layer a second time, often transposed, so ties are found
 * by comparing values. Matrices that differ nearly always do so at once. */
#include "model/graph/operators/embedding.h"
#include "model/graph/operators/lookup.h"
#include "model/graph/operators/products.h"
#include "model/graph/stored_matrix.h"
#include "model/passes/passes.h"

enum {
    /* A smaller or narrower table saves little, and may hold numbers that must not be rounded, such as the
     * corners of boxes. */
    FEWEST_ELEMENTS = 1 << 16,
    LEAST_WIDTH = 16,
    COMPARED_ROWS = 64 /* of a table at once, so that whole cache lines of its transpose are used */
};

static bool views_table(mrt_mat *table, const node *n) {
    if (n->op != &mrt_operator_take)
        return false;
    const value *v = n->inputs[0];
    int axis = ((const take_attributes *)n->attributes)->axis;
    if (!v->is_constant || v->nominal.shape.rank != 2 || (axis != 0 && axis != -2))
        return false;
    const int *extents = v->nominal.shape.extents;
    return tensor_count(&v->nominal) >= FEWEST_ELEMENTS && extents[1] >= LEAST_WIDTH &&
           mrt_stored_matrix(table, v, (size_t)extents[0], (size_t)extents[1]);
}

/* `size` is a constant. */
MRT_INLINE bool equals_columns(const mrt_mat *table, const mrt_mat *transposed, size_t first, size_t end,
                               size_t size) {
    const char *rows = table->data;
    const char *columns = transposed->data;
    size_t width = (size_t)table->w;
    size_t entries = (size_t)table->h;
    for (size_t x = 0; x < width; x++)
        for (size_t y = first; y < end; y++)
            if (memcmp(rows + (y * width + x) * size, columns + (x * entries + y) * size, size) != 0)
                return false;
    return true;
}

static bool equals_rows(const mrt_mat *table, const mrt_mat *other, bool is_transposed, size_t first,
                        size_t end) {
    if (is_transposed && table->dtype == MRT_F32)
        return equals_columns(table, other, first, end, sizeof(float));
    if (is_transposed)
        return equals_columns(table, other, first, end, sizeof(uint16_t));
    size_t offset = first * stored_row_bytes(table);
    size_t bytes = (end - first) * stored_row_bytes(table);
    return memcmp((const char *)table->data + offset, (const char *)other->data + offset, bytes) == 0;
}

static bool holds_the_same(const mrt_mat *table, const value *weights, bool is_transposed) {
    size_t entries = (size_t)table->h;
    size_t width = (size_t)table->w;
    mrt_mat other = {0};
    if (!mrt_stored_matrix(&other, weights, is_transposed ? width : entries,
                           is_transposed ? entries : width) ||
        other.dtype != table->dtype)
        return false;
    if (other.data == table->data && !is_transposed)
        return true;
    bool is_equal = true;
    for (size_t first = 0; is_equal && first < entries; first += COMPARED_ROWS) {
        size_t end = size_min(first + COMPARED_ROWS, entries);
        is_equal = equals_rows(table, &other, is_transposed, first, end);
        mrt_drop_stored_rows(table, first, end);
    }
    mrt_drop_stored_rows(&other, 0, (size_t)other.h);
    return is_equal;
}

static bool can_serve(const node *n, const mrt_mat *table) {
    if (n->op == &mrt_operator_embedding) {
        const embedding_attributes *a = n->attributes;
        return !a->holder && a->width == table->w && holds_the_same(table, n->inputs[EMBEDDING_TABLE], false);
    }
    if (n->op != &mrt_operator_linear)
        return false;
    const linear_attributes *a = n->attributes;
    bool changes_weights = a->product.before.scale || a->product.after.scale;
    return !changes_weights && a->product.inputs == table->w &&
           holds_the_same(table, n->inputs[PRODUCT_WEIGHTS], a->weights_are_k_by_n);
}

static const node *find_holder(const graph *net, const mrt_mat *table) {
    for (const node *n = net->last; n; n = n->previous)
        if (can_serve(n, table))
            return n;
    return NULL;
}

/* If not, the table is kept in fp32 anyway, and a take can share that. */
static bool is_only_looked_up(const graph *net, const value *table) {
    int look_ups = 0;
    for (const node *n = net->first; n; n = n->next) {
        mrt_mat unused = {0};
        bool looks_up = n->op == &mrt_operator_embedding || views_table(&unused, n);
        look_ups += looks_up && n->inputs[0] == table;
    }
    return look_ups == table->readers;
}

mrt_status mrt_find_embeddings(graph *net) {
    for (node *n = net->first; n; n = n->next) {
        mrt_mat table = {0};
        if (!views_table(&table, n))
            continue;
        embedding_attributes made = {.entries = table.h,
                                     .width = table.w,
                                     .refuses_negative =
                                         ((const take_attributes *)n->attributes)->refuses_negative,
                                     .holder = find_holder(net, &table)};
        if (!made.holder && !is_only_looked_up(net, n->inputs[0]))
            continue;
        MRT_TRY(mrt_node_recast(net, n, &mrt_operator_embedding, n->inputs, EMBEDDING_INPUT_COUNT));
        *(embedding_attributes *)n->attributes = made;
    }
    return MRT_OK;
}
