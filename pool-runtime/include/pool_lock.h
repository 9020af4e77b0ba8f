/* The two functions that you define for `lock = pool_runtime::ExternLock`.
 *
 * From the return of pool_runtime_lock to the call of pool_runtime_unlock, no other task, core or
 * interrupt that uses the set may get the lock, and each holder must see what the last one wrote.
 *
 * - pool_runtime_unlock gets what pool_runtime_lock returned, such as the earlier interrupt mask.
 * - The runtime never nests them, and runs none of your code between them. But its caller may have
 *   masked interrupts already, so restore the earlier state rather than unmasking.
 * - They run wherever the set is used, which is often before main and before the scheduler.
 * - They must not use the set.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef POOL_LOCK_H
#define POOL_LOCK_H

#include <stdint.h>

#include "pool_runtime.h"

POOL_RUNTIME_EXTERN uintptr_t pool_runtime_lock(void);
POOL_RUNTIME_EXTERN void pool_runtime_unlock(uintptr_t state);

#endif
