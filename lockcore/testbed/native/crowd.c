/* That many threads, all alive at once, each of which takes a lock once: crowd COUNT */
#include "testing.h"

#include <lockcore.h>
#include <semaphore.h>

static lockcore_spin lock = LOCKCORE_SPIN_INIT("crowded");
static sem_t taken;

static void *take_and_stay(void *unused) {
    lockcore_spin_lock(&lock);
    lockcore_spin_unlock(&lock);
    sem_post(&taken);
    pause();
    return unused;
}

int main(int count, char **arguments) {
    pthread_attr_t small;
    CHECK(count == 2 && sem_init(&taken, 0, 0) == 0 && pthread_attr_init(&small) == 0);
    CHECK(pthread_attr_setstacksize(&small, 64 << 10) == 0 && pthread_attr_setguardsize(&small, 0) == 0);
    for (int n = atoi(arguments[1]); n > 0; n--) {
        pthread_t thread;
        CHECK(pthread_create(&thread, &small, take_and_stay, NULL) == 0 && sem_wait(&taken) == 0);
    }
    return 0;
}
