/* Signal handlers. One that interrupts Go code must not run on that code's
 * stack, which is a few KiB. A program that knows nothing of Weft does not ask for
 * SA_ONSTACK, so it is added here, with a stack that any handler fits in.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>

#include "dropin.h"

/* As large as a thread's usual stack. The guard is a page on any machine. */
enum { STACK_BYTES = 8 << 20, GUARD_BYTES = 64 << 10 };

/* The functions that those below stand in for. */
static __typeof__(sigaction) *_Atomic next_sigaction;
static __typeof__(signal) *_Atomic next_signal, *_Atomic next_sysv_signal;

/* A constructor, because handlers may call sigaction but not dlsym. Other
 * libraries may need it earlier. No lock: it could deadlock with the loader's. */
__attribute__((constructor)) static void find_next(void) {
    if (next_sigaction)
        return;
    next_signal = dlsym(RTLD_NEXT, "signal");
    next_sysv_signal = dlsym(RTLD_NEXT, "__sysv_signal");
    next_sigaction = dlsym(RTLD_NEXT, "sigaction");
}

static bool needs_moving(const struct sigaction *action) {
    return action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN &&
           !(action->sa_flags & SA_ONSTACK);
}

int sigaction(int number, const struct sigaction *action, struct sigaction *old) {
    struct sigaction moved;
    find_next();
    if (action && needs_moving(action)) {
        moved = *action;
        moved.sa_flags |= SA_ONSTACK;
        action = &moved;
    }
    return next_sigaction(number, action, old);
}

static void move_handler(int number) {
    struct sigaction action;
    if (sigaction(number, NULL, &action) == 0 && needs_moving(&action))
        sigaction(number, &action, NULL);
}

static sighandler_t install(__typeof__(signal) *with, int number, sighandler_t handler) {
    sighandler_t old = with(number, handler);
    if (old != SIG_ERR)
        move_handler(number);
    return old;
}

sighandler_t signal(int number, sighandler_t handler) {
    find_next();
    return install(next_signal, number, handler);
}

/* What signal stands for under -std=c99 and its kin. */
sighandler_t __sysv_signal(int number, sighandler_t handler) {
    find_next();
    return install(next_sysv_signal, number, handler);
}

static pthread_key_t stack_key;
static bool has_key;

static void free_stack(void *mapping) {
    if (sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL) == 0)
        munmap(mapping, GUARD_BYTES + STACK_BYTES);
}

void adapt_signal_handlers(void) {
    has_key = pthread_key_create(&stack_key, free_stack) == 0;
    for (int number = 1; number < NSIG; number++)
        move_handler(number);
}

/* If this fails, Go provides a stack of 32 KiB. */
void provide_signal_stack(void) {
    static THREAD_LOCAL bool tried;
    stack_t stack;
    if (tried || !has_key)
        return;
    tried = true;
    if (sigaltstack(NULL, &stack) != 0 || stack.ss_size >= STACK_BYTES)
        return;
    char *mapping = mmap(NULL, GUARD_BYTES + STACK_BYTES, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    if (mapping == MAP_FAILED)
        return;
    mprotect(mapping, GUARD_BYTES, PROT_NONE);
    stack = (stack_t){.ss_sp = mapping + GUARD_BYTES, .ss_size = STACK_BYTES};
    if (sigaltstack(&stack, NULL) == 0)
        pthread_setspecific(stack_key, mapping);
    else
        munmap(mapping, GUARD_BYTES + STACK_BYTES);
}
