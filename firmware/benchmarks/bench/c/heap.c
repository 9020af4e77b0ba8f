/* What each heap needs around it. */
#include "heap.h"

#include <errno.h>
#include <malloc.h>
#include <pool_glue.h>

#if defined(IS_OURS)

extern const size_t POOL(ram_bytes);

void heap_restart(void) { POOL(glue_reset)(); }

size_t heap_ram_bytes(void) { return POOL(ram_bytes); }

#elif defined(BEHIND_LIBC)

static _Alignas(8) char arena[configTOTAL_HEAP_SIZE];
static size_t taken;

void *_sbrk(ptrdiff_t bytes) {
    if ((size_t)bytes > sizeof arena - taken) {
        errno = ENOMEM;
        return (void *)-1;
    }
    taken += (size_t)bytes;
    return arena + taken - bytes;
}

/* newlib-nano has no lock of its own. This is the one that ours has, and malloc and free never nest it. */
static uint32_t earlier_mask;

void __malloc_lock(struct _reent *reent) {
    (void)reent;
    earlier_mask = portSET_INTERRUPT_MASK_FROM_ISR();
}

void __malloc_unlock(struct _reent *reent) {
    (void)reent;
    portCLEAR_INTERRUPT_MASK_FROM_ISR(earlier_mask);
}

/* All of newlib-nano's state. */
extern void *__malloc_free_list, *__malloc_sbrk_start;

void heap_restart(void) {
    __malloc_free_list = __malloc_sbrk_start = NULL;
    taken = 0;
}

size_t heap_ram_bytes(void) { return sizeof arena; }

#else

void heap_restart(void) { vPortHeapResetState(); }

size_t heap_ram_bytes(void) { return configTOTAL_HEAP_SIZE; }

#endif
