/* The set's lock on a Cortex-M3, M4 or M7. It masks up to the kernel's ceiling, so more urgent
 * interrupts keep running. Unlike taskENTER_CRITICAL, it also works in an interrupt, and leaves
 * nothing masked before the scheduler starts. */
#include <pool_lock.h>

#include "FreeRTOS.h"

uintptr_t pool_runtime_lock(void) { return portSET_INTERRUPT_MASK_FROM_ISR(); }

void pool_runtime_unlock(uintptr_t state) { portCLEAR_INTERRUPT_MASK_FROM_ISR(state); }
