/* What fork means for the Go runtime. */
#include <pthread.h>
#include <stdatomic.h>
#include <time.h>

#include "bridge.h"

/* Go's last threads are still starting when its packages are ready, and nothing
 * tells when they have: allow them this long. */
enum { SETTLING_MS = 20, LONGEST_WAIT_MS = 5000 };

bool forked;
static _Atomic int64_t settled_at = INT64_MAX;

static int64_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void note_go_started(void) { settled_at = now_ms() + SETTLING_MS; }

/* Go starts on threads of its own while main already runs. A child forked then
 * would inherit the locks that they hold, such as that of UCX's hook on mmap. The
 * wait is bounded because the caller may hold a lock that Go needs. */
static void await_go(void) {
    for (int ms = 0; !forked && now_ms() < settled_at && ms < LONGEST_WAIT_MS; ms++)
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
}

static void note_fork(void) { forked = true; }

__attribute__((constructor)) static void watch_for_forks(void) {
    pthread_atfork(await_go, NULL, note_fork);
}
