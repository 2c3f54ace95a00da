/* libweft_mpi carries MPI_Alltoall, MPI_Alltoallv and MPI_Alltoallw over Weft.
 *
 * The ranks settle together, at a communicator's first call, whether its calls are
 * carried. Datatypes, counts and buffers may differ between ranks, so no rank decides
 * by them alone. A call that is not carried goes to the next definition of its
 * function: a profiler's, or the MPI's.
 */
#ifndef DROPIN_H
#define DROPIN_H

#include <stdatomic.h>
#include <stdbool.h>

#include "symbols.h"

/* The default model costs a function call for each access. */
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))
#define INLINE static inline __attribute__((always_inline))

/* Returned in place of an MPI error code for a call that is not carried. */
enum { PASS_ON = -1 };

/* Why Weft cannot be had. The text is empty if nothing is in the way. */
struct obstacle {
    char text[400];
};

/* ---- symbols.c ---- */

/* Reports whether the process has an MPI of the family that this was built for. */
bool mpi_matches(void);
/* Returns the address of a symbol of that MPI, or NULL. */
void *find_in_mpi(const char *name);
/* Reports whether the process has an MPI, of any family, that has been finalized. */
bool any_mpi_finalized(void);

/* Returns the definition of name that follows the drop-in's, and keeps it in *known. */
void *next_definition(void *_Atomic *known, const char *name);
/* Returns the file whose definition of name precedes the drop-in's, or NULL. */
const char *earlier_definition(const char *name);

/* Calls the next definition of name, which has the type of like. */
#define CALL_NEXT(name, like, ...)                                                                 \
    ({                                                                                             \
        static void *_Atomic known;                                                                \
        ((__typeof__(like) *)next_definition(&known, name))(__VA_ARGS__);                          \
    })

/* ---- load.c ---- */

/* Reports whether libweft is in the process, whoever loaded it. */
bool weft_is_loaded(void);
void load_weft(struct obstacle *obstacle);

/* ---- limits.c ---- */

/* What a link counts against Weft's share of the process's limits. */
struct cost {
    long descriptors, address_space;
};

/* Reserves the cost of a link to near ranks on this host and far ones on others. */
void reserve_cost(int near, int far, struct cost *cost, struct obstacle *obstacle);
/* Adds the sockets that the link turned out to need. */
void add_sockets(long sockets, struct cost *cost, struct obstacle *obstacle);
void release_cost(struct cost *cost);
bool memory_is_limited(void);

/* ---- threads.c ---- */

/* The most CPUs that the Go runtime is to use at once, and the threads it then holds. */
int runtime_cpus(void);
int runtime_threads(void);

/* Starts that many idle threads. Their limits are shared among processes, so only
 * holding them on all ranks at once shows that all ranks can have them. */
struct trial *start_trial_threads(struct obstacle *obstacle);
void end_trial_threads(struct trial *trial);

/* ---- agreement.c ---- */

/* Sets the text, unless it is set already, and names this rank in it. */
void set_obstacle(struct obstacle *obstacle, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Gives all ranks the obstacle of the lowest rank that has one. */
int share_obstacle(struct obstacle *obstacle, MPI_Comm comm);

/* Takes the maximum of each value over the ranks. As the first thing that the
 * drop-in does on a communicator, it allows for a rank that lacks the drop-in. */
int open_agreement(long *values, int count, MPI_Comm comm);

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
    int64_t *lists;     /* counts and displacements to send, then to receive; size of each */
    struct scratch scratch;
    bool fixed_scratch; /* some rank is under a limit on memory, so none takes more */
    struct cost cost;
    atomic_bool failed;

    /* Guarded by the lock in link.c. */
    MPI_Group group;
    long id; /* the same on all its ranks */
    int users;
    struct link *next;
};

/* Reports whether the MPI matches, and is between MPI_Init and MPI_Finalize. */
bool mpi_is_running(void);

/* Set once mpi_is_running has returned true. Until then the rank is -1. */
extern int world_rank, thread_level;

/* A thread's last communicator. Handles are reused, so this holds only until any
 * communicator is freed, which starts a new epoch. */
extern THREAD_LOCAL struct last_lookup {
    unsigned long epoch;
    MPI_Comm comm;
    struct link *link;
} last;
extern atomic_ulong epoch __attribute__((visibility("hidden")));

int look_up(MPI_Comm comm);

/* Sets *link to the link that carries comm's calls, or returns PASS_ON. Collective
 * at a communicator's first call. */
INLINE int find_link(MPI_Comm comm, struct link **link) {
    int code = comm == last.comm && last.epoch == epoch ? MPI_SUCCESS : look_up(comm);
    *link = last.link;
    return code == MPI_SUCCESS && !*link ? PASS_ON : code;
}

/* Closes the links that no communicator uses, and reports whether there were any. */
bool drop_unused_links(void);

/* ---- connect.c ---- */

/* Both give all ranks the same obstacle, or none. The first makes sure of room for
 * the link and loads libweft. The second sets link->weft. */
int prepare_link(struct link *link, MPI_Comm comm, struct obstacle *obstacle);
int connect_link(struct link *link, MPI_Comm comm, struct obstacle *obstacle);

/* ---- alltoall.c ---- */

/* The send or the receive arguments of MPI_Alltoallv or MPI_Alltoallw. */
struct side {
    const void *buffer;
    const void *counts, *displs; /* int, or if large, MPI_Count and MPI_Aint */
    const MPI_Datatype *types;
    bool type_per_peer; /* MPI_Alltoallw, whose displacements are in bytes */
    bool large;
};

int carry_any_alltoall(struct link *link, const void *sendbuf, MPI_Count sendcount,
                       MPI_Datatype sendtype, void *recvbuf, MPI_Count recvcount,
                       MPI_Datatype recvtype, MPI_Comm comm);
int carry_any_sides(struct link *link, const struct side *sent, const struct side *received,
                    MPI_Comm comm);

/* ---- scratch.c ---- */

enum { FIXED_SCRATCH_BYTES = 16 << 20 };

/* Returns PASS_ON on all ranks if any needs more than its fixed scratch. */
int agree_on_scratch(size_t bytes, MPI_Comm comm);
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

/* ---- signals.c ---- */

/* Reports whether the program has a handler for the signal. */
bool handles_signal(int number);
/* These go around the loading of libweft. */
void save_signal_handlers(void);
void restore_signal_handlers(void);
/* From now on, every handler runs on its thread's signal stack. */
void use_signal_stacks(void);
/* Called by each thread before it first enters Weft. */
void provide_signal_stack(void);

/* ---- checkers.c ---- */

bool under_valgrind(void);

/* ---- settings.c ---- */

/* These read settings before libweft is there to. It reports the bad values. */
bool stats_wanted(void);
bool transport_is(const char *name);
double seconds_setting(const char *variable, double otherwise);

/* ---- stats.c ---- */

enum function { ALLTOALL, ALLTOALLV, ALLTOALLW, FUNCTIONS };

/* Whether a call of each function has reached the drop-in. */
extern atomic_bool reached[FUNCTIONS] __attribute__((visibility("hidden")));

static inline void note_reached(enum function function) {
    if (!reached[function])
        reached[function] = true;
}

/* Set while a Fortran call is passed on, since it may come back as a C call. */
extern THREAD_LOCAL bool already_counted;

void count_passed_call(void);
/* Notes why calls are passed on. */
void note_reason(const char *reason);
void count_closing_link(const struct link *link, bool at_finalize);
void print_stats(void);

#endif
