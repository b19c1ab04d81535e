/* Prints how many of a million acquisitions called the library.
 * Link with --wrap=lockcore_spin_take_. */
#include "testing.h"

#include <lockcore.h>

static lockcore_spin lock = LOCKCORE_SPIN_INIT("inlined");
static long calls;

unsigned long long __real_lockcore_spin_take_(lockcore_spin *it, const void *site, unsigned how);

unsigned long long __wrap_lockcore_spin_take_(lockcore_spin *it, const void *site, unsigned how) {
    calls++;
    return __real_lockcore_spin_take_(it, site, how);
}

int main(void) {
    for (int n = 0; n < 1000000; n++) {
        lockcore_spin_lock(&lock);
        // Either way of taking it goes with either way of releasing it.
        if (n % 3) lockcore_spin_unlock(&lock);
        else (lockcore_spin_unlock_at)(&lock, LOCKCORE_HERE);
    }
    (lockcore_spin_lock_at)(&lock, LOCKCORE_HERE);
    lockcore_spin_unlock(&lock);
    printf("%ld\n", calls);
    return 0;
}
