/* picolibc's malloc and realloc give zeroed bytes. It passes on that, and on what replaces it. */
#define _GNU_SOURCE
#include <malloc.h>
#include <stdlib.h>

#include "check.h"

/* So that whatever is served next has old bytes in it. */
static void soil(size_t size) {
    void *blocks[] = {malloc(size), malloc(size), malloc(4 * size)};
    for (size_t index = 0; index < sizeof blocks / sizeof *blocks; index++) {
        CHECK(is_aligned(blocks[index], 8));
        free(memset(blocks[index], 0xA5, malloc_usable_size(blocks[index])));
    }
}

int main(void) {
    for (size_t size = 1; size < 600; size += 1 + size / 4) {
        soil(size);
        char *block = malloc(size), *aligned = memalign(32, size);
        CHECK(is_filled(block, 0, size) && is_filled(aligned, 0, size));
        free(aligned);
        soil(size);
        block = realloc(memset(block, 7, size), 3 * size);
        CHECK(is_filled(block, 7, size) && is_filled(block + size, 0, 2 * size));
        free(block);
    }
    say("passed\n");
}
