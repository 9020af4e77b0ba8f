/* What pool_diagnostics.h and pool_lock.h promise, on the sets of tests/diagnostics.rs. */
#include <pool_diagnostics.h>
#include <pool_lock.h>
#include <stdlib.h>
#include <string.h>

#include "check.h"

#define DECLARE(prefix) \
    POOL_RUNTIME_DECLARE(prefix); \
    POOL_DIAGNOSTICS_DECLARE(prefix)
DECLARE(mixed_);
DECLARE(damaged_);
DECLARE(debug_);
DECLARE(locked_);

const char *figures_cover_classes_chunks_and_the_heap(void) {
    struct pool_runtime_status empty, now;
    CHECK(mixed_status(&empty, sizeof empty) == sizeof empty);
    CHECK(empty.classes == 2 && empty.heap_regions == 1 && empty.total == empty.heap_total + 2 * 16 + 4 * 64);
    CHECK(empty.used == 0 && empty.free == empty.total && empty.min_free == empty.total);
    CHECK(empty.free_blocks == 7 && empty.smallest_free == 16 && empty.largest_free == empty.heap_total - 4);

    void *blocks[] = {mixed_malloc(16), mixed_malloc(64), mixed_malloc(1000),
                      mixed_malloc(16), mixed_malloc(16)};
    CHECK(mixed_malloc(8000) == NULL);
    mixed_free(&now);
    struct pool_runtime_class small;
    CHECK(mixed_class_status(0, &small, sizeof small) == sizeof small);
    CHECK(small.name_length == 5 && memcmp(small.name, "small", 5) == 0 && small.block_size == 16);
    CHECK(small.used == 3 && small.peak == 3 && small.chunks == 1 && small.failed == 0);
    CHECK(small.total > 3 && small.free == small.total - 3);
    mixed_status(&now, sizeof now);
    CHECK(now.total == empty.total && now.used + now.free == now.total && now.used_blocks == 5);
    CHECK(now.free == now.heap_total - now.heap_used + small.free * 16 + 3 * 64 && now.heap_used > 1000);
    CHECK(now.heap_peak == now.heap_used && now.failed == 1 && now.bad_frees == 1);
    CHECK(now.last_fault == POOL_FAULT_FOREIGN_FREE && now.last_fault_address == (uintptr_t)&now);

    size_t lowest = now.free;
    for (size_t at = 0; at < 5; at++) mixed_free(blocks[at]);
    mixed_status(&now, sizeof now);
    CHECK(now.used_blocks == 0 && now.free > lowest && now.min_free == lowest - small.free * 16);
    return NULL;
}

const char *structs_of_other_releases_are_served(void) {
    struct {
        struct pool_runtime_status known;
        size_t later[2];
    } newer;
    memset(&newer, 0xA5, sizeof newer);
    CHECK(mixed_status(&newer.known, sizeof newer) == sizeof newer.known);
    CHECK(newer.known.classes == 2 && newer.later[0] == 0 && newer.later[1] == 0);

    struct pool_runtime_status older = {.free = 77};
    CHECK(mixed_status(&older, 2 * sizeof(size_t)) == 2 * sizeof(size_t));
    CHECK(older.total == newer.known.total && older.free == 77);

    struct pool_runtime_class class = {.total = 77};
    CHECK(mixed_class_status(2, &class, sizeof class) == 0 && class.name == NULL && class.total == 77);
    CHECK(mixed_class_status(1, &class, offsetof(struct pool_runtime_class, total)) > 0);
    CHECK(class.block_size == 64 && class.total == 77);
    return NULL;
}

const char *text_is_cut_as_by_snprintf(const char *whole) {
    size_t length = strlen(whole);
    char text[1024];
    CHECK(length + 2 < sizeof text && mixed_status_text(NULL, 0) == length);
    for (size_t size = 1; size < length + 3; size++) {
        size_t kept = size - 1 < length ? size - 1 : length;
        memset(text, '@', sizeof text);
        CHECK(mixed_status_text(text, size) == length && memcmp(text, whole, kept) == 0);
        CHECK(text[kept] == '\0' && text[kept + 1] == '@');
    }
    return NULL;
}

const char *scrub_repairs_and_check_names_damage(void) {
    struct pool_runtime_status now;
    uint32_t *blocks[] = {damaged_malloc(100), damaged_malloc(100), damaged_malloc(100)};
    for (size_t at = 0; at < 3; at++) memset(blocks[at], 0, 100);
    uint32_t *header = blocks[1] - 1, sound = *header;
    *header ^= 1u << 9;
    int calls = 1;
    while (!damaged_scrub(8)) calls++;
    damaged_status(&now, sizeof now);
    CHECK(calls > 1 && *header == sound && now.corrected == 1 && now.uncorrectable == 0);
    CHECK(now.last_fault == POOL_FAULT_CORRECTED_BOOKKEEPING);

    uintptr_t address = 1;
    CHECK(damaged_check(&address) == 0 && address == 1 && damaged_check(NULL) == 0);
    *header ^= 0x5A5A5A5A;
    CHECK(damaged_check(&address) == POOL_FAULT_DAMAGED_BOOKKEEPING && address == (uintptr_t)header);
    damaged_status(&now, sizeof now);
    CHECK(now.uncorrectable > 0);
    return NULL;
}

const char *check_names_memory_bugs(void) {
    struct pool_runtime_status now;
    uintptr_t address;
    char *volatile block = debug_malloc(3);
    CHECK(debug_malloc_usable_size(block) == 3 && debug_check(NULL) == 0);
    block[3] ^= 1;
    CHECK(debug_check(&address) == POOL_FAULT_OVERRUN && address == (uintptr_t)block);
    debug_free(block);
    block[1] ^= 1;
    CHECK(debug_check(&address) == POOL_FAULT_WRITE_AFTER_FREE && address == (uintptr_t)block);
    debug_status(&now, sizeof now);
    CHECK(now.memory_bugs == 2 && now.bad_frees == 0 && now.last_fault == POOL_FAULT_WRITE_AFTER_FREE);
    return NULL;
}

/* Each taking of the lock has a state of its own, which must come back. */
static uintptr_t taken, released;

uintptr_t pool_runtime_lock(void) {
    if (taken != released) abort();
    return ++taken;
}

void pool_runtime_unlock(uintptr_t state) {
    if (state != ++released) abort();
}

const char *each_call_takes_the_extern_lock(void) {
    void *block = locked_malloc(8);
    CHECK(block && taken == 1 && released == 1);
    locked_free(block);
    CHECK(taken == 2 && released == 2);
    CHECK(locked_status_text(NULL, 0) > 0 && locked_check(NULL) == 0 && taken > 2 && released == taken);
    return NULL;
}
