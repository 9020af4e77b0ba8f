/* Calls every function that pool_libc.c defines. */
#define _DEFAULT_SOURCE
#include <errno.h>
#include <malloc.h>
#include <stddef.h>
#include <stdlib.h>

#include "check.h"

#define ALIGNMENT _Alignof(max_align_t)
#define FAILS(call, number) (errno = 0, (call) == NULL && errno == (number))

extern int lock_sets_errno;

void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);

/* The compiler would refuse these as constants. */
static volatile size_t too_many = 1 << 20, most = SIZE_MAX, wraps_to_16 = SIZE_MAX / 16 + 2, odd = 24, zero;

static void every_block_is_aligned_for_any_type(void) {
    for (size_t size = 0; size <= 130; size++) {
        void *blocks[] = {malloc(size),      malloc(size),         calloc(size, 1),
                          memalign(1, size), memalign(zero, size), aligned_alloc(4, size),
                          realloc(NULL, size), realloc(malloc(200), size + 1), NULL};
        size_t count = sizeof blocks / sizeof *blocks;
        CHECK(posix_memalign(&blocks[count - 1], 4, size) == 0 && blocks[0] != blocks[1]);
        for (size_t index = 0; index < count; index++) {
            CHECK(is_aligned(blocks[index], ALIGNMENT) && malloc_usable_size(blocks[index]) >= size);
            memset(blocks[index], (int)index, malloc_usable_size(blocks[index]));
        }
        for (size_t index = 0; index < count; index++) {
            CHECK(is_filled(blocks[index], (int)index, size));
            (index % 2 ? free : cfree)(blocks[index]);
        }
    }
    struct pool_runtime_class weak, small;
    CHECK(pool_class_status(0, &weak, sizeof weak) && weak.block_size == 4 && weak.peak == 0);
    CHECK(pool_class_status(1, &small, sizeof small) && small.peak > 0);
}

static void sized_frees_free(void) {
    size_t before = status().used_blocks;
    free_sized(malloc(100), 100);
    free_aligned_sized(aligned_alloc(64, 128), 64, 128);
    free_sized(NULL, 0);
    CHECK(status().used_blocks == before && status().bad_frees == 0);
}

static void larger_alignments_are_met(void) {
    for (size_t alignment = 16; alignment <= 8192; alignment *= 2) {
        void *first = memalign(alignment, 10), *second = aligned_alloc(alignment, 10), *third = NULL;
        CHECK(posix_memalign(&third, alignment, 10) == 0);
        CHECK(is_aligned(first, alignment) && is_aligned(second, alignment) && is_aligned(third, alignment));
        free(first), free(second), free(third);
    }
    void *page = valloc(1), *pages = pvalloc(4097);
    CHECK(is_aligned(page, 4096) && is_aligned(pages, 4096) && malloc_usable_size(pages) >= 8192);
    free(page), free(pages);
}

static void calloc_zeroes_and_realloc_keeps(void) {
    free(memset(malloc(300), 0xA5, 300));
    char *block = calloc(30, 10);
    CHECK(block && is_filled(block, 0, 300));
    memset(block, 7, 300);
    CHECK((block = realloc(block, 5000)) && is_filled(block, 7, 300));
    CHECK((block = reallocarray(block, 10, 9)) && is_filled(block, 7, 90));
    CHECK((block = reallocf(block, 20)) && is_filled(block, 7, 20));
    free(block);
}

static void failures_set_errno(void) {
    CHECK(FAILS(malloc(too_many), ENOMEM) && FAILS(malloc(most), ENOMEM));
    CHECK(FAILS(calloc(too_many, 1), ENOMEM) && FAILS(calloc(wraps_to_16, 16), ENOMEM));
    CHECK(FAILS(memalign(64, too_many), ENOMEM) && FAILS(aligned_alloc(64, most), ENOMEM));
    CHECK(FAILS(valloc(too_many), ENOMEM) && FAILS(pvalloc(most), ENOMEM));
    CHECK(FAILS(memalign(odd, 8), EINVAL) && FAILS(aligned_alloc(odd, 8), EINVAL));
    CHECK(FAILS(aligned_alloc(zero, 8), EINVAL));

    void *volatile block = memset(malloc(200), 7, 200);
    CHECK(FAILS(realloc(block, too_many), ENOMEM) && FAILS(realloc(block, most), ENOMEM));
    CHECK(FAILS(reallocarray(block, wraps_to_16, 16), ENOMEM) && is_filled(block, 7, 200));
    size_t before = status().used_blocks;
    CHECK(FAILS(reallocf(block, too_many), ENOMEM) && status().used_blocks == before - 1);
    CHECK(FAILS(reallocf(NULL, too_many), ENOMEM));
}

