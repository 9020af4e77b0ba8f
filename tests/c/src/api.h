/* One allocator's eight functions, so that each check runs on any of them. */
#ifndef API_H
#define API_H

#include <stddef.h>

struct api {
    void *(*malloc)(size_t);
    void *(*calloc)(size_t, size_t);
    void *(*realloc)(void *, size_t);
    void (*free)(void *);
    void *(*aligned_alloc)(size_t, size_t);
    void *(*memalign)(size_t, size_t);
    int (*posix_memalign)(void **, size_t, size_t);
    size_t (*malloc_usable_size)(void *);
};

#define API(prefix)                                                                          \
    {prefix##malloc,        prefix##calloc,   prefix##realloc,        prefix##free,          \
     prefix##aligned_alloc, prefix##memalign, prefix##posix_memalign, prefix##malloc_usable_size}

#endif
