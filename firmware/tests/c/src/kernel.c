/* Tasks, queues and timers are made and deleted while an interrupt allocates. A second interrupt,
 * above the kernel's ceiling, must keep running while the set is locked. */
#include <stdatomic.h>
#include <stdlib.h>

#include "FreeRTOS.h"
#include "check.h"
#include "queue.h"
#include "task.h"
#include "timers.h"

#define ROUNDS 150
#define WORKERS 3
#define STACK_WORDS 512

static volatile struct timer {
    uint32_t control, value, reload, clear;
} *const timer0 = (void *)0x40000000, *const timer1 = (void *)0x40001000;
#define TIMER_RUNS_AND_INTERRUPTS 9
#define TICKS(instructions) ((instructions) * 128 / 5)
#define NVIC_ENABLE (*(volatile uint32_t *)0xE000E100)
#define NVIC_PRIORITY ((volatile uint8_t *)0xE000E400)

static QueueHandle_t from_interrupt;
static TaskHandle_t boss_task;
static atomic_int tasks_in_a_call, traced_blocks, traced_bytes, timers_fired;
static volatile int is_locked, interrupts, interrupts_in_a_call, urgent_in_the_lock;

void assertion_failed(const char *condition) {
    say("failed: "), say(condition), say("\n");
    _exit(1);
}

void vApplicationMallocFailedHook(void) { assertion_failed("the set has room"); }

void trace_malloc(void *block, size_t size) {
    traced_blocks += block != NULL;
    traced_bytes += (int)size;
}

void trace_free(void *block, size_t size) {
    traced_blocks -= block != NULL;
    traced_bytes -= (int)size;
}

/* The linker puts these around the example's lock. */
uintptr_t __real_pool_runtime_lock(void);
void __real_pool_runtime_unlock(uintptr_t state);

uintptr_t __wrap_pool_runtime_lock(void) {
    uintptr_t state = __real_pool_runtime_lock();
#ifdef BREAK_THE_LOCK
    __real_pool_runtime_unlock(state);
#endif
    CHECK(!is_locked);
    is_locked = 1;
    return state;
}

void __wrap_pool_runtime_unlock(uintptr_t state) {
    is_locked = 0;
    __real_pool_runtime_unlock(state);
}

static uint32_t below(uint32_t *seed, uint32_t limit) {
    *seed = *seed * 1664525 + 1013904223;
    return (*seed >> 8) % limit;
}

/* Its bytes follow from its size, so whoever ends up with it can check them. */
struct message {
    void *block;
    size_t size;
};

static struct message make(void *(*allocate)(size_t), uint32_t *seed) {
    size_t size = 1 + below(seed, below(seed, 2) ? 24 : 160);
    void *block = allocate(size);
    CHECK(is_aligned(block, portBYTE_ALIGNMENT));
    return (struct message){memset(block, (int)size, size), size};
}

static void discard(void (*release)(void *), struct message message) {
    CHECK(is_filled(message.block, (int)message.size, message.size));
    release(message.block);
}

static struct message held_by_interrupt[8];

void TIMER0_Handler(void) {
    static uint32_t seed = 1;
    timer0->clear = 1;
    interrupts++;
    interrupts_in_a_call += tasks_in_a_call > 0;

    struct message *slot = &held_by_interrupt[below(&seed, 8)], old = *slot;
    *slot = make(pvPortMalloc, &seed);
    if (!old.block || below(&seed, 2) || !xQueueSendFromISR(from_interrupt, &old, NULL)) {
        discard(vPortFree, old);
    }
    /* From now, so that the tasks get their turn however long this took. */
    timer0->value = TICKS(4000 + below(&seed, 4000));
}

void TIMER1_Handler(void) {
    timer1->clear = 1;
    urgent_in_the_lock += is_locked;
}

static void drain(void) {
    for (struct message message; xQueueReceive(from_interrupt, &message, 0);) {
        discard(vPortFree, message);
    }
}

static void worker(void *queue) {
    static atomic_uint seeds;
    uint32_t seed = ++seeds;
    /* newlib-nano allocates a task's state for this, and frees it when the task is deleted. */
    srand(seed);
    for (int turn = 0; turn < 6; turn++) {
        tasks_in_a_call++;
        struct message message = make(malloc, &seed);
        message.block = realloc(message.block, message.size + below(&seed, 300));
        tasks_in_a_call--;
        CHECK(message.block);
        drain();
        xQueueSend(queue, &message, portMAX_DELAY);
    }
    xTaskNotifyGive(boss_task);
    vTaskDelete(NULL);
}

