/* A FreeRTOS program that leaks a block and stops, for `cargo xtask inspect`. */
#include <stdlib.h>

#include "FreeRTOS.h"
#include "check.h"
#include "kernel_hooks.h"
#include "queue.h"
#include "task.h"

static char text[1024];

__attribute__((noinline)) void stop_here(void) { __asm volatile(""); }

/* One block is only on its stack, and one only in the queue. */
static void sleeper(void *queue) {
    char *volatile own = calloc(1, 300);
    char *sent = calloc(1, 200);
    xQueueSend(queue, &sent, 0);
    sent = NULL;
    /* The queue is full, so this waits for ever. */
    xQueueSend(queue, &sent, portMAX_DELAY);
    free(own);
}

static void reporter(void *unused) {
    (void)unused;
    CHECK(pool_status_text(text, sizeof text) < sizeof text);
    say("table mixed\n"), say(text), say("\nend\n");
    for (;;) stop_here();
}

static __attribute__((noinline)) void leak(void) {
    void *volatile block = calloc(1, 777); // line: leak
    CHECK(block);
}

/* While a task runs, no one can tell which part of the main stack is dead. */
static __attribute__((noinline)) void wipe_the_stack(void) {
    volatile char room[2048];
    for (size_t at = 0; at < sizeof room; at++) room[at] = 0;
}

int main(void) {
    leak();
    xTaskCreate(sleeper, "sleeper", 512, xQueueCreate(1, sizeof(char *)), 2, NULL);
    xTaskCreate(reporter, "reporter", 1024, NULL, 1, NULL);
    wipe_the_stack();
    vTaskStartScheduler();
    return 1;
}
