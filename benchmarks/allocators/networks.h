/* Well-known networks, written by hand on Mats as a user would, for the sake of their allocations. Their
 * weights are constants, which no allocation depends on. */
#ifndef BENCHMARKS_ALLOCATORS_NETWORKS_H
#define BENCHMARKS_ALLOCATORS_NETWORKS_H

#include <matrt/matrt.h>

enum { MOST_NETWORK_LAYERS = 64 };

/* A network's first pass creates its layers. After a failure, the rest of each pass does nothing. */
typedef struct network_state {
    mrt_context context;
    mrt_conv *convs[MOST_NETWORK_LAYERS];
    mrt_linear *linears[MOST_NETWORK_LAYERS];
    size_t next_conv, next_linear;
    mrt_status status; /* the first failure */
} network_state;

/* Each turns the image in `x` into the scores of 1000 classes. */
typedef void network_function(network_state *net, mrt_mat *x);
network_function run_googlenet, run_mobilenet_v2, run_resnet50, run_squeezenet, run_vit_small;

void destroy_layers(network_state *net);

#endif
