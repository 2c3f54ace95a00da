/* Forks while Weft's runtime starts, with slow hooks like UCX's on the calls that map
 * memory. No child may find another thread inside one. */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>
#include <weft.h>

#include "check.h"

static atomic_int inside, hooked, finished;

static long hook(long call, void *address, size_t bytes, int protection, int flags, int file, off_t offset) {
    inside++;
    hooked++;
    usleep(2000);
    long result = syscall(call, address, bytes, protection, flags, file, offset);
    inside--;
    return result;
}

void *mmap(void *address, size_t bytes, int protection, int flags, int file, off_t offset) {
    return (void *)hook(SYS_mmap, address, bytes, protection, flags, file, offset);
}

int munmap(void *address, size_t bytes) { return (int)hook(SYS_munmap, address, bytes, 0, 0, 0, 0); }

static void *start_more_threads(void *unused) {
    OK(weft_reserve_threads(2));
    finished = 1;
    return unused;
}

int main(void) {
    pthread_t thread;
    int forks = 0, status;
    OK(pthread_create(&thread, NULL, start_more_threads, NULL));
    do {
        if (fork() == 0)
            _exit(inside);
        CHECK(wait(&status) > 0 && status == 0);
    } while (!finished && ++forks < 100000);
    OK(pthread_join(thread, NULL));
    CHECK(hooked > 0);
}
