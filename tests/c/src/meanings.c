/* What C and pool_runtime.h promise. */
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>

#include "api.h"
#include "check.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

/* Sizes on both sides of each class, and on the heap. */
static const size_t SIZES[] = {1, 8, 12, 13, 24, 25, 64, 65, 700, 5000};
/* More than any set here holds. */
static const size_t TOO_MUCH = (size_t)1 << 28;

static int is_aligned(const void *block, size_t alignment) {
    return block != NULL && (uintptr_t)block % alignment == 0;
}

static void fill(unsigned char *block, size_t size) {
    for (size_t at = 0; at < size; at++) block[at] = (unsigned char)(at % 251 + 1);
}

static int is_filled(const unsigned char *block, size_t size) {
    for (size_t at = 0; at < size; at++)
        if (block[at] != at % 251 + 1) return 0;
    return 1;
}

static int suits_standard_types(const void *block, size_t size) {
#define SUITS(type) (size < sizeof(type) || is_aligned(block, _Alignof(type)))
    return SUITS(char) && SUITS(short) && SUITS(int) && SUITS(long long) && SUITS(void *) &&
           SUITS(double) && SUITS(long double) && SUITS(max_align_t);
}

const char *malloc_of_zero_is_a_block_of_its_own(const struct api *c) {
    void *first = c->malloc(0), *second = c->malloc(0), *third = c->calloc(0, SIZE_MAX);
    CHECK(first && second && third && first != second && second != third && first != third);
    c->free(first);
    c->free(second);
    c->free(third);
    c->free(NULL);
    return NULL;
}

/* Several are held at once, as every other 12-byte block is on an 8-byte boundary by luck. */
const char *blocks_suit_every_standard_type(const struct api *c) {
    for (size_t size = 1; size <= 256; size++) {
        void *held[12];
        for (size_t at = 0; at < COUNT(held); at++) {
            switch (at / 3) {
            case 0: held[at] = c->malloc(size); break;
            case 1: held[at] = c->calloc(size, 1); break;
            case 2: held[at] = c->realloc(c->malloc(1), size); break;
            default: held[at] = c->aligned_alloc(1, size);
            }
            CHECK(suits_standard_types(held[at], size));
        }
        for (size_t at = 0; at < COUNT(held); at++) c->free(held[at]);
    }
    return NULL;
}

const char *calloc_zeroes_used_memory(const struct api *c) {
    for (size_t which = 0; which < COUNT(SIZES); which++) {
        size_t size = SIZES[which];
        unsigned char *block = c->malloc(size);
        CHECK(block);
        fill(block, size);
        c->free(block);
        block = size % 4 ? c->calloc(size, 1) : c->calloc(size / 4, 4);
        CHECK(block);
        for (size_t at = 0; at < size; at++) CHECK(block[at] == 0);
        c->free(block);
    }
    return NULL;
}

const char *sizes_that_overflow_are_refused(const struct api *c) {
    errno = EDOM;
    /* These products wrap round to 0, 256 and 1. */
    CHECK(!c->calloc(SIZE_MAX / 2 + 1, 2));
    CHECK(!c->calloc(SIZE_MAX / 256 + 2, 256));
    CHECK(!c->calloc(SIZE_MAX, SIZE_MAX));
    for (size_t less = 0; less < 64; less++) {
        CHECK(!c->malloc(SIZE_MAX - less) && !c->malloc(SIZE_MAX / 2 - less));
        CHECK(!c->aligned_alloc(64, SIZE_MAX - less) && !c->memalign(64, SIZE_MAX / 2 - less));
    }
    for (size_t power = TOO_MUCH; power; power *= 2) {
        /* The heap may happen to hold one address with this alignment. */
        void *lucky = c->aligned_alloc(power, 8);
        CHECK(!lucky || is_aligned(lucky, power));
        c->free(lucky);
        CHECK(!c->malloc(power + 8) && !c->aligned_alloc(power, TOO_MUCH));
    }
    CHECK(errno == (c->malloc == malloc ? ENOMEM : EDOM));
    return NULL;
}

