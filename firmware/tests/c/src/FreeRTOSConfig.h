/* Everything that touches the heap is on. Each program defines the functions named here. */
#ifndef FREERTOS_CONFIG_H
#define FREERTOS_CONFIG_H

#include <stddef.h>

void assertion_failed(const char *condition);
void trace_malloc(void *block, size_t size);
void trace_free(void *block, size_t size);

#define configCPU_CLOCK_HZ 25000000
#define configTICK_RATE_HZ 100
#define configTICK_TYPE_WIDTH_IN_BITS TICK_TYPE_WIDTH_32_BITS
#define configUSE_PREEMPTION 1
#define configMAX_PRIORITIES 5
#define configMINIMAL_STACK_SIZE 256
#define configUSE_IDLE_HOOK 0
#define configUSE_TICK_HOOK 0
#define configMAX_SYSCALL_INTERRUPT_PRIORITY 0x80
#define configASSERT(condition) ((condition) ? (void)0 : assertion_failed(#condition))

#define configUSE_TIMERS 1
#define configTIMER_TASK_PRIORITY 3
#define configTIMER_QUEUE_LENGTH 8
#define configTIMER_TASK_STACK_DEPTH 512
#define configUSE_NEWLIB_REENTRANT 1
#define INCLUDE_vTaskDelay 1
#define INCLUDE_vTaskDelete 1

#define configTOTAL_HEAP_SIZE (256 * 1024)
#define configUSE_MALLOC_FAILED_HOOK 1
#define configHEAP_CLEAR_MEMORY_ON_FREE 1
#define traceMALLOC(block, size) trace_malloc(block, size)
#define traceFREE(block, size) trace_free(block, size)

#define vPortSVCHandler SVC_Handler
#define xPortPendSVHandler PendSV_Handler
#define xPortSysTickHandler SysTick_Handler

#endif
