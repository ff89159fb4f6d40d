/* A model's inputs and outputs: which values they are, and which Mats they take. */
#ifndef MRT_MODEL_GRAPH_PORTS_H
#define MRT_MODEL_GRAPH_PORTS_H

#include "model/graph/graph.h"

/* After an import: puts the blobs that the options name in place of the file's ports, gives each output its
 * node, and drops what those do not need. */
mrt_status mrt_graph_choose_ports(graph *net, const mrt_model_options *options);

/* Notes in each layer's origin why it is refused, and fails with a message that lists them. */
mrt_status mrt_graph_check_refusals(graph *net);

/* The index of the port with this name, or of the first for NULL. `kind` is "input" or "output". */
mrt_status mrt_find_port(int *index, const port *ports, int count, const char *name, const char *kind);

/* The logical shape of a Mat of this shape as `input`; dims 0 stands for an empty Mat. */
mrt_status mrt_shape_as_input(mrt_tensor_shape *shape, const port *input, mrt_shape mat);

/* Refuses a shape that the file does not allow. */
mrt_status mrt_check_input_shape(const port *input, const mrt_tensor_shape *shape);

#endif
