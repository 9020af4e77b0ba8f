/* The stack that calls take, found by painting it. docs/reference/safety.md has the table. */
#include <stdlib.h>

#include "check.h"

#define PAINT 0xC5C5C5C5
#define PAINTED_WORDS 2048

static void *volatile blocks[40], *volatile refused;

__attribute__((noipa)) static unsigned bytes_taken_by(void (*job)(void)) {
    volatile uint32_t *top;
    __asm volatile("mov %0, sp" : "=r"(top));
    volatile uint32_t *word = top;
    while (word > top - PAINTED_WORDS) {
        *--word = PAINT;
    }
    job();
    CHECK(*word == PAINT);
    while (*word == PAINT) {
        word++;
    }
    return (unsigned)(top - word) * sizeof *word;
}

/* It makes chunks, merges holes, and is refused. */
static void allocate_and_free(void) {
    for (size_t index = 0; index < 40; index++) {
        blocks[index] = index % 8 ? malloc(90) : aligned_alloc(64, 500 + index);
    }
    CHECK(!(refused = malloc(255 << 10)));
    for (size_t index = 0; index < 40; index++) {
        blocks[index] = realloc(blocks[index], 1 + index * 30);
    }
    for (size_t index = 0; index < 40; index++) {
        free(blocks[index * 7 % 40]);
    }
}

static void free_after_damage(void) {
    const uint32_t flips[] = {1 << 9, 0x5A5A5A5A};
    for (size_t index = 0; index < 2; index++) {
        for (size_t at = 0; at < 5; at++) {
            blocks[at] = malloc(500);
        }
        /* The second free puts the first hole on a list, so its first word is a link. */
        free(blocks[0]);
        free(blocks[3]);
        *(volatile uint32_t *)blocks[0] ^= flips[index];
        free(blocks[1]);
        free(blocks[2]);
        free(blocks[4]);
    }
}

static void read_status(void) { status(); }

static void draw_status(void) {
    static char text[1024];
    pool_status_text(text, sizeof text);
}

static void report(const char *name, void (*job)(void)) {
    printf("%s\t%u\n", name, bytes_taken_by(job));
}

int main(void) {
    /* First, while blocks that are taken in turn are neighbours. */
    report("A free that repairs or rebuilds the heap", free_after_damage);
    CHECK(status().corrected > 0);
    CHECK(status().uncorrectable > 0);
    report("Allocating, resizing and freeing", allocate_and_free);
    report("`pool_status`, which `mallinfo` and the kernel's queries call", read_status);
    report("`pool_status_text`", draw_status);
    say("passed\n");
}