static void sleeper(void *unused) {
    (void)unused;
    for (;;) {
        vTaskDelay(1000);
    }
}

static void on_timer(TimerHandle_t timer) {
    static uint32_t seed = 2;
    discard(free, make(malloc, &seed));
    timers_fired++;
    CHECK(xTimerDelete(timer, 0));
    xTaskNotifyGive(boss_task);
}

static void one_round(uint32_t *seed) {
    QueueHandle_t queue = xQueueCreate(1 + below(seed, 8), sizeof(struct message));
    UBaseType_t tasks = uxTaskGetNumberOfTasks();
    TaskHandle_t doomed;
    xTaskCreate(sleeper, "sleeper", 128 + below(seed, 128), NULL, 1, &doomed);
    for (int index = 0; index < WORKERS; index++) {
        xTaskCreate(worker, "worker", STACK_WORDS + below(seed, 128), queue, 1 + below(seed, 2), NULL);
    }
    CHECK(xTimerStart(xTimerCreate("once", 1 + below(seed, 3), pdFALSE, NULL, on_timer), portMAX_DELAY));
    for (int index = 0; index < WORKERS * 6; index++) {
        struct message message;
        CHECK(xQueueReceive(queue, &message, 1000));
        discard(free, message);
    }
    for (int index = 0; index < WORKERS + 1; index++) {
        CHECK(ulTaskNotifyTake(pdFALSE, 1000));
    }
    vTaskDelete(doomed);
    vQueueDelete(queue);
    /* The idle task frees the tasks that deleted themselves. */
    for (int ticks = 0; uxTaskGetNumberOfTasks() > tasks; ticks++) {
        CHECK(ticks < 1000);
        vTaskDelay(1);
    }
}

static void start(volatile struct timer *timer, int interrupt, uint8_t priority, uint32_t instructions) {
    NVIC_PRIORITY[interrupt] = priority;
    NVIC_ENABLE = 1u << interrupt;
    timer->reload = TICKS(instructions);
    timer->control = TIMER_RUNS_AND_INTERRUPTS;
}

static void boss(void *unused) {
    (void)unused;
    size_t blocks = status().used_blocks;
    int kernel_blocks = traced_blocks, kernel_bytes = traced_bytes;
    start(timer0, 8, configMAX_SYSCALL_INTERRUPT_PRIORITY, 1000000);
    start(timer1, 9, configMAX_SYSCALL_INTERRUPT_PRIORITY / 2, 701);
    uint32_t seed = 3;
    for (int round = 0; round < ROUNDS; round++) {
        one_round(&seed);
        pool_scrub(64);
        CHECK(xPortGetMinimumEverFreeHeapSize() < status().total);
    }
    timer0->control = timer1->control = 0;
    vTaskDelay(100);
    drain();
    for (int index = 0; index < 8; index++) {
        discard(vPortFree, held_by_interrupt[index]);
    }

    HeapStats_t stats;
    vPortGetHeapStats(&stats);
    CHECK(status().used_blocks == blocks && traced_blocks == kernel_blocks && traced_bytes == kernel_bytes);
    CHECK(stats.xNumberOfSuccessfulAllocations - stats.xNumberOfSuccessfulFrees == (size_t)kernel_blocks);
    CHECK(stats.xNumberOfSuccessfulFrees == 1 + (size_t)interrupts + ROUNDS * (2 * (WORKERS + 1) + 2));
    CHECK(timers_fired == ROUNDS && interrupts > 1000);
    CHECK(interrupts_in_a_call > 100 && urgent_in_the_lock > 1000);
    check_no_faults();
    say("passed\n");
    _exit(0);
}

int main(void) {
    /* Before the scheduler, taskENTER_CRITICAL would leave interrupts masked. */
    vPortFree(pvPortMalloc(1));
    uint32_t mask;
    __asm volatile("mrs %0, basepri" : "=r"(mask));
    CHECK(mask == 0);

    from_interrupt = xQueueCreate(8, sizeof(struct message));
    xTaskCreate(boss, "boss", 2 * STACK_WORDS, NULL, 2, &boss_task);
    vTaskStartScheduler();
    return 1;
}
