/* Measures how much stack a call uses, by painting what lies below the caller and looking at it afterwards.
 *
 *     uintptr_t stack = paint_stack();
 *     mrt_status status = mrt_conv_run(conv, &output, &input, NULL);
 *     require_small_stack(stack, "conv");
 */
#ifndef MRT_TESTS_STACK_DEPTH_H
#define MRT_TESTS_STACK_DEPTH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { STACK_LIMIT_BYTES = 16 << 10 };

/* False under a sanitizer or an emulator, and without optimisation. There, the depth is always 0. */
bool stack_is_measured(void);

/* Returns the lowest address that it painted. */
uintptr_t paint_stack(void);

/* The deepest that the stack has been since then, from the caller's frame. */
size_t stack_depth(uintptr_t painted);

/* Fails the test if that is over the limit. */
void require_small_stack(uintptr_t painted, const char *what);

#endif
