/* Memory bugs on known lines of a FreeRTOS task, for `cargo xtask stacks`. A line of the output starts
 * with the name that the guilty line has in its comment. */
#include <stdlib.h>

#include "FreeRTOS.h"
#include "check.h"
#include "kernel_hooks.h"
#include "task.h"

static char text[2048];

/* Says the line of `text` in which `part` last stands. */
static void show(const char *title, const char *part) {
    char *line = NULL;
    for (char *next = strtok(text, "\n"); next; next = strtok(NULL, "\n")) {
        line = strstr(next, part) ? next : line;
    }
    CHECK(line);
    say(title), say(line), say("\n");
}

static void flip_and_show(const char *title, volatile char *byte, int code) {
    *byte ^= 0x55;
    CHECK(pool_check(NULL) == code && pool_status_text(text, sizeof text) < sizeof text);
    show(title, " at 0x");
}

/* C may keep anything in the frame pointer. */
static __attribute__((naked)) void *malloc_with_r7(__attribute__((unused)) uintptr_t value) {
    __asm volatile("push {r7, lr}\n mov r7, r0\n movs r0, #8\n bl malloc\n pop {r7, pc}");
}

static void task(void *unused) {
    (void)unused;
    char *volatile block = malloc(123); // line: malloc
    CHECK(pool_live_text(text, sizeof text) < sizeof text);
    show("malloc: leak: ", "1 block, 123 B");
    flip_and_show("malloc: underrun: ", block - 1, POOL_FAULT_UNDERRUN);
    flip_and_show("malloc: overrun: ", block + 123, POOL_FAULT_OVERRUN);
    free(block); // line: drop
    flip_and_show("malloc: stale write: ", block + 2, POOL_FAULT_WRITE_AFTER_FREE);

    block = pool_calloc(5, 11); // line: prefixed
    pool_live_text(text, sizeof text);
    show("prefixed: leak: ", "1 block, 55 B");

    block = pvPortMalloc(77); // line: kernel
    size_t length = pool_live_text(text, sizeof text);
    show("kernel: leak: ", "1 block, 77 B");
    CHECK(pool_live_text(text, 5) == length && strlen(text) == 4 && pool_live_text(NULL, 0) == length);

    uintptr_t here = (uintptr_t)&length;
    for (uintptr_t step = 0; step < 400; step++) {
        free(malloc_with_r7(here + 4 * step));
        free(malloc_with_r7(step * 0x9E3779B4u));
    }
    say("passed\n");
    _exit(0);
}

int main(void) {
    xTaskCreate(task, "planter", 1024, NULL, 1, NULL);
    vTaskStartScheduler();
    return 1;
}
