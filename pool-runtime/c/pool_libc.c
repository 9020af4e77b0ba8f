/* Replaces the allocator of newlib, newlib-nano or picolibc with a set that is declared with
 * `c_api = "pool_" { diagnostics = true }`. For another prefix, compile with -DPOOL_PREFIX=yours_.
 *
 * Compile it with the --specs that you link with, and link it as an object file: a member of an
 * archive may lose to libc's. It defines the whole family, as one function that was left out would
 * bring libc's allocator back with it.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE
#endif

#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pool_glue.h"

#if !defined(__PICOLIBC__) && !defined(__NEWLIB__)
#error "pool_libc.c is for newlib, newlib-nano and picolibc"
#endif

/* The compiler assumes this of every block, however small. */
#define MALLOC_ALIGNMENT __BIGGEST_ALIGNMENT__
#define PAGE_BYTES 4096u

/* realloc(block, 0) does what the library's own does, as its other functions rely on that. Some
 * builds of newlib-nano show only by their printf. */
#if defined(__PICOLIBC__) || defined(_NANO_MALLOC) || defined(_NANO_FORMATTED_IO)
#define REALLOC_TO_0_FREES 1
#else
#define REALLOC_TO_0_FREES 0
#endif

/* picolibc's own blocks start as zeros, and some of its functions rely on that. */
#ifdef __PICOLIBC__
#define MALLOC_ZEROES 1
#else
#define MALLOC_ZEROES 0
#endif

/* libc's own code calls these functions after link-time optimisation has dropped what looks unused. */
#define EXPORT __attribute__((used)) POOL_ENTRY

__attribute__((used)) const char POOL(glue_serves_libc) = 1;

/* Each of these gets the errno to set, as newlib's _r forms name their own, and the user's
 * return address. */

static void *fail(int *error, int number) {
    *error = number;
    return NULL;
}

/* SIZE_MAX, which no set serves, if it overflows. */
static size_t product(size_t count, size_t size) {
    size_t bytes;
    return __builtin_mul_overflow(count, size, &bytes) ? SIZE_MAX : bytes;
}

static size_t whole_pages(size_t size) {
    return product(size / PAGE_BYTES + (size % PAGE_BYTES != 0), PAGE_BYTES);
}

static int is_power_of_two(size_t number) { return number != 0 && (number & (number - 1)) == 0; }

/* What a caller gets for a new or resized block, whose first bytes are `kept` from the old one. */
static void *hand_out(int *error, void *block, size_t kept) {
    if (!block) {
        return fail(error, ENOMEM);
    }
    size_t usable = MALLOC_ZEROES ? POOL(malloc_usable_size)(block) : 0;
    if (usable > kept) {
        memset((char *)block + kept, 0, usable - kept);
    }
    return block;
}

static void *allocate(int *error, const void *caller, size_t size) {
    return hand_out(error, POOL(glue_alloc)(size, MALLOC_ALIGNMENT, caller), 0);
}

static void *allocate_zeroed(int *error, const void *caller, size_t size) {
    void *block = allocate(error, caller, size);
    return block && !MALLOC_ZEROES ? memset(block, 0, size) : block;
}

/* memalign takes an alignment of 0 to mean malloc's. */
static void *allocate_aligned(int *error, const void *caller, size_t alignment, size_t size) {
    if (alignment != 0 && !is_power_of_two(alignment)) {
        return fail(error, EINVAL);
    }
    void *block = POOL(glue_alloc)(size, alignment > MALLOC_ALIGNMENT ? alignment : MALLOC_ALIGNMENT, caller);
    return hand_out(error, block, 0);
}

/* POSIX has free keep errno, which a hook or a lock may set. */
static void release(int *error, const void *caller, void *block) {
    int number = *error;
    POOL(glue_release)(block, caller);
    if (*error != number) {
        *error = number;
    }
}

static void *resize(int *error, const void *caller, void *block, size_t size) {
    if (!block) {
        return allocate(error, caller, size);
    }
    if (size == 0 && REALLOC_TO_0_FREES) {
        release(error, caller, block);
        return NULL;
    }
    size_t old_size = MALLOC_ZEROES ? POOL(malloc_usable_size)(block) : size;
    void *resized = POOL(glue_resize)(block, size, MALLOC_ALIGNMENT, caller);
    return hand_out(error, resized, old_size < size ? old_size : size);
}

static void *resize_or_release(int *error, const void *caller, void *block, size_t size) {
    void *resized = resize(error, caller, block, size);
    if (!resized && !(size == 0 && REALLOC_TO_0_FREES)) {
        release(error, caller, block);
    }
    return resized;
}

static void write_piece(void *stream, const char *piece, size_t length) {
    fwrite(piece, 1, length, (FILE *)stream);
}

/* The table ends in no newline, and fputc would link more of stdio. */
static void print_status(FILE *stream) {
    POOL(glue_write)(write_piece, stream);
    write_piece(stream, "\n", 1);
}

static void print_titled_status(FILE *stream, const char *title) {
    static const char heading[] = "Memory allocation statistics ";
    write_piece(stream, heading, sizeof heading - 1);
    write_piece(stream, title, strlen(title));
    write_piece(stream, "\n", 1);
    print_status(stream);
}

#ifdef __PICOLIBC__
#define ERRNO (&errno)
#else
#ifndef _REENT_ERRNO
#define _REENT_ERRNO(reent) ((reent)->_errno)
#endif
/* The same place as errno, without a call. */
#define ERRNO (&_REENT_ERRNO(_REENT))
#endif

EXPORT void *malloc(size_t size) { return allocate(ERRNO, POOL_CALLER, size); }

EXPORT void free(void *block) { release(ERRNO, POOL_CALLER, block); }

