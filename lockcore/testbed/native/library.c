/* Every function of the C library: library [free | foreign | twice] */
#include "testing.h"

#include <lockcore.h>

static lockcore_spin counter = LOCKCORE_SPIN_INIT("counter");
static lockcore_rw table = LOCKCORE_RW_INIT("table");
static long counted, left, right;

static void *count_up(void *unused) {
    for (int n = 0; n < 20000; n++) {
        lockcore_spin_lock(&counter);
        counted++;
        lockcore_spin_unlock(&counter);
        lockcore_rw_read_lock(&table);
        CHECK(left == right);
        lockcore_rw_read_unlock(&table);
        lockcore_rw_write_lock(&table);
        left++, right++;
        lockcore_rw_write_unlock(&table);
    }
    return unused;
}

static void *release_counter(void *unused) {
    lockcore_spin_unlock(&counter); // releases
    return unused;
}

static void use_properly(void) {
#ifndef LOCKCORE_DISABLE
    const size_t layout[] = {
        sizeof(lockcore_spin), _Alignof(lockcore_spin), offsetof(lockcore_spin, state_.entry),
        offsetof(lockcore_spin, state_.word), offsetof(lockcore_entry_, stamp),
        offsetof(lockcore_entry_, acquired), offsetof(lockcore_entry_, released),
    };
    CHECK(sizeof layout == sizeof lockcore_layout_ && memcmp(layout, lockcore_layout_, sizeof layout) == 0);
    CHECK(sizeof(lockcore_rw) == layout[0] && _Alignof(lockcore_rw) == layout[1]);
#endif
    together(2, count_up);
    CHECK(counted == 40000 && left == 40000);

    char name[] = "made.later";
    lockcore_spin spin;
    lockcore_rw rw;
    lockcore_spin_init(&spin, name);
    memset(name, 0, sizeof name);
    lockcore_rw_init(&rw, NULL); // unnamed
    CHECK(!lockcore_spin_is_locked(&spin) && lockcore_spin_try_lock(&spin));
    CHECK(lockcore_spin_is_locked(&spin) && !lockcore_spin_try_lock(&spin));
    lockcore_spin_unlock(&spin);
    CHECK(lockcore_rw_try_read_lock(&rw) && lockcore_rw_is_locked(&rw) && !lockcore_rw_try_write_lock(&rw));
    lockcore_rw_read_unlock(&rw);
    CHECK(lockcore_rw_try_write_lock(&rw) && !lockcore_rw_try_read_lock(&rw));
    lockcore_rw_write_unlock(&rw);
    CHECK(!lockcore_rw_is_locked(&rw));
}

int main(int count, char **arguments) {
    if (count == 1) {
        use_properly();
    } else if (strcmp(arguments[1], "free") == 0) {
        release_counter(NULL);
    } else {
        lockcore_spin_lock(&counter); // first
        if (strcmp(arguments[1], "twice") == 0) lockcore_spin_lock(&counter); // second
        finish(start(release_counter, NULL));
        CHECK(lockcore_spin_is_locked(&counter));
    }
    return 0;
}
