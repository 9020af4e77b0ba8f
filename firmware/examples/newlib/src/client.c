/* Ordinary C that knows nothing of the set. */
#include <errno.h>
#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

char *duplicate(const char *text) { return strdup(text); }

void release(char *text) { free(text); }

/* Returns 0, or the line of the first check that failed. */
int exercise(void) {
#define CHECK(condition) if (!(condition)) return __LINE__
    free(strdup("freed at once"));

    int *numbers = calloc(100, sizeof *numbers);
    CHECK(numbers && numbers[99] == 0);
    numbers[99] = 7;
    numbers = realloc(numbers, 2000);
    CHECK(numbers && numbers[99] == 7 && malloc_usable_size(numbers) >= 2000);

    void *line = memalign(64, 10);
    CHECK(line && (uintptr_t)line % 64 == 0);

    volatile size_t count = 16777217;
    CHECK(calloc(count, 256) == NULL);
    errno = 0;
    CHECK(_malloc_r(_REENT, 100000) == NULL && errno == ENOMEM);

    free(line);
    free(numbers);

    /* The status shows a second free as a bad one, and a missing one as a used block. */
    CHECK(reallocf(malloc(20), 0) == NULL && reallocf(malloc(200), 0) == NULL);
    CHECK(_reallocf_r(_REENT, malloc(20), 0) == NULL);
    CHECK(reallocf(malloc(20), 100000) == NULL);
    errno = 0;
    CHECK(_reallocf_r(_REENT, malloc(20), 100000) == NULL && errno == ENOMEM);
    char *text = reallocf(strdup("kept"), 100);
    CHECK(text && strcmp(text, "kept") == 0);
    free(text);
    return 0;
}
