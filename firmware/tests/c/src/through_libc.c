/* Names no function of the malloc family, so only libc's own calls can bring ours in. */
#define _GNU_SOURCE
#include <errno.h>
#include <search.h>
#include <stdlib.h>

#include "check.h"

/* The call takes a block from the set, and keeps it. */
#define TAKES(condition)                         \
    do {                                         \
        size_t before = status().used_blocks;    \
        CHECK(condition);                        \
        CHECK(status().used_blocks > before);    \
    } while (0)

static int compare(const void *first, const void *second) { return strcmp(first, second); }

int main(void) {
    static char *volatile copy;
    TAKES((copy = strdup("copied")) && pool_malloc_usable_size(copy) >= 7);
    TAKES((copy = strndup(copy, 4)) && strcmp(copy, "copi") == 0);
    TAKES(setenv("BOARD", "mps2", 1) == 0 && strcmp(getenv("BOARD"), "mps2") == 0);

    char *text;
    TAKES(asprintf(&text, "%0900d", 7) == 900 && pool_malloc_usable_size(text) > 900);
    CHECK(is_filled(text, '0', 899) && text[899] == '7');

    size_t before_tree = status().used_blocks;
    void *tree = NULL;
    TAKES(tsearch("a", &tree, compare) && tsearch("b", &tree, compare));
    tdelete("a", &tree, compare);
    tdelete("b", &tree, compare);
    CHECK(!tree && status().used_blocks == before_tree);

    FILE *stream;
    TAKES((stream = fmemopen(text, 900, "r")) && fgetc(stream) == '0');
    size_t while_open = status().used_blocks;
    CHECK(fclose(stream) == 0 && status().used_blocks < while_open);

    static char long_text[300 << 10];
    memset(long_text, 'x', sizeof long_text - 1);
    errno = 0;
    CHECK(!(copy = strdup(long_text)) && errno == ENOMEM);

    check_no_faults();
    puts("passed");
}