static void the_rest_keeps_errno(void) {
    void *out = &out;
    errno = EDOM;
    CHECK(posix_memalign(&out, odd, 8) == EINVAL && posix_memalign(&out, 2, 8) == EINVAL);
    CHECK(posix_memalign(&out, zero, 8) == EINVAL && posix_memalign(&out, 64, too_many) == ENOMEM);
    CHECK(out == &out);
    void *block = realloc(malloc(8), 500);
    lock_sets_errno = 1;
    free(block);
    free(NULL);
    lock_sets_errno = 0;
    CHECK(errno == EDOM && malloc_usable_size(NULL) == 0);
}

static void a_full_set_recovers(void) {
    void **last = NULL;
    for (size_t size = 1 << 16; size >= sizeof last; size /= 2) {
        for (void **block; (errno = 0, block = malloc(size)); last = block) {
            *block = last;
        }
        CHECK(errno == ENOMEM);
    }
    CHECK(status().heap_used == status().heap_total);
    while (last) {
        void **block = last;
        last = *block;
        free(block);
    }
    CHECK((last = malloc(1 << 17)));
    free(last);
}

static void mallinfo_follows_the_set(void) {
    struct mallinfo before = mallinfo();
    void *block = malloc(10000);
    struct mallinfo during = mallinfo();
    free(block);
    struct mallinfo after = mallinfo();
    CHECK(during.uordblks - before.uordblks >= 10000 && during.uordblks - before.uordblks <= 10032);
    CHECK(during.arena == during.uordblks + during.fordblks && during.arena == status().total);
    CHECK(after.uordblks == before.uordblks && after.usmblks >= during.uordblks && after.ordblks > 0);
    CHECK(mallopt(M_TOP_PAD, 0) == 0 && malloc_trim(0) == 0);
}

#ifndef __PICOLIBC__
void _cfree_r(struct _reent *, void *);

static void reentrant_forms_set_their_own_errno(void) {
    static struct _reent own;
#define FAILS_IN_OWN(call, number) (own._errno = 0, FAILS(call, 0) && own._errno == (number))
    CHECK(FAILS_IN_OWN(_malloc_r(&own, too_many), ENOMEM));
    CHECK(FAILS_IN_OWN(_calloc_r(&own, wraps_to_16, 16), ENOMEM));
    CHECK(FAILS_IN_OWN(_memalign_r(&own, odd, 8), EINVAL));
    CHECK(FAILS_IN_OWN(_valloc_r(&own, too_many), ENOMEM) && FAILS_IN_OWN(_pvalloc_r(&own, most), ENOMEM));
    void *block = _calloc_r(&own, 50, 4);
    CHECK(block && is_filled(block, 0, 200) && _malloc_usable_size_r(&own, block) >= 200);
    CHECK(FAILS_IN_OWN(_realloc_r(&own, block, too_many), ENOMEM));
    CHECK(FAILS_IN_OWN(_reallocf_r(&own, block, too_many), ENOMEM));

    void *line = _memalign_r(&own, 64, 1), *page = _valloc_r(&own, 1), *pages = _pvalloc_r(&own, 1);
    CHECK(is_aligned(line, 64) && is_aligned(page, 4096) && malloc_usable_size(pages) >= 4096);
    CHECK(_mallinfo_r(&own).uordblks == mallinfo().uordblks);
    /* pool_malloc can have the class of four bytes, and malloc cannot. */
    CHECK(mallinfo().uordblks == status().used + 4 * 16);
    _free_r(&own, line), _cfree_r(&own, page), free(pages);
    free(_realloc_r(&own, _malloc_r(&own, 1), 1000));
    CHECK(_mallopt_r(&own, M_TOP_PAD, 0) == 0 && _malloc_trim_r(&own, 0) == 0);
}
#endif

static void bad_frees_are_refused(void) {
    void *volatile block = malloc(200);
    free(block);
    free(block);
    CHECK(status().bad_frees == 1 && status().last_fault_address == (uintptr_t)block);
    CHECK(realloc(block, 300) == NULL && status().bad_frees == 2 && pool_check(NULL) == 0);
}

int main(void) {
    size_t at_start = status().used_blocks;
    every_block_is_aligned_for_any_type();
    sized_frees_free();
    larger_alignments_are_met();
    calloc_zeroes_and_realloc_keeps();
    failures_set_errno();
    the_rest_keeps_errno();
    mallinfo_follows_the_set();
    a_full_set_recovers();
#ifndef __PICOLIBC__
    reentrant_forms_set_their_own_errno();
#endif
    CHECK(status().used_blocks == at_start);
    check_no_faults();

    /* The task runner counts these tables. */
#ifndef __PICOLIBC__
    _malloc_stats_r(_REENT);
    _mstats_r(_REENT, "of one task");
#endif
    malloc_stats();
    mstats("at the end");
    bad_frees_are_refused();
    say("passed\n");
}
