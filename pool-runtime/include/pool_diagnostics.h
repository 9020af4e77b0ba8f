/* The further C functions of a set declared with `c_api = "pool_" { diagnostics = true }`.
 *
 * For another prefix, write POOL_DIAGNOSTICS_DECLARE(your_prefix_) after including this file.
 * No function allocates. All but check take the lock several times, briefly, so the figures of a
 * busy set may be from different moments.
 *
 * - status(&out, sizeof out) fills the struct. Later releases append fields, so it is told the
 *   size: it returns how many of those bytes it knows, and zeroes the rest.
 * - class_status(index, &out, sizeof out) does the same for one class, smallest first. Past the
 *   last class it writes nothing, and returns 0.
 * - status_text(text, size) draws the table, with no final newline. Like snprintf, it writes at most
 *   size bytes with the NUL, and returns the length of the whole. With a size of 0, text may be NULL.
 * - live_text(text, size) lists the live blocks of a set with `debug = true`, and is cut in the same
 *   way. It has a line for each stack, which `cargo pools symbolize` turns into a file and a line.
 * - check(&address) walks all of the bookkeeping, and holds the lock for a whole class or heap. It
 *   returns 0, or the code of the first damage past repair or memory bug, whose address it then
 *   stores. The pointer may be NULL.
 * - scrub(budget_bytes) checks and repairs about so many bytes, from where the last call stopped. It
 *   returns 1 if that finished a pass, and otherwise 0. The status counts what it found.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef POOL_DIAGNOSTICS_H
#define POOL_DIAGNOSTICS_H

#include <stdint.h>

#include "pool_runtime.h"

/* A fault's code never changes. Later releases add more. */
enum {
    POOL_FAULT_CORRECTED_BOOKKEEPING = 1,
    POOL_FAULT_CORRECTED_VALUE = 2,
    POOL_FAULT_DAMAGED_BOOKKEEPING = 3,
    POOL_FAULT_DAMAGED_VALUE = 4,
    POOL_FAULT_FOREIGN_FREE = 5,
    POOL_FAULT_INVALID_FREE = 6,
    POOL_FAULT_DOUBLE_FREE = 7,
    POOL_FAULT_OVERRUN = 8,
    POOL_FAULT_WRITE_AFTER_FREE = 9,
    POOL_FAULT_BROKEN_LOCK = 10,
    POOL_FAULT_UNDERRUN = 11
};

struct pool_runtime_status {
    /* The classes and the heap together. A block that is reserved, or that is not aligned enough for
     * malloc, counts as used. */
    size_t total;         /* bytes: used + free */
    size_t used;          /* bytes, with the heap's headers */
    size_t free;          /* bytes */
    size_t min_free;      /* The fewest ever. With classes, as if all peaks had come at once. */
    size_t largest_free;  /* bytes in one block, or 0 if none is free */
    size_t smallest_free; /* The same. Under `fit = tlsf` both are within an eighth. */
    size_t used_blocks;
    size_t free_blocks; /* The heap's holes, and the classes' free blocks. */
    size_t failed;      /* Requests that found the set full. */
    size_t classes;     /* How many there are. */

    /* The heap alone, in bytes. Chunks count as used. */
    size_t heap_total;
    size_t heap_used;
    size_t heap_peak;
    size_t heap_regions; /* How many there are. */

    size_t corrected;     /* Flipped bits that were repaired. */
    size_t uncorrectable; /* Damage past repair. */
    size_t bad_frees;     /* Frees that were refused. */
    size_t memory_bugs;   /* What `debug = true` has found. */
    size_t last_fault;    /* Its code, or 0 if there was none. */
    uintptr_t last_fault_address;
    size_t too_large; /* Requests that could never fit. */
};

/* In blocks, with those in chunks. */
struct pool_runtime_class {
    const char *name; /* It has no NUL: print it with "%.*s". */
    size_t name_length;
    size_t block_size; /* bytes */
    size_t total;
    size_t used;
    size_t free;
    size_t peak;
    size_t failed; /* Requests for this class that got no block from anywhere. */
    size_t chunks; /* How many it holds. */
    size_t overflowed; /* Requests that found it full, and were served elsewhere. */
};

#define POOL_DIAGNOSTICS_DECLARE(prefix)                                                          \
    POOL_RUNTIME_EXTERN size_t prefix##status(struct pool_runtime_status *out, size_t size);      \
    POOL_RUNTIME_EXTERN size_t prefix##class_status(size_t index, struct pool_runtime_class *out, \
                                                    size_t size);                                 \
    POOL_RUNTIME_EXTERN size_t prefix##status_text(char *text, size_t size);                      \
    POOL_RUNTIME_EXTERN size_t prefix##live_text(char *text, size_t size);                        \
    POOL_RUNTIME_EXTERN int prefix##check(uintptr_t *address);                                    \
    POOL_RUNTIME_EXTERN int prefix##scrub(size_t budget_bytes)

POOL_DIAGNOSTICS_DECLARE(pool_);

#endif
