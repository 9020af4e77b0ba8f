/* Wrote traced.mtrace, built with `gcc -w` and run with MALLOC_TRACE=traced.mtrace and
 * LD_PRELOAD=libc_malloc_debug.so.0. */
#include <mcheck.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(void) {
    void *before = malloc(40);
    mtrace();
    void *node = malloc(24), *empty = malloc(0);
    char *name = strdup(getenv("NO_SUCH_NAME") ?: "hello");
    void *table = calloc(10, 12);
    node = realloc(node, 5000);
    void *kept = realloc(NULL, 10);
    if (malloc(SIZE_MAX / 2) || realloc(table, SIZE_MAX / 2)) return 1;
    printf("%s %d\n", name, kept != NULL);
    free(before);
    free(node);
    free(empty);
    free(name);
    return realloc(table, 0) != NULL;
}
