/* The libraries differ here. This prints the same with pool_libc.c as without. */
#include <malloc.h>
#include <stdlib.h>

#include "check.h"

int main(void) {
    size_t before = mallinfo().uordblks;
    void *block = realloc(malloc(500), 0);
    say(block ? "realloc to 0 gives a block\n" : "realloc to 0 gives NULL\n");
    free(block);
    CHECK(mallinfo().uordblks - before < 500);
    say(realloc(NULL, 0) ? "realloc of NULL to 0 gives a block\n" : "realloc of NULL to 0 gives NULL\n");
    say("passed\n");
}
