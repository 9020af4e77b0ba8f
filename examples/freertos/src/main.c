/* One task sends lines to another. The tasks, the queue, the lines and stdout's buffer are all in the set. */
#include <pool_diagnostics.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "FreeRTOS.h"
#include "queue.h"
#include "task.h"

static const char *const LINES[] = {"ready", "21 degrees", "22 degrees"};
#define LINE_COUNT (sizeof LINES / sizeof *LINES)

static void sensor(void *queue) {
    for (size_t index = 0; index < LINE_COUNT; index++) {
        char *line = strdup(LINES[index]);
        configASSERT(line);
        xQueueSend(queue, &line, portMAX_DELAY);
    }
    vTaskDelete(NULL);
}

static void logger(void *queue) {
    for (size_t index = 0; index < LINE_COUNT; index++) {
        char *line;
        xQueueReceive(queue, &line, portMAX_DELAY);
        puts(line);
        free(line);
    }
    static char text[512];
    pool_status_text(text, sizeof text);
    puts(text);
    exit(pool_check(NULL));
}

void vApplicationMallocFailedHook(void) {
    puts("the set is too small");
    exit(1);
}

int main(void) {
    QueueHandle_t queue = xQueueCreate(4, sizeof(char *));
    xTaskCreate(sensor, "sensor", 256, queue, 2, NULL);
    xTaskCreate(logger, "logger", 768, queue, 1, NULL);
    vTaskStartScheduler();
    return 1;
}
