/* Another name for mrt_op_prepare_typed. */
#ifndef MRT_OPS_TYPED_OUTPUT_H
#define MRT_OPS_TYPED_OUTPUT_H

#include "ops/call.h"

#define op_prepare_typed mrt_op_prepare_typed

#endif
