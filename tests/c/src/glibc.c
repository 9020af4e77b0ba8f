/* What glibc asks of a replacement beyond the eight functions. Each check returns 0, or the line
 * that failed. */
#ifdef __linux__
#define _GNU_SOURCE

#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) if (!(condition)) return __LINE__

int pages_are_ordinary_blocks(void) {
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    char *block = valloc(100);
    CHECK(block && (uintptr_t)block % page == 0);
    block[99] = 7;
    block = realloc(block, 200);
    CHECK(block && block[99] == 7);
    free(block);

    block = pvalloc(page + 1);
    CHECK(block && (uintptr_t)block % page == 0 && malloc_usable_size(block) >= 2 * page);
    free(block);
    return 0;
}

int errno_tells_of_failures_only(void) {
#define FAILS(call) errno = 0; CHECK(!(call) && errno == ENOMEM)
    volatile size_t too_much = SIZE_MAX - 1;
    void *volatile block = malloc(8);
    FAILS(malloc(too_much));
    FAILS(calloc(too_much, 2));
    FAILS(realloc(block, too_much));
    FAILS(valloc(too_much));
    FAILS(pvalloc(too_much));
    errno = EDOM;
    free(block);
    CHECK(errno == EDOM);
    return 0;
}

static atomic_bool stop;

static void allocate(void) { free(malloc(100)); }

static void *churn(void *nothing) {
    while (!stop) allocate();
    return nothing;
}

/* A child that hangs is killed by its alarm. */
static void in_child(void) {
    alarm(30);
    allocate();
}

/* This runs before the first malloc, so the handlers run while the allocator holds its locks. */
__attribute__((constructor)) static void allocate_around_fork(void) {
    pthread_atfork(allocate, allocate, in_child);
}

int children_can_allocate(void) {
    pthread_t thread;
    int hung = 0;
    CHECK(pthread_create(&thread, NULL, churn, NULL) == 0);
    for (int round = 0; round < 40 && !hung; round++) {
        int status = 0;
        pid_t child = fork();
        if (child == 0) {
            allocate();
            _exit(0);
        }
        hung = child < 0 || waitpid(child, &status, 0) != child || status != 0;
    }
    stop = 1;
    CHECK(pthread_join(thread, NULL) == 0 && !hung);
    return 0;
}
#else
typedef int no_file_may_be_empty;
#endif
