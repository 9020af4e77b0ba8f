/* With `context = pool_runtime::freertos_task`, many tasks can be in `reclaim` at once, none enters it
 * for a request that the handler itself makes, and a task that is deleted in there leaves no trace. */
#include <stdbool.h>
#include <stdlib.h>

#include "FreeRTOS.h"
#include "check.h"
#include "kernel_hooks.h"
#include "task.h"

#define TASKS 4
#define CACHE_BYTES 1000

static void *caches[64];
static volatile int cached, inside, most_inside, entries, served;

bool drop_a_cache(void) {
    if (xTaskGetSchedulerState() == taskSCHEDULER_NOT_STARTED || !cached) {
        return false;
    }
    int before = ++entries;
    CHECK(!pvPortMalloc(8 * CACHE_BYTES) && entries == before);
    if (++inside > most_inside) {
        most_inside = inside;
    }
    vTaskDelay(5);
    inside--;
    vPortFree(caches[--cached]);
    return true;
}

static void worker(void *unused) {
    (void)unused;
    vTaskDelay(2);
    CHECK(pvPortMalloc(CACHE_BYTES));
    served++;
    vTaskDelay(1000);
}

static void boss(void *unused) {
    (void)unused;
    TaskHandle_t doomed;
    CHECK(xTaskCreate(worker, "doomed", 512, NULL, 1, &doomed));
    for (int index = 0; index < TASKS; index++) {
        CHECK(xTaskCreate(worker, "worker", 512, NULL, 1, NULL));
    }
    int count = 0;
    while ((caches[count] = pvPortMalloc(CACHE_BYTES))) {
        count++;
    }
    cached = count;
    vTaskDelay(4);
    CHECK(inside == TASKS + 1);
    vTaskDelete(doomed);
    vTaskDelay(50);
    CHECK(served == TASKS && most_inside == TASKS + 1);

    int before = entries;
    while (entries == before) {
        CHECK(pvPortMalloc(CACHE_BYTES));
    }
    CHECK(pool_check(NULL) == 0);
    say("passed\n");
    _exit(0);
}

int main(void) {
    xTaskCreate(boss, "boss", 1024, NULL, 2, NULL);
    vTaskStartScheduler();
    return 1;
}
