/* The C functions of a pool set declared with `c_api = "pool_"`.
 *
 * For another prefix, or for several sets, write POOL_RUNTIME_DECLARE(your_prefix_) after including
 * this file. With `c_api = ""` the functions are libc's own, and <stdlib.h> declares them.
 *
 * No function waits for memory. Each takes the set's lock briefly, so it is the lock that decides
 * whether a call can block, and whether an interrupt may make one. A critical section that masks
 * interrupts never blocks; ESP-IDF's can.
 *
 * - A block of n bytes from malloc, calloc or realloc is aligned for any standard type of up to n
 *   bytes. The other functions promise the alignment that they are given. Under the empty prefix,
 *   every block is aligned for any standard type.
 * - malloc(0) returns a block of its own, which must be freed, or NULL if there is none.
 * - realloc(NULL, n) is malloc(n). realloc(p, 0) frees p and returns NULL. If realloc fails, the
 *   old block stands.
 * - aligned_alloc and memalign return NULL unless the alignment is a power of two. The size need
 *   not be a multiple of it. posix_memalign returns 0, EINVAL or ENOMEM.
 * - free(NULL) does nothing. A pointer that the set can tell is not a live block is refused, and
 *   counted in its status.
 * - errno is left alone. Under the empty prefix, newlib's _malloc_r family sets ENOMEM, and so
 *   do the functions that replace Linux's own.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef POOL_RUNTIME_H
#define POOL_RUNTIME_H

#include <stddef.h>

#ifdef __cplusplus
#define POOL_RUNTIME_EXTERN extern "C"
#else
#define POOL_RUNTIME_EXTERN extern
#endif

/* In bytes. A set with `accounts = { .. }` numbers them from 0 as declared, and "other" comes last.
 *
 * - account_enter(index) charges the caller's next blocks to that account, and returns the index to
 *   restore. Under an RTOS the set needs a `context`. An index past the last stands for "other".
 * - account_status(index, &out, sizeof out) fills the struct, and returns how many of those bytes it
 *   knows. Past the last account it writes nothing, and returns 0. */
struct pool_runtime_account {
    const char *name; /* It has no NUL: print it with "%.*s". */
    size_t name_length;
    size_t used;
    size_t peak;
    size_t limit;  /* SIZE_MAX if it has none. */
    size_t blocks; /* How many are live. */
    size_t failed; /* Requests that were refused. */
};

#define POOL_RUNTIME_DECLARE(prefix)                                                            \
    POOL_RUNTIME_EXTERN void *prefix##malloc(size_t size);                                      \
    POOL_RUNTIME_EXTERN void *prefix##calloc(size_t count, size_t size);                        \
    POOL_RUNTIME_EXTERN void *prefix##realloc(void *block, size_t size);                        \
    POOL_RUNTIME_EXTERN void prefix##free(void *block);                                         \
    POOL_RUNTIME_EXTERN void *prefix##aligned_alloc(size_t alignment, size_t size);             \
    POOL_RUNTIME_EXTERN void *prefix##memalign(size_t alignment, size_t size);                  \
    POOL_RUNTIME_EXTERN int prefix##posix_memalign(void **out, size_t alignment, size_t size);  \
    POOL_RUNTIME_EXTERN size_t prefix##account_enter(size_t index);                             \
    POOL_RUNTIME_EXTERN size_t prefix##account_status(size_t index,                             \
                                                      struct pool_runtime_account *out,         \
                                                      size_t size);                             \
    POOL_RUNTIME_EXTERN size_t prefix##malloc_usable_size(void *block)

POOL_RUNTIME_DECLARE(pool_);

#endif
