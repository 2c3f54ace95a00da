/* libweft_mpi carries MPI_Alltoall, MPI_Alltoallv and MPI_Alltoallw over Weft.
 *
 * Whether a call is carried depends on its communicator alone, and the ranks
 * settle that together at its first call. Datatypes, counts and buffers may
 * differ between ranks, so they never enter into it.
 */
#ifndef DROPIN_H
#define DROPIN_H

#include <mpi.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "weft.h"

/* The default model costs a function call for each access. */
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

/* ---- link.c ---- */

/* Room for packed data. */
struct scratch {
    char *data;
    size_t bytes;
    bool from_weft;
};

/* A link is Weft's communicator for a group of processes. */
struct link {
    weft_comm *weft; /* NULL if the group's calls are passed on */
    int size;
    weft_block *blocks; /* size to send, then size to receive */
    struct scratch scratch;
    atomic_bool failed;

    /* Guarded by the lock in link.c. */
    MPI_Group group;
    long id; /* the same on all its ranks */
    int users;
    struct link *next;
};

/* Sets *link to the link that carries comm's calls, or to NULL if the call is to
 * be passed on. Collective at a communicator's first call. */
int find_link(MPI_Comm comm, struct link **link);

/* ---- scratch.c ---- */

/* Returns room that lasts until the next call on the link, or NULL. */
char *scratch_reserve(struct link *link, size_t bytes);
/* Frees the room if it is larger than keep. */
void scratch_trim(struct link *link, size_t keep);

/* ---- datatype.c ---- */

struct layout {
    MPI_Datatype type;
    MPI_Count size, extent, true_lb;
    bool dense; /* an array of it is its data, in order and without gaps */
};

bool find_layout(MPI_Datatype type, struct layout *layout);

/* The predefined types that this thread has used lately. They are never freed,
 * so what is known of them stays true. An unused entry has size 0. */
enum { REMEMBERED_TYPES = 4 };
extern THREAD_LOCAL struct layout remembered_types[REMEMBERED_TYPES];

static inline const struct layout *recall_layout(MPI_Datatype type) {
    for (int i = 0; i < REMEMBERED_TYPES; i++)
        if (remembered_types[i].type == type && remembered_types[i].size > 0)
            return &remembered_types[i];
    return NULL;
}

enum direction { PACK, UNPACK };

/* Copies count elements at address to or from their packed form. */
int convert(enum direction direction, char *address, MPI_Count count, const struct layout *layout,
            char *packed, MPI_Comm comm);

/* ---- error.c ---- */

/* These call comm's error handler and return the MPI error code. */
int raise_error(MPI_Comm comm, int error_class, const char *cause);
int raise_weft_error(MPI_Comm comm, int weft_code);

/* Ends the process if its MPI is not of the family that this was built for. */
void refuse_foreign_mpi(void);

/* ---- signals.c ---- */

/* Catches up with handlers that were installed by other means than sigaction
 * and signal. Called once, before provide_signal_stack. */
void adapt_signal_handlers(void);
/* Called by each thread before it first enters Weft. */
void provide_signal_stack(void);

/* ---- stats.c ---- */

void count_passed_call(void);
void count_closing_link(const struct link *link);
void print_stats(void);

#endif
