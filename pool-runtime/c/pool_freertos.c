/* Replaces FreeRTOS's heap_4.c or heap_5.c with a set that is declared with
 * `c_api = "pool_" { diagnostics = true }`. For another prefix, compile with -DPOOL_PREFIX=yours_.
 *
 * The set's declaration takes the place of configTOTAL_HEAP_SIZE and ucHeap. Nothing here blocks or
 * yields, so an interrupt may allocate and free if the set's lock keeps it out. The failure hook and
 * the trace macros run in the caller, outside that lock, and the scheduler is not suspended.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#include <string.h>

/* This file is part of the kernel, so on a port with an MPU it calls no wrappers. */
#define MPU_WRAPPERS_INCLUDED_FROM_API_FILE
#include "FreeRTOS.h"
#include "task.h"
#undef MPU_WRAPPERS_INCLUDED_FROM_API_FILE

#include "pool_glue.h"

#if configSUPPORT_DYNAMIC_ALLOCATION == 0
#error "pool_freertos.c needs configSUPPORT_DYNAMIC_ALLOCATION to be 1"
#endif

#define KERNEL_VERSION (tskKERNEL_VERSION_MAJOR * 100 + tskKERNEL_VERSION_MINOR)

#ifndef configHEAP_CLEAR_MEMORY_ON_FREE
#define configHEAP_CLEAR_MEMORY_ON_FREE 0
#endif

/* Finding a block's size takes a call, which is left out where a trace macro expands to nothing. */
#define QUOTE(...) #__VA_ARGS__
#define IS_USED(call) (sizeof QUOTE(call) > 1)

#if configUSE_MALLOC_FAILED_HOOK == 1
/* Older kernels declare it in no header. */
void vApplicationMallocFailedHook(void);
#endif

/* Its address is null unless pool_libc.c uses this set too. */
extern const char POOL(glue_serves_libc) __attribute__((weak));

/* Only these functions' calls count. */
PRIVILEGED_DATA static size_t allocations;
PRIVILEGED_DATA static size_t frees;

/* Returns the sum. Where the core has no atomics, the set's lock keeps other callers out. */
static size_t add(size_t *counter, size_t amount) {
#if defined(__GCC_ATOMIC_POINTER_LOCK_FREE) && __GCC_ATOMIC_POINTER_LOCK_FREE == 2
    return __atomic_add_fetch(counter, amount, __ATOMIC_RELAXED);
#else
    return POOL(glue_add)(counter, amount);
#endif
}

static struct pool_runtime_status current_status(void) {
    struct pool_runtime_status status;
    POOL(glue_status)(&status, sizeof status, portBYTE_ALIGNMENT);
    return status;
}

static void *allocate(size_t size, const void *caller) {
    void *block = size > 0 ? POOL(glue_alloc)(size, portBYTE_ALIGNMENT, caller) : NULL;
    if (block) {
        add(&allocations, 1);
    }
    if (IS_USED(traceMALLOC(block, size))) {
        /* From 11.2 on, the kernel traces a failure with a size of 0, and not with the size wanted. */
        if (block || KERNEL_VERSION >= 1102) {
            size = POOL(malloc_usable_size)(block);
        }
        traceMALLOC(block, size);
    }
#if configUSE_MALLOC_FAILED_HOOK == 1
    if (!block) {
        vApplicationMallocFailedHook();
    }
#endif
    return block;
}

POOL_ENTRY void *pvPortMalloc(size_t size) { return allocate(size, POOL_CALLER); }

POOL_ENTRY void *pvPortCalloc(size_t count, size_t size) {
    if (count > 0 && size > SIZE_MAX / count) {
        return NULL;
    }
    void *block = allocate(count * size, POOL_CALLER);
    return block ? memset(block, 0, count * size) : NULL;
}

POOL_ENTRY void vPortFree(void *block) {
    if (!block) {
        return;
    }
    if (configHEAP_CLEAR_MEMORY_ON_FREE == 1 || IS_USED(traceFREE(block, size))) {
        /* It is 0 for a pointer that the set will refuse. */
        size_t size = POOL(malloc_usable_size)(block);
        if (size > 0) {
            if (configHEAP_CLEAR_MEMORY_ON_FREE == 1) {
                memset(block, 0, size);
            }
            traceFREE(block, size);
        }
    }
    int was_live = POOL(glue_release)(block, POOL_CALLER);
    configASSERT(was_live);
    if (was_live) {
        add(&frees, 1);
    }
}

#if INCLUDE_xTaskGetCurrentTaskHandle == 1 || configUSE_MUTEXES == 1
/* For `context = pool_runtime::freertos_task`. */
uintptr_t pool_runtime_freertos_task(void);
uintptr_t pool_runtime_freertos_task(void) { return (uintptr_t)xTaskGetCurrentTaskHandle(); }
#endif

size_t xPortGetFreeHeapSize(void) { return current_status().free; }

size_t xPortGetMinimumEverFreeHeapSize(void) { return current_status().min_free; }

void xPortResetHeapMinimumEverFreeHeapSize(void) { POOL(glue_restart_peaks)(); }

/* A set needs no set-up, and heap_4.c does nothing here either. */
void vPortInitialiseBlocks(void) {}

/* The set needs a heap, which may be `heap = 0`. The regions may be in any order. */
void vPortDefineHeapRegions(const HeapRegion_t *const regions) {
    for (const HeapRegion_t *region = regions; region->xSizeInBytes > 0; region++) {
        int is_added = POOL(glue_region)(region->pucStartAddress, region->xSizeInBytes);
        configASSERT(is_added);
        (void)is_added;
    }
}

/* libc holds on to blocks, such as stdout's buffer. In a set that it shares, only the figures start again. */
void vPortHeapResetState(void) {
    if (&POOL(glue_serves_libc)) {
        POOL(glue_restart_peaks)();
    } else {
        POOL(glue_reset)();
    }
    allocations = frees = 0;
}

#if KERNEL_VERSION >= 1003
void vPortGetHeapStats(HeapStats_t *stats) {
    struct pool_runtime_status status = current_status();
    stats->xAvailableHeapSpaceInBytes = status.free;
    stats->xSizeOfLargestFreeBlockInBytes = status.largest_free;
    stats->xSizeOfSmallestFreeBlockInBytes =
        status.free_blocks > 0 ? status.smallest_free : (size_t)portMAX_DELAY;
    stats->xNumberOfFreeBlocks = status.free_blocks;
    stats->xMinimumEverFreeBytesRemaining = status.min_free;
    stats->xNumberOfSuccessfulFrees = add(&frees, 0);
    stats->xNumberOfSuccessfulAllocations = add(&allocations, 0);
}
#endif
