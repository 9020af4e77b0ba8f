/* The hooks that FreeRTOSConfig.h names, for a program that watches none of them. Include it once. */
#include "check.h"

void assertion_failed(const char *condition) {
    say("failed: "), say(condition), say("\n");
    _exit(1);
}

void vApplicationMallocFailedHook(void) {}
void trace_malloc(void *block, size_t size) { (void)block, (void)size; }
void trace_free(void *block, size_t size) { (void)block, (void)size; }
