/* A check returns NULL, or the condition that failed. */
#ifndef CHECK_H
#define CHECK_H

#define TEXT(token) #token
#define LINE(line) TEXT(line)
#define CHECK(condition)                                                       \
    do {                                                                       \
        if (!(condition)) return __FILE__ ":" LINE(__LINE__) ": " #condition;  \
    } while (0)

#endif