const char *realloc_keeps_the_bytes(const struct api *c) {
    for (size_t pair = 0; pair < COUNT(SIZES) * COUNT(SIZES); pair++) {
        size_t from = SIZES[pair / COUNT(SIZES)], to = SIZES[pair % COUNT(SIZES)];
        unsigned char *block = c->realloc(NULL, from);
        CHECK(block);
        fill(block, from);
        CHECK(!c->realloc(block, TOO_MUCH) && !c->realloc(block, SIZE_MAX));
        CHECK(is_filled(block, from));
        block = c->realloc(block, to);
        CHECK(suits_standard_types(block, to) && is_filled(block, from < to ? from : to));
        /* The caller sees a leak if this does not free. */
        CHECK(c->realloc(block, 0) == NULL);
    }
    return NULL;
}

const char *alignments_are_met(const struct api *c) {
    for (size_t alignment = sizeof(void *); alignment <= 4096; alignment *= 2) {
        for (size_t which = 0; which < COUNT(SIZES); which++) {
            size_t size = SIZES[which];
            void *held[3] = {c->aligned_alloc(alignment, size), c->memalign(alignment, size), NULL};
            CHECK(c->posix_memalign(&held[2], alignment, size) == 0);
            for (size_t at = 0; at < COUNT(held); at++) {
                CHECK(is_aligned(held[at], alignment));
                fill(held[at], size);
            }
            for (size_t at = 0; at < COUNT(held); at++) {
                CHECK(is_filled(held[at], size));
                c->free(held[at]);
            }
        }
    }
    return NULL;
}

const char *bad_alignments_are_refused(const struct api *c) {
    static const size_t NO_POWERS[] = {0, 3, 12, 24, SIZE_MAX};
    void *out = &out;
    errno = EDOM;
    for (size_t at = 0; at < COUNT(NO_POWERS); at++) {
        CHECK(!c->aligned_alloc(NO_POWERS[at], 24) && !c->memalign(NO_POWERS[at], 24));
        CHECK(c->posix_memalign(&out, NO_POWERS[at], 24) == EINVAL);
    }
    CHECK(c->posix_memalign(&out, sizeof(void *) / 2, 24) == EINVAL);
    CHECK(errno == (c->malloc == malloc ? EINVAL : EDOM));
    CHECK(c->posix_memalign(&out, 16, TOO_MUCH) == ENOMEM);
    CHECK(c->posix_memalign(&out, SIZE_MAX / 2 + 1, 24) == ENOMEM);
    CHECK(out == &out && errno == (c->malloc == malloc ? ENOMEM : EDOM));
    return NULL;
}

const char *every_usable_byte_is_the_callers(const struct api *c) {
    CHECK(c->malloc_usable_size(NULL) == 0);
    for (size_t size = 1; size <= 300; size++) {
        unsigned char *held[3];
        for (size_t at = 0; at < COUNT(held); at++) {
            held[at] = c->malloc(size);
            CHECK(held[at] && c->malloc_usable_size(held[at]) >= size);
            fill(held[at], c->malloc_usable_size(held[at]));
        }
        for (size_t at = 0; at < COUNT(held); at++) {
            size_t usable = c->malloc_usable_size(held[at]);
            held[at] = c->realloc(held[at], usable + 100);
            CHECK(held[at] && is_filled(held[at], usable));
            c->free(held[at]);
        }
    }
    return NULL;
}

/* Makes three bad calls, for the caller to find in the status. */
const char *bad_pointers_are_refused(const struct api *c) {
    unsigned char foreign[16], *block = c->malloc(700);
    CHECK(block);
    fill(block, 700);
    c->free(foreign);
    c->free(block + 32);
    CHECK(!c->realloc(foreign, 8) && c->malloc_usable_size(foreign) == 0);
    CHECK(is_filled(block, 700));
    c->free(block);
    return NULL;
}
