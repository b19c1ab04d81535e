// Standard guards, on lockcore's wrappers or on the standard locks.
#include "testing.h"

#include <memory>
#include <mutex>
#include <shared_mutex>

#ifdef WITH_LOCKCORE
#include <lockcore.h>
using Lock = lockcore::spin_lock;
using Shared = lockcore::rw_spin_lock;
#define NAMED(name) {name}
#else
using Lock = std::mutex;
using Shared = std::shared_mutex;
#define NAMED(name)
#endif

namespace shop {
Lock till NAMED("shop::till");
Shared prices NAMED("shop::prices");
long sold;

void *sell(void *) {
    for (int n = 0; n < 5000; n++) {
        std::shared_lock reading(prices); // reads
        std::lock_guard<Lock> held(till); // sells
        sold++;
    }
    return nullptr;
}
} // namespace shop

int main() {
    together(2, shop::sell);
    CHECK(shop::sold == 10000);
    std::scoped_lock both(shop::till, shop::prices);
    // The allocator gives each of these the address of the one before.
    for (int n = 0; n < 3; n++) {
        auto first = std::make_unique<Lock>();
        (void)std::lock_guard(*first); // one kind of object
        first.reset();
        auto second = std::make_unique<Lock>();
        (void)std::lock_guard(*second); // another kind of object
    }
}
