/* Instructions that sum four byte products at once: AVX-VNNI, AVX-512 VNNI and NEON's dotprod.
 *
 * They are a feature of an instruction set, not a set of their own. The build compiles a file named
 * byte_dot_kernels.c a second time for each set in MRT_BYTE_DOT_ISAS, and that copy's table ends in
 * `_dot`. */
#ifndef MRT_BASE_BYTE_DOT_H
#define MRT_BASE_BYTE_DOT_H

#include "base/dispatch.h"

/* Whether this machine has those instructions for `isa`, and they are not forbidden. `isa` must be
 * supported. */
MRT_PRIVATE_API bool mrt_isa_has_byte_dot(mrt_isa isa);

/* Forbids them for the whole process, so that tests reach the other kernels too. An op that exists already
 * keeps its kernels. */
MRT_PRIVATE_API void mrt_isa_forbid_byte_dot(bool forbid);

#endif
