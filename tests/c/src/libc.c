/* Whatever libc's names are bound to in this program. */
#ifdef __linux__
#define _POSIX_C_SOURCE 200809L

#include <malloc.h>
#include <stdlib.h>
#endif

#include "api.h"

#ifdef __linux__
const struct api libc_api = API();
#endif
