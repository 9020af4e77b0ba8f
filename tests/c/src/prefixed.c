/* The sets of tests/prefixed.rs, as the shipped header declares them. */
#include <pool_runtime.h>

#include "api.h"

POOL_RUNTIME_DECLARE(best_);
POOL_RUNTIME_DECLARE(debug_);
POOL_RUNTIME_DECLARE(first_);
POOL_RUNTIME_DECLARE(plain_);
POOL_RUNTIME_DECLARE(plain_best_);
POOL_RUNTIME_DECLARE(plain_first_);

const struct api pool_api = API(pool_);
const struct api best_api = API(best_);
const struct api debug_api = API(debug_);
const struct api first_api = API(first_);
const struct api plain_api = API(plain_);
const struct api plain_best_api = API(plain_best_);
const struct api plain_first_api = API(plain_first_);
