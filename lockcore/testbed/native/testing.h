/* What the test programs share. It comes before any other header. */
#define _GNU_SOURCE 1
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

typedef void *(*work)(void *);

static inline pthread_t start(work run, void *argument) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, run, argument) == 0);
    return thread;
}

static inline void *finish(pthread_t thread) {
    void *result;
    CHECK(pthread_join(thread, &result) == 0);
    return result;
}

static inline void together(int count, work run) {
    pthread_t threads[32];
    for (int n = 0; n < count; n++) threads[n] = start(run, NULL);
    for (int n = 0; n < count; n++) finish(threads[n]);
}
