// libstdc++'s own `new` and `delete` end in the set, and every header links from C++.
#include <pool_glue.h>
#include <pool_lock.h>
#include <pool_runtime.h>

#include <map>
#include <memory>
#include <new>
#include <string>
#include <vector>

#include "check.h"

namespace {

struct alignas(256) Descriptor {
    char bytes[40];
};

const std::vector<int> made_before_main(100, 7);
volatile size_t too_many = 1 << 20;

bool is_in_set(const void *block) { return pool_malloc_usable_size(const_cast<void *>(block)) > 0; }

void each_form_uses_the_set() {
    auto one = std::make_unique<char>('a');
    auto many = std::make_unique<double[]>(300);
    auto aligned = std::make_unique<Descriptor>();
    std::unique_ptr<int> checked(new (std::nothrow) int(1));
    CHECK(is_in_set(one.get()) && is_aligned(one.get(), __STDCPP_DEFAULT_NEW_ALIGNMENT__));
    CHECK(is_in_set(many.get()) && is_in_set(checked.get()));
    CHECK(is_in_set(aligned.get()) && is_aligned(aligned.get(), alignof(Descriptor)));
}

void containers_grow_and_shrink() {
    size_t before = status().used_blocks;
    std::map<int, std::string> texts;
    for (int key = 0; key < 200; key++) {
        texts[key % 50].append(20, static_cast<char>('a' + key % 50));
    }
    CHECK(status().used_blocks == before + 2 * 50);
    for (const auto &[key, text] : texts) {
        CHECK(text.size() == 80 && is_filled(text.data(), 'a' + key, 80));
    }
}

void a_new_handler_can_make_room() {
    static char *volatile cache;
    cache = new char[150 << 10];
    std::set_new_handler([] {
        delete[] cache;
        cache = nullptr;
        std::set_new_handler(nullptr);
    });
    std::vector<char> large(150 << 10);
    CHECK(!cache && is_in_set(large.data()));
}

void failures_are_reported() {
#ifdef __cpp_exceptions
    CHECK(new (std::nothrow) char[too_many] == nullptr);
    try {
        std::vector<char> large(too_many);
        CHECK(large.data() == nullptr);
    } catch (const std::bad_alloc &) {
    }
#endif
}

} // namespace

int main() {
    CHECK(is_in_set(made_before_main.data()) && made_before_main[99] == 7);
    size_t at_start = status().used_blocks;
    each_form_uses_the_set();
    containers_grow_and_shrink();
    a_new_handler_can_make_room();
    failures_are_reported();
    pool_runtime_unlock(pool_runtime_lock());
    CHECK(pool_glue_release(pool_malloc(1), nullptr) == 1 && status().used_blocks == at_start);
    check_no_faults();
    say("passed\n");
}
