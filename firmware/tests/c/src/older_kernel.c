/* pool_freertos.c, as it is built with the headers of FreeRTOS 11.1. */
#include "FreeRTOS.h"
#include "task.h"

#undef tskKERNEL_VERSION_MINOR
#define tskKERNEL_VERSION_MINOR 1

#include "../../../../pool-runtime/c/pool_freertos.c"
