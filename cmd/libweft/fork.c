/* What fork means for the Go runtime.
 *
 * Go's threads map memory and start threads at any time, most of all just as main
 * begins. Libraries such as UCX hook those calls and take a lock in them, and a child
 * forked meanwhile would find it locked for good. So the linker sends the calls through
 * the wrappers here, and a fork waits until none is under way.
 */
#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>
#include <time.h>

#include "bridge.h"

/* The thread that forks may itself hold a lock that such a call waits for. */
enum { LONGEST_WAIT_SECONDS = 5 };

bool forked;

/* Calls are its readers, and a fork is its writer. */
static pthread_rwlock_t gate = PTHREAD_RWLOCK_INITIALIZER;

/* A forked child's gate stays closed, and needs no passing. */
static bool enter_call(void) { return !forked && pthread_rwlock_rdlock(&gate) == 0; }

static void leave_call(bool entered) {
    if (entered)
        pthread_rwlock_unlock(&gate);
}

__typeof__(mmap) __real_mmap;
__typeof__(munmap) __real_munmap;
__typeof__(pthread_create) __real_pthread_create;

void *__wrap_mmap(void *address, size_t bytes, int protection, int flags, int file, off_t offset) {
    bool entered = enter_call();
    void *mapping = __real_mmap(address, bytes, protection, flags, file, offset);
    leave_call(entered);
    return mapping;
}

int __wrap_munmap(void *address, size_t bytes) {
    bool entered = enter_call();
    int result = __real_munmap(address, bytes);
    leave_call(entered);
    return result;
}

struct start {
    void *(*function)(void *), *argument;
};

/* A thread's first use of the heap, which is this free, maps an arena for it. */
static void *begin_thread(void *from_malloc) {
    struct start start = *(struct start *)from_malloc;
    bool entered = enter_call();
    free(from_malloc);
    leave_call(entered);
    return start.function(start.argument);
}

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                          void *(*function)(void *), void *argument) {
    bool entered = enter_call();
    struct start *start = malloc(sizeof *start);
    int error = EAGAIN;
    if (start) {
        *start = (struct start){function, argument};
        error = __real_pthread_create(thread, attributes, begin_thread, start);
    }
    if (error)
        free(start);
    leave_call(entered);
    return error;
}

static _Thread_local bool closed_gate;

static void before_fork(void) {
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += LONGEST_WAIT_SECONDS;
    closed_gate = !forked && pthread_rwlock_timedwrlock(&gate, &deadline) == 0;
}

static void in_parent(void) {
    if (closed_gate)
        pthread_rwlock_unlock(&gate);
}

static void in_child(void) { forked = true; }

__attribute__((constructor)) static void watch_for_forks(void) {
    pthread_atfork(before_fork, in_parent, in_child);
}
