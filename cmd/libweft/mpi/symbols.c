/* Finding the MPI, and the definitions around the drop-in's own. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <limits.h>
#include <link.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "dropin.h"

struct mpi_symbols mpi;

static const char *file_of(const void *address) {
    Dl_info info;
    return address && dladdr(address, &info) ? info.dli_fname : NULL;
}

static bool is_ours(const void *address) { return file_of(address) == file_of(&mpi); }

/* A failed search leaves a message that the program's next dlerror would get. */
static void *look_in(void *scope, const char *name) {
    void *address = dlsym(scope, name);
    if (!address)
        dlerror();
    return address;
}

/* Looks in a loaded file and in the libraries that it needs. */
static void *look_in_file(const char *path, const char *name) {
    void *file = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
    if (!file) {
        dlerror();
        return NULL;
    }
    void *address = look_in(file, name);
    if (!address || is_ours(address)) { /* else the file stays open, so the address stays good */
        dlclose(file);
        return NULL;
    }
    return address;
}

struct search {
    const char *own_path;
    bool past_dropin;
    int skip;
    char path[PATH_MAX];
};

static int name_file(struct dl_phdr_info *info, size_t size, void *argument) {
    struct search *search = argument;
    (void)size;
    if (search->past_dropin && search->skip-- == 0) {
        snprintf(search->path, sizeof search->path, "%s", info->dlpi_name);
        return 1;
    }
    search->past_dropin |= info->dlpi_name == search->own_path;
    return 0;
}

/* An MPI that came in with a plugin, such as a Python module, is outside the global
 * scope. The walk starts anew for each file, since dlopen within it can deadlock. */
static void *look_in_later_files(const char *name) {
    void *address = NULL;
    for (int index = 0; !address; index++) {
        struct search search = {.own_path = file_of(&mpi), .skip = index};
        if (!dl_iterate_phdr(name_file, &search))
            break;
        address = look_in_file(search.path, name);
    }
    return address;
}

static void *look_anywhere(const char *name) {
    void *address = look_in(RTLD_DEFAULT, name);
    return address ? address : look_in_later_files(name);
}

/* For a program that took the drop-in's symbols as a sign that it has an MPI. */
static int report_no_mpi(void) {
    fputs("weft: libweft_mpi.so was called in a process that has no MPI\n", stderr);
    return MPI_ERR_OTHER;
}

void *next_definition(void *_Atomic *known, const char *name) {
    void *next = *known;
    if (!next) {
        next = look_in(RTLD_NEXT, name);
        *known = next = next ? next : look_in_later_files(name);
    }
    return next ? next : (void *)report_no_mpi;
}

const char *earlier_definition(const char *name) {
    void *first = look_in(RTLD_DEFAULT, name);
    return is_ours(first) ? NULL : file_of(first);
}

bool any_mpi_finalized(void) {
    __typeof__(PMPI_Finalized) *ask = look_anywhere("PMPI_Finalized");
    int finalized = 0;
    return ask && ask(&finalized) == MPI_SUCCESS && finalized;
}

static const char *mpi_path;

/* The global scope has the say: a program may hold its own copy of the MPI's globals. */
void *find_in_mpi(const char *name) {
    void *own = look_in_file(mpi_path, name), *global = own ? look_in(RTLD_DEFAULT, name) : NULL;
    return global ? global : own;
}

static bool bind_mpi(void) {
#define BIND_GLOBAL(name) &&(mpi.name = find_in_mpi(#name))
#define BIND_FUNCTION(name) &&(mpi.name = find_in_mpi("PMPI_" #name))
    return mpi_path MPI_GLOBALS(BIND_GLOBAL) MPI_FUNCTIONS(BIND_FUNCTION);
}

static bool matches;

static void examine_mpi(void) {
    mpi_path = file_of(look_anywhere("PMPI_Alltoall"));
    if ((matches = bind_mpi()))
        return;
    struct obstacle foreign;
    snprintf(foreign.text, sizeof foreign.text,
             "libweft_mpi.so was built for another MPI than %s; build it with "
             "\"make install-mpi MPICC=...\" and this program's mpicc",
             mpi_path ? mpi_path : "this program's");
    note_reason(foreign.text);
    /* The families' handles differ, so not even an error handler can be called. */
    if (!transport_is("auto")) {
        fprintf(stderr, "weft: the WEFT_TRANSPORT that was asked for cannot be had: %s\n", foreign.text);
        _Exit(EXIT_FAILURE);
    }
}

bool mpi_matches(void) {
    static pthread_once_t examined = PTHREAD_ONCE_INIT;
    pthread_once(&examined, examine_mpi);
    return matches;
}
