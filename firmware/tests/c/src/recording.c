/* Two tasks and an interrupt allocate faster than the hook prints. Each asks for a size of its own, by
 * which `cargo xtask record` counts its records. */
#include <stdatomic.h>
#include <stdint.h>

#include "FreeRTOS.h"
#include "check.h"
#include "kernel_hooks.h"
#include "task.h"

#define BLOCKS_EACH 200
#define INTERRUPT_BYTES 33

static volatile struct timer {
    uint32_t control, value, reload, clear;
} *const timer0 = (void *)0x40000000;
#define TIMER_RUNS_AND_INTERRUPTS 9
#define TIMER0_INTERRUPT 8
#define NVIC_ENABLE (*(volatile uint32_t *)0xE000E100)
#define NVIC_PRIORITY ((volatile uint8_t *)0xE000E400)

static atomic_int callers_left = 3;

/* An instruction takes about a microsecond here. */
static void spin(int milliseconds) {
    for (volatile int turn = 0; turn < 170 * milliseconds; turn++) {
    }
}

void send_slowly(const char *line) {
    spin(4);
    say(line);
}

static void take_and_free(size_t size) {
    void *block = pool_malloc(size);
    CHECK(block);
    pool_free(block);
}

void TIMER0_Handler(void) {
    static int blocks;
    timer0->clear = 1;
    take_and_free(INTERRUPT_BYTES);
    if (++blocks == BLOCKS_EACH) {
        timer0->control = 0;
        callers_left--;
    }
}

static void worker(void *size) {
    for (int block = 0; block < BLOCKS_EACH; block++) {
        take_and_free((size_t)size);
        spin(3);
    }
    callers_left--;
    vTaskDelay(portMAX_DELAY);
}

/* It runs only while neither worker does, so no line is being printed. */
static void ender(void *unused) {
    (void)unused;
    while (callers_left > 0) {
    }
    /* One more call sends what may still wait. */
    take_and_free(1);
    say("passed\n");
    _exit(0);
}

int main(void) {
    xTaskCreate(worker, "first", 1024, (void *)11, 2, NULL);
    xTaskCreate(worker, "second", 1024, (void *)22, 2, NULL);
    xTaskCreate(ender, "ender", 1024, NULL, 1, NULL);
    NVIC_PRIORITY[TIMER0_INTERRUPT] = configMAX_SYSCALL_INTERRUPT_PRIORITY;
    NVIC_ENABLE = 1u << TIMER0_INTERRUPT;
    timer0->value = timer0->reload = configCPU_CLOCK_HZ / 20;
    timer0->control = TIMER_RUNS_AND_INTERRUPTS;
    vTaskStartScheduler();
    return 1;
}
