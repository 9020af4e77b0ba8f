#ifndef FREERTOS_CONFIG_H
#define FREERTOS_CONFIG_H

#include <assert.h>

#define configCPU_CLOCK_HZ 25000000
#define configTICK_RATE_HZ 1000
#define configTICK_TYPE_WIDTH_IN_BITS TICK_TYPE_WIDTH_32_BITS
#define configUSE_PREEMPTION 1
#define configMAX_PRIORITIES 5
#define configMINIMAL_STACK_SIZE 256
#define configUSE_IDLE_HOOK 0
#define configUSE_TICK_HOOK 0
#define configASSERT(condition) assert(condition)

/* The kernel's ceiling. More urgent interrupts, with lower numbers, may use neither it nor the set. */
#define configMAX_SYSCALL_INTERRUPT_PRIORITY 0x80

/* There is no configTOTAL_HEAP_SIZE: pools/src/lib.rs has the sizes. */
#define configUSE_MALLOC_FAILED_HOOK 1

#define INCLUDE_vTaskDelete 1
#define INCLUDE_xTaskGetCurrentTaskHandle 1

#define vPortSVCHandler SVC_Handler
#define xPortPendSVHandler PendSV_Handler
#define xPortSysTickHandler SysTick_Handler

#endif
