/* What every program here checks with. It allocates nothing, and works in an interrupt. */
#ifndef CHECK_H
#define CHECK_H

#include <pool_diagnostics.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* Semihosting's SYS_WRITE0. Even libc's write may start stdio, which allocates. */
static inline void say(const char *text) {
    __asm volatile("movs r0, #4\n mov r1, %0\n bkpt 0xAB" ::"r"(text) : "r0", "r1", "cc", "memory");
}

#define CHECK_QUOTE(text) #text
#define CHECK_LINE(line) CHECK_QUOTE(line)
#define CHECK(condition) \
    ((condition) ? (void)0 \
                 : (say("failed: " __FILE__ ":" CHECK_LINE(__LINE__) ": " #condition "\n"), _exit(1)))

static inline struct pool_runtime_status status(void) {
    struct pool_runtime_status now;
    CHECK(pool_status(&now, sizeof now) == sizeof now);
    return now;
}

/* The compiler cannot answer this from what it assumes of malloc. */
static inline int is_aligned(const void *block, size_t alignment) {
    const void *volatile unknown = block;
    return unknown && (uintptr_t)unknown % alignment == 0;
}

static inline int is_filled(const void *block, int byte, size_t size) {
    const unsigned char *bytes = (const unsigned char *)block;
    while (size > 0 && bytes[size - 1] == (unsigned char)byte) {
        size--;
    }
    return size == 0;
}

static inline void check_no_faults(void) { CHECK(pool_check(NULL) == 0 && status().last_fault == 0); }

#endif
