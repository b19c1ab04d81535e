/* A hot lock and a deadlock, on lockcore's locks or on pthread's: planted hot | deadlock */
#include "testing.h"

#ifdef WITH_LOCKCORE
#include <lockcore.h>
#define DEFINE(name) lockcore_spin name = LOCKCORE_SPIN_INIT(#name)
#define LOCK lockcore_spin_lock
#define UNLOCK lockcore_spin_unlock
#else
#define DEFINE(name) pthread_mutex_t name = PTHREAD_MUTEX_INITIALIZER
#define LOCK pthread_mutex_lock
#define UNLOCK pthread_mutex_unlock
#endif

DEFINE(book);
DEFINE(checking);
DEFINE(savings);
static pthread_barrier_t both_hold;

static void *rebuild(void *unused) {
    for (int n = 0; n < 50; n++) {
        LOCK(&book); // long hold
        usleep(5000);
        UNLOCK(&book);
        usleep(1000);
    }
    return unused;
}

static void *look_up(void *unused) {
    for (int n = 0; n < 100; n++) {
        LOCK(&book); // short hold
        UNLOCK(&book);
        usleep(500);
    }
    return unused;
}

static void *deposit(void *unused) {
    LOCK(&checking); // holds checking
    pthread_barrier_wait(&both_hold);
    LOCK(&savings); // wants savings
    return unused;
}

static void *withdraw(void *unused) {
    LOCK(&savings); // holds savings
    pthread_barrier_wait(&both_hold);
    LOCK(&checking); // wants checking
    return unused;
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    if (strcmp(arguments[1], "hot") == 0) {
        pthread_t slow = start(rebuild, NULL);
        together(2, look_up);
        finish(slow);
        return 0;
    }
    alarm(60);
    pthread_barrier_init(&both_hold, NULL, 2);
    start(deposit, NULL);
    finish(start(withdraw, NULL));
    return 1;
}
