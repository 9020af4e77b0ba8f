/* Replays the four traces on one heap, from a task, and prints `key<TAB>value` for each figure.
 * SIZED_FOR names the only trace of a set that was declared for it, and so needs all its RAM. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "heap.h"
#include "task.h"

#define SLOTS 2048
#define MOST_CALLS 16000

#define REQUIRE(condition) \
    ((condition) ? (void)0 : (write(STDERR_FILENO, #condition, sizeof #condition - 1), _exit(1)))

/* The linker puts this in the place of stdio's set-up, which would take its streams from the heap. */
void __wrap___sinit(struct _reent *reent) { (void)reent; }

#define TRACE(symbol, name) \
    __asm(".pushsection .rodata\n" #symbol ": .incbin \"" name ".trace\"\n.byte 0\n.popsection"); \
    extern const char symbol[]
TRACE(cjson, "cjson");
TRACE(lua, "lua");
TRACE(mbedtls, "mbedtls-rsa");
TRACE(sqlite, "sqlite");

static struct call {
    char kind;
    size_t slot, size;
} calls[MOST_CALLS];
static size_t call_count;

static struct block {
    void *start;
    size_t size;
} live[SLOTS];

struct counts {
    uint32_t total, worst;
    size_t peak;
};

/* The board's first timer. Under `-icount shift=10` an instruction takes 25.6 of its ticks. */
static volatile struct {
    uint32_t control, value, reload;
} *const timer = (void *)0x40000000;

/* Without a tick, no interrupt gets into a count. */
void vPortSetupTimerInterrupt(void) {}

/* Arm passes a function's first three words alike, whatever their types, and however many it takes. */
typedef uintptr_t (*operation)(uintptr_t, uintptr_t, uintptr_t);
#define OPERATION(function) ((operation)(void (*)(void))(function))

__attribute__((naked)) static void empty(void) { __asm("bx lr"); }
__attribute__((naked)) static void nops(void) { __asm(".rept 100\n nop\n .endr\n bx lr"); }

/* The timer is slow to emulate, and the search for the arena has no use for it. */
static int is_counting;
static uint32_t harness, last_count;

__attribute__((noipa)) static void *count(operation function, uintptr_t a, uintptr_t b, uintptr_t c) {
    if (!is_counting) {
        return (void *)function(a, b, c);
    }
    timer->value = UINT32_MAX;
    uint32_t start = timer->value;
    uintptr_t result = function(a, b, c);
    last_count = ((start - timer->value) * 5 + 64) / 128 - harness;
    return (void *)result;
}

static void calibrate(void) {
    timer->reload = UINT32_MAX;
    timer->control = 1;
    is_counting = 1;
    count(OPERATION(empty), 0, 0, 0);
    harness = last_count;
    for (int turn = 0; turn < 50; turn++) {
        count(OPERATION(nops), 0, 0, 0);
        REQUIRE(last_count == 100);
    }
}

static void *alloc_or_free(struct counts *counts, operation function, uintptr_t argument) {
    void *result = count(function, argument, 0, 0);
    counts->total += last_count;
    counts->worst = last_count > counts->worst ? last_count : counts->worst;
    return result;
}

static void *resize(struct counts *counts, struct block old, size_t size) {
#ifdef BEHIND_LIBC
    void *start = count(OPERATION(realloc), (uintptr_t)old.start, size, 0);
    counts->total += last_count;
#else
    /* The kernel has no realloc. */
    void *start = alloc_or_free(counts, OPERATION(heap_alloc), size);
    if (start) {
        count(OPERATION(memcpy), (uintptr_t)start, (uintptr_t)old.start, size < old.size ? size : old.size);
        counts->total += last_count;
        alloc_or_free(counts, OPERATION(heap_free), (uintptr_t)old.start);
    }
#endif
    return start;
}

/* Says whether every call was served, after `ballast` bytes were taken from the start of the heap. */
static int replay(size_t ballast, struct counts *counts) {
    static void *volatile kept;
    heap_restart();
    memset(live, 0, sizeof live);
    *counts = (struct counts){0};
    if (ballast > 0 && !(kept = heap_alloc(ballast))) {
        return 0;
    }
    size_t bytes = 0;
    for (const struct call *call = calls; call < calls + call_count; call++) {
        struct block old = live[call->slot], new = {NULL, call->size};
        if (call->kind == 'f') {
            alloc_or_free(counts, OPERATION(heap_free), (uintptr_t)old.start);
        } else {
            new.start = call->kind == 'a' ? alloc_or_free(counts, OPERATION(heap_alloc), new.size)
                                          : resize(counts, old, new.size);
            if (!new.start) {
                return 0;
            }
            REQUIRE((uintptr_t)new.start % 8 == 0);
        }
        live[call->slot] = new;
        bytes += new.size - old.size;
        counts->peak = bytes > counts->peak ? bytes : counts->peak;
    }
    REQUIRE(bytes == 0);
    return 1;
}

static void parse(const char *text) {
    for (call_count = 0; *text; call_count++) {
        char *rest;
        struct call call = {*text, strtoul(text + 1, &rest, 10), 0};
        if (call.kind != 'f') {
            call.size = strtoul(rest, &rest, 10);
        }
        REQUIRE(call_count < MOST_CALLS && call.slot < SLOTS && *rest == '\n');
        calls[call_count] = call;
        text = rest + 1;
    }
}

static void print(const char *trace, const char *key, uint64_t dividend, size_t divisor) {
    char line[64];
    unsigned long scaled = dividend * 10000 / divisor;
    int length =
        snprintf(line, sizeof line, "%s/%s\t%lu.%04lu\n", trace, key, scaled / 10000, scaled % 10000);
    write(STDOUT_FILENO, line, (size_t)length);
}

static size_t smallest_arena(size_t peak) {
    size_t enough = heap_ram_bytes(), too_small = peak - 1;
#ifdef SIZED_FOR
    too_small = enough;
#endif
    is_counting = 0;
    while (enough - too_small > 16) {
        struct counts unused;
        size_t middle = (enough + too_small) / 2;
        *(replay(heap_ram_bytes() - middle, &unused) ? &enough : &too_small) = middle;
    }
    return enough;
}

static void measure(const char *name, const char *text) {
#ifdef SIZED_FOR
    if (strcmp(name, SIZED_FOR) != 0) {
        return;
    }
#endif
    struct counts counts;
    parse(text);
    is_counting = 1;
    REQUIRE(replay(0, &counts));
    print(name, "mean", counts.total, call_count);
    print(name, "worst", counts.worst, 1);
    print(name, "arena", smallest_arena(counts.peak), counts.peak);
}

static void run(void *unused) {
    (void)unused;
    calibrate();
    measure("cjson", cjson);
    measure("lua", lua);
    measure("mbedtls-rsa", mbedtls);
    measure("sqlite", sqlite);
    _exit(0);
}

int main(void) {
    static StaticTask_t task;
    static StackType_t stack[1024];
    xTaskCreateStatic(run, "run", sizeof stack / sizeof *stack, NULL, 1, stack, &task);
    vTaskStartScheduler();
    return 1;
}
