/* A lock for programs without a kernel. It sets errno, as a real one might, which free must hide. */
#include <errno.h>
#include <pool_lock.h>

int lock_sets_errno;

uintptr_t pool_runtime_lock(void) {
    uintptr_t was_masked;
    __asm volatile("mrs %0, primask\n cpsid i" : "=r"(was_masked)::"memory");
    if (lock_sets_errno) {
        errno = EAGAIN;
    }
    return was_masked;
}

void pool_runtime_unlock(uintptr_t was_masked) {
    __asm volatile("msr primask, %0" ::"r"(was_masked) : "memory");
}
