/* The part of the cost model that the algorithms share. */
#include "ops/conv/method.h"

#include <math.h>

/* Costs count the time of one vector multiply-add at peak. To fit one again, time each algorithm forced, and
 * compare the fastest with the one that is chosen. */
enum {
    SUMS_IN_FLIGHT = 8, /* independent sums that keep two multiply-add units of latency four busy */
    STORE_COST = 4,     /* of starting and storing one vector of sums */
    /* The bytes of weights that arrive in that time. Those of over a quarter of the L3 cache come from
       memory. */
    CACHED_BYTES_PER_COST = 5,
    UNCACHED_BYTES_PER_COST = 3,
    CACHED_SHARE_OF_L3 = 4
};

/* A panel of one vector loads a scalar for every multiply-add. */
static const double NARROW_PANEL_SLOWDOWN = 1.2;

double mrt_conv_product_cost(const mrt_conv *conv, double rows, double depth, double vectors,
                             size_t panel_vectors) {
    double width = (double)size_min(panel_vectors, conv->tile->vectors);
    double busy_rows = fmax(rows, SUMS_IN_FLIGHT / width) * (panel_vectors == 1 ? NARROW_PANEL_SLOWDOWN : 1);
    double arithmetic = busy_rows * vectors * (depth + STORE_COST);

    /* The weights of a whole network do not stay in cache, so each layer fetches its own under its
     * arithmetic. */
    double bytes = vectors * depth * (double)(conv->tile->lanes * sizeof(float));
    bool is_cached = bytes <= (double)mrt_cpu()->l3_bytes / CACHED_SHARE_OF_L3;
    return hypot(arithmetic, bytes / (is_cached ? CACHED_BYTES_PER_COST : UNCACHED_BYTES_PER_COST));
}