EXPORT void cfree(void *block) { release(ERRNO, POOL_CALLER, block); }

/* They are C23's, so older headers lack them. */
void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);

EXPORT void free_sized(void *block, size_t size) {
    (void)size;
    release(ERRNO, POOL_CALLER, block);
}

EXPORT void free_aligned_sized(void *block, size_t alignment, size_t size) {
    (void)alignment, (void)size;
    release(ERRNO, POOL_CALLER, block);
}

EXPORT void *calloc(size_t count, size_t size) {
    return allocate_zeroed(ERRNO, POOL_CALLER, product(count, size));
}

EXPORT void *realloc(void *block, size_t size) { return resize(ERRNO, POOL_CALLER, block, size); }

EXPORT void *reallocf(void *block, size_t size) { return resize_or_release(ERRNO, POOL_CALLER, block, size); }

EXPORT void *reallocarray(void *block, size_t count, size_t size) {
    return resize(ERRNO, POOL_CALLER, block, product(count, size));
}

EXPORT void *memalign(size_t alignment, size_t size) {
    return allocate_aligned(ERRNO, POOL_CALLER, alignment, size);
}

EXPORT void *aligned_alloc(size_t alignment, size_t size) {
    return alignment != 0 ? allocate_aligned(ERRNO, POOL_CALLER, alignment, size) : fail(ERRNO, EINVAL);
}

EXPORT int posix_memalign(void **out, size_t alignment, size_t size) {
    int error = EINVAL;
    void *block = alignment >= sizeof(void *) ? allocate_aligned(&error, POOL_CALLER, alignment, size) : NULL;
    if (!block) {
        return error;
    }
    *out = block;
    return 0;
}

EXPORT void *valloc(size_t size) { return allocate_aligned(ERRNO, POOL_CALLER, PAGE_BYTES, size); }

EXPORT void *pvalloc(size_t size) {
    return allocate_aligned(ERRNO, POOL_CALLER, PAGE_BYTES, whole_pages(size));
}

EXPORT size_t malloc_usable_size(void *block) { return POOL(malloc_usable_size)(block); }

EXPORT struct mallinfo mallinfo(void) {
    struct pool_runtime_status status;
    POOL(glue_status)(&status, sizeof status, MALLOC_ALIGNMENT);
    return (struct mallinfo){
        .arena = status.total,
        .ordblks = status.free_blocks,
        .usmblks = status.total - status.min_free,
        .uordblks = status.used,
        .fordblks = status.free,
    };
}

EXPORT void malloc_stats(void) { print_status(stderr); }

EXPORT void mstats(char *title) { print_titled_status(stderr, title); }

/* A set has nothing to tune at run time, and no system to give memory back to. 0 says so. */
EXPORT int mallopt(int parameter, int value) {
    (void)parameter, (void)value;
    return 0;
}

EXPORT int malloc_trim(size_t pad) {
    (void)pad;
    return 0;
}

#ifndef __PICOLIBC__

/* newlib's own strdup, stdio and number conversions call these. */

/* Where errno is thread-local, newlib's macro does not use its argument. */
#define ERRNO_OF(reent) ((void)(reent), &_REENT_ERRNO(reent))

static FILE *stderr_of(struct _reent *reent) {
    (void)reent;
    _REENT_SMALL_CHECK_INIT(reent);
    return _stderr_r(reent);
}

/* Only newlib-nano has it, and no header declares it. */
void _cfree_r(struct _reent *reent, void *block);

EXPORT void *_malloc_r(struct _reent *reent, size_t size) {
    return allocate(ERRNO_OF(reent), POOL_CALLER, size);
}

EXPORT void _free_r(struct _reent *reent, void *block) { release(ERRNO_OF(reent), POOL_CALLER, block); }

EXPORT void _cfree_r(struct _reent *reent, void *block) { release(ERRNO_OF(reent), POOL_CALLER, block); }

EXPORT void *_calloc_r(struct _reent *reent, size_t count, size_t size) {
    return allocate_zeroed(ERRNO_OF(reent), POOL_CALLER, product(count, size));
}

EXPORT void *_realloc_r(struct _reent *reent, void *block, size_t size) {
    return resize(ERRNO_OF(reent), POOL_CALLER, block, size);
}

EXPORT void *_reallocf_r(struct _reent *reent, void *block, size_t size) {
    return resize_or_release(ERRNO_OF(reent), POOL_CALLER, block, size);
}

EXPORT void *_memalign_r(struct _reent *reent, size_t alignment, size_t size) {
    return allocate_aligned(ERRNO_OF(reent), POOL_CALLER, alignment, size);
}

EXPORT void *_valloc_r(struct _reent *reent, size_t size) {
    return allocate_aligned(ERRNO_OF(reent), POOL_CALLER, PAGE_BYTES, size);
}

EXPORT void *_pvalloc_r(struct _reent *reent, size_t size) {
    return allocate_aligned(ERRNO_OF(reent), POOL_CALLER, PAGE_BYTES, whole_pages(size));
}

EXPORT size_t _malloc_usable_size_r(struct _reent *reent, void *block) {
    (void)reent;
    return malloc_usable_size(block);
}

EXPORT struct mallinfo _mallinfo_r(struct _reent *reent) {
    (void)reent;
    return mallinfo();
}

EXPORT void _malloc_stats_r(struct _reent *reent) { print_status(stderr_of(reent)); }

EXPORT void _mstats_r(struct _reent *reent, char *title) { print_titled_status(stderr_of(reent), title); }

EXPORT int _mallopt_r(struct _reent *reent, int parameter, int value) {
    (void)reent;
    return mallopt(parameter, value);
}

EXPORT int _malloc_trim_r(struct _reent *reent, size_t pad) {
    (void)reent;
    return malloc_trim(pad);
}

#endif
