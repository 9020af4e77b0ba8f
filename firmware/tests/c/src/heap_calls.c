/* What heap_4.c does. It passes on that file, and on pool_freertos.c over a heap. */
#include <stdlib.h>

#include "FreeRTOS.h"
#include "check.h"

static struct events {
    int assertions, failures, mallocs, frees;
    void *block;
    size_t size;
} seen;

void assertion_failed(const char *condition) { (void)condition, seen.assertions++; }
void vApplicationMallocFailedHook(void) { seen.failures++; }
void trace_malloc(void *block, size_t size) { seen.mallocs++, seen.block = block, seen.size = size; }
void trace_free(void *block, size_t size) { seen.frees++, seen.block = block, seen.size = size; }

static HeapStats_t stats(void) {
    HeapStats_t now;
    vPortGetHeapStats(&now);
    CHECK(now.xAvailableHeapSpaceInBytes == xPortGetFreeHeapSize());
    CHECK(now.xMinimumEverFreeBytesRemaining == xPortGetMinimumEverFreeHeapSize());
    return now;
}

/* The heaps' headers and rounding differ. */
static int is_about(size_t figure, size_t bytes) { return figure >= bytes && figure <= bytes + 16; }

static void blocks_are_aligned_traced_and_cleared(void) {
    for (size_t size = 1; size < 100; size++) {
        seen = (struct events){0};
        char *block = pvPortMalloc(size), *neighbour;
        size_t traced = seen.size;
        CHECK(is_aligned(block, portBYTE_ALIGNMENT) && seen.block == block && is_about(traced, size));
        neighbour = pvPortMalloc(1);
        vPortFree(memset(block, 0xA5, size));
        CHECK(seen.block == block && seen.size == traced);
        /* The ends of a hole hold bookkeeping. */
        CHECK(size < 16 || is_filled(block + 8, 0, size - 16));
        vPortFree(neighbour);
        vPortFree(NULL);
        CHECK(seen.mallocs == 2 && seen.frees == 2 && seen.failures == 0 && seen.assertions == 0);
    }
}

static void failures_call_the_hook(void) {
    const size_t sizes[] = {0, configTOTAL_HEAP_SIZE, SIZE_MAX / 2 + 1, SIZE_MAX - 3, SIZE_MAX};
    size_t before = stats().xNumberOfSuccessfulAllocations;
    for (size_t index = 0; index < sizeof sizes / sizeof *sizes; index++) {
        seen = (struct events){.block = &seen, .size = 1};
        CHECK(!pvPortMalloc(sizes[index]) && seen.failures == 1);
        CHECK(seen.mallocs == 1 && seen.block == NULL && seen.size == 0);
    }
    seen = (struct events){0};
    CHECK(!pvPortCalloc(SIZE_MAX / 16 + 2, 16) && seen.failures == 0 && seen.mallocs == 0);
    CHECK(!pvPortCalloc(0, 16) && seen.failures == 1 && stats().xNumberOfSuccessfulAllocations == before);
}

static void calloc_zeroes(void) {
    char *block = pvPortMalloc(300);
    vPortFree(block);
    /* Freeing has cleared it. Its middle holds no bookkeeping. */
    memset(block + 100, 0xA5, 100);
    CHECK(pvPortCalloc(30, 10) == block && is_filled(block, 0, 300));
    vPortFree(block);
}

static void figures_follow_the_calls(void) {
    xPortResetHeapMinimumEverFreeHeapSize();
    HeapStats_t before = stats();
    size_t room = before.xAvailableHeapSpaceInBytes;
    CHECK(before.xMinimumEverFreeBytesRemaining == room && before.xNumberOfFreeBlocks == 1);

    void *blocks[] = {pvPortMalloc(1000), pvPortMalloc(8), pvPortMalloc(200), pvPortMalloc(8)};
    size_t lowest = xPortGetFreeHeapSize();
    CHECK(room - lowest >= 1216 && room - lowest <= 1216 + 4 * 8);
    vPortFree(blocks[2]);
    vPortFree(blocks[0]);
    HeapStats_t now = stats();
    CHECK(now.xNumberOfFreeBlocks == 3 && is_about(now.xSizeOfSmallestFreeBlockInBytes, 200));
    CHECK(is_about(lowest, now.xSizeOfLargestFreeBlockInBytes));
    CHECK(now.xNumberOfSuccessfulAllocations == before.xNumberOfSuccessfulAllocations + 4);
    CHECK(now.xNumberOfSuccessfulFrees == before.xNumberOfSuccessfulFrees + 2);
    vPortFree(blocks[1]);
    vPortFree(blocks[3]);
    CHECK(xPortGetFreeHeapSize() == room && xPortGetMinimumEverFreeHeapSize() == lowest);
}

static void a_full_heap_has_no_smallest_block(void) {
    size_t size = xPortGetFreeHeapSize();
    void *all;
    while (!(all = pvPortMalloc(size))) {
        size--;
    }
    HeapStats_t now = stats();
    CHECK(now.xAvailableHeapSpaceInBytes == 0 && now.xNumberOfFreeBlocks == 0);
    CHECK(now.xSizeOfLargestFreeBlockInBytes == 0 && now.xSizeOfSmallestFreeBlockInBytes == portMAX_DELAY);
    vPortFree(all);
}

static void a_second_free_asserts(void) {
    void *block = pvPortMalloc(100);
    vPortFree(block);
    size_t before = stats().xNumberOfSuccessfulFrees;
    seen = (struct events){0};
    vPortFree(block);
    CHECK(seen.assertions > 0 && seen.frees == 0 && stats().xNumberOfSuccessfulFrees == before);
}

static void reset_starts_again(void) {
    size_t room = xPortGetFreeHeapSize();
    char *of_libc = strdup("kept");
    CHECK(pvPortMalloc(5000));
    vPortHeapResetState();
    CHECK(stats().xNumberOfSuccessfulAllocations == 0 && stats().xNumberOfSuccessfulFrees == 0);
    vPortFree(memset(pvPortMalloc(1000), 0xA5, 1000));
    CHECK(strcmp(of_libc, "kept") == 0 && xPortGetMinimumEverFreeHeapSize() > room - 7000);
#ifdef LIBC_SHARES_THE_SET
    CHECK(pool_malloc_usable_size(of_libc) > 0);
#else
    CHECK(xPortGetFreeHeapSize() == room);
#endif
}

int main(void) {
    vPortInitialiseBlocks();
    blocks_are_aligned_traced_and_cleared();
    failures_call_the_hook();
    calloc_zeroes();
    figures_follow_the_calls();
    a_full_heap_has_no_smallest_block();
    a_second_free_asserts();
    reset_starts_again();
    say("passed\n");
}
