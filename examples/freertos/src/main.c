/* One task sends lines to another. The tasks, the queue, the lines and stdout's buffer are all in the set.
 * Each task has an account, and the parser's has a limit. */
#include <pool_diagnostics.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "FreeRTOS.h"
#include "queue.h"
#include "task.h"

static const char *const LINES[] = {"20 samples", "9000 samples", "30 samples"};
#define LINE_COUNT (sizeof LINES / sizeof *LINES)

/* In the order of `accounts` in pools/src/lib.rs. */
enum { SENSOR, PARSER };

static void sensor(void *queue) {
    pool_account_enter(SENSOR);
    for (size_t index = 0; index < LINE_COUNT; index++) {
        char *line = strdup(LINES[index]);
        configASSERT(line);
        xQueueSend(queue, &line, portMAX_DELAY);
    }
    vTaskDelete(NULL);
}

static void parser(void *queue) {
    pool_account_enter(PARSER);
    for (size_t index = 0; index < LINE_COUNT; index++) {
        char *line;
        xQueueReceive(queue, &line, portMAX_DELAY);
        short *samples = calloc(strtoul(line, NULL, 10), sizeof *samples);
        printf("%s: %s\n", line, samples ? "parsed" : "over the parser's limit");
        free(samples);
        free(line);
    }
    static char text[768];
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
    xTaskCreate(parser, "parser", 768, queue, 1, NULL);
    vTaskStartScheduler();
    return 1;
}
