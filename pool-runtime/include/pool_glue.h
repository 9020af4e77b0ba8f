/* What pool_libc.c and pool_freertos.c call. It is not part of the API, and changes with any
 * release, so take those files from the same release as the library.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef POOL_GLUE_H
#define POOL_GLUE_H

#include "pool_diagnostics.h"

/* The `c_api` of the set that serves the including file. */
#ifndef POOL_PREFIX
#define POOL_PREFIX pool_
#endif

#define POOL_PASTE(prefix, name) prefix##name
#define POOL_JOIN(prefix, name) POOL_PASTE(prefix, name)
#define POOL(name) POOL_JOIN(POOL_PREFIX, name)

POOL_RUNTIME_EXTERN size_t POOL(malloc_usable_size)(void *block);

/* C keeps no chain of frames that leads to the user's line, so these three are told where the function
 * that the user called returns to. Such a function must not be inlined. */
#define POOL_CALLER __builtin_return_address(0)
#define POOL_ENTRY __attribute__((noinline))

POOL_RUNTIME_EXTERN void *POOL(glue_alloc)(size_t size, size_t alignment, const void *caller);
/* Returns 1 if it freed a block. */
POOL_RUNTIME_EXTERN int POOL(glue_release)(void *block, const void *caller);
/* A size of 0 keeps a block. */
POOL_RUNTIME_EXTERN void *POOL(glue_resize)(void *block, size_t size, size_t alignment, const void *caller);
/* The status, in which only blocks with this alignment are free. */
POOL_RUNTIME_EXTERN void POOL(glue_status)(struct pool_runtime_status *out, size_t size, size_t alignment);
/* Returns 1 if the set has the memory now, or it is too small to hold a block. */
POOL_RUNTIME_EXTERN int POOL(glue_region)(void *start, size_t size);
/* Adds under the set's lock, and returns the sum. */
POOL_RUNTIME_EXTERN size_t POOL(glue_add)(size_t *counter, size_t amount);
/* Passes the status table on in pieces, outside the lock. */
POOL_RUNTIME_EXTERN void POOL(glue_write)(void (*write)(void *context, const char *piece, size_t length),
                                          void *context);
POOL_RUNTIME_EXTERN void POOL(glue_restart_peaks)(void);
/* Frees every block. */
POOL_RUNTIME_EXTERN void POOL(glue_reset)(void);

/* Defined by pool_libc.c, so that pool_freertos.c can tell that they share a set. */
POOL_RUNTIME_EXTERN const char POOL(glue_serves_libc);

#endif
