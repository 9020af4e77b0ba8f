/* A kernel with one task, which uses the heap unless NO_HEAP is defined. It is weighed, not run. */
#include <string.h>

#include "heap.h"
#include "task.h"

static void *volatile block, *volatile other;
static volatile size_t size;

static void run(void *unused) {
    (void)unused;
    for (;;) {
        /* Any firmware has these, so no heap is charged for them. */
        vTaskSuspendAll();
        memcpy(block, other, size);
        memset(other, 0, size);
        xTaskResumeAll();
#ifndef NO_HEAP
        block = heap_alloc(size);
#ifdef BEHIND_LIBC
        block = realloc(block, size);
#endif
        heap_free(block);
#endif
    }
}

int main(void) {
    static StaticTask_t task;
    static StackType_t stack[256];
    xTaskCreateStatic(run, "run", sizeof stack / sizeof *stack, NULL, 1, stack, &task);
    vTaskStartScheduler();
    return 1;
}
