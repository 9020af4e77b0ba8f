/* What heap_5.c adds, and figures of a set that has blocks which C cannot get. The set has no ECC. */
#include <malloc.h>
#include <stdlib.h>

#include "FreeRTOS.h"
#include "check.h"

static int assertions;
static size_t traced_size;

void assertion_failed(const char *condition) { (void)condition, assertions++; }
void vApplicationMallocFailedHook(void) {}
void trace_malloc(void *block, size_t size) { (void)block, traced_size = size; }
void trace_free(void *block, size_t size) { (void)block, (void)size; }

/* One class is reserved, and one is aligned to only four bytes. That leaves 16x4, and what libc's start-up has
 * left of a heap of 1 KiB. */
static void only_what_can_be_had_is_free(void) {
    size_t in_heap = status().heap_total - status().heap_used, all = 64 + in_heap;
    HeapStats_t stats;
    vPortGetHeapStats(&stats);
    CHECK(stats.xAvailableHeapSpaceInBytes == all && (size_t)mallinfo().fordblks == all && status().free == all);
    CHECK(stats.xMinimumEverFreeBytesRemaining == all && stats.xNumberOfFreeBlocks == 5);
    CHECK(stats.xSizeOfLargestFreeBlockInBytes == in_heap - 4 && status().largest_free == in_heap - 4);
    void *largest = malloc(in_heap - 4);
    CHECK(largest);
    free(largest);
}

static void a_second_free_of_a_class_asserts(void) {
    void *kept = pvPortMalloc(16), *block = pvPortMalloc(16);
    vPortFree(block);
    vPortFree(block);
    CHECK(assertions == 1 && pvPortMalloc(16) == block && pvPortMalloc(16) != block && kept);
    assertions = 0;
}

/* This is built as if with a kernel of before 11.2. */
static void a_failure_is_traced_with_its_size(void) {
    CHECK(!pvPortMalloc(5000) && traced_size == 5000 && status().too_large == 1);
}

static void each_bank_serves(void) {
    static uint8_t first[6000], tiny[8], second[9000];
    const HeapRegion_t banks[] = {{first, sizeof first}, {tiny, sizeof tiny}, {second, sizeof second}, {NULL, 0}};
    vPortDefineHeapRegions(banks);
    uint8_t *large = pvPortMalloc(8000), *small = pvPortMalloc(5000);
    CHECK((size_t)(large - second) < sizeof second && (size_t)(small - first) < sizeof first);
    /* As after vPortHeapResetState. */
    vPortDefineHeapRegions(banks);
    CHECK(assertions == 0 && status().heap_regions == 3);
}

int main(void) {
    only_what_can_be_had_is_free();
    a_second_free_of_a_class_asserts();
    a_failure_is_traced_with_its_size();
    each_bank_serves();
    say("passed\n");
}
