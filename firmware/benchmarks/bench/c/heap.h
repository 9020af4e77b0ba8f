/* The heap under test. BEHIND_LIBC picks libc's calls over the kernel's, and IS_OURS a set over the peer. */
#ifndef HEAP_H
#define HEAP_H

#include <stdlib.h>

#include "FreeRTOS.h"

#ifdef BEHIND_LIBC
#define heap_alloc malloc
#define heap_free free
#else
#define heap_alloc pvPortMalloc
#define heap_free vPortFree
#endif

/* Makes it as it is at start-up. */
void heap_restart(void);

size_t heap_ram_bytes(void);

#endif
