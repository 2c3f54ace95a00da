#define _GNU_SOURCE
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

// What Go's runtime maps before main, with two arenas of heap and a few threads. It
// also reserves an index wherever that fits, though nothing else may fit after it.
enum { LEAST_DATA_MIB = 112, LEAST_SPACE_MIB = 820, INDEX_FITS_MIB = 1110, LEAST_SPACE_WITH_INDEX_MIB = 1340 };

static bool is_later_rank(void) {
	const char *rank = getenv("PMI_RANK");
	if (rank == NULL)
		rank = getenv("PMIX_RANK");
	return rank != NULL && strcmp(rank, "0") != 0;
}

static rlim_t limit_mib(int resource) {
	struct rlimit limit;
	if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
		return RLIM_INFINITY;
	return limit.rlim_cur >> 20;
}

static void require(const char *flag, rlim_t allowed_mib, unsigned least_mib) {
	if (allowed_mib >= least_mib)
		return;
	if (is_later_rank())
		sleep(2); // rank 0 speaks first, and its launcher then ends the others
	fprintf(stderr, "%s: out of memory: starting needs about %u MiB, and ulimit %s allows %u MiB; raise the limit\n",
		program_invocation_short_name, least_mib, flag, (unsigned)allowed_mib);
	_exit(1);
}

__attribute__((constructor)) static void fit_limits(void) {
	rlim_t space = limit_mib(RLIMIT_AS), data = limit_mib(RLIMIT_DATA);
	if (space == RLIM_INFINITY && data == RLIM_INFINITY)
		return;
	require("-v", space, space < INDEX_FITS_MIB ? LEAST_SPACE_MIB : LEAST_SPACE_WITH_INDEX_MIB);
	require("-d", data, LEAST_DATA_MIB);

	// Each new thread would map 64 MiB for malloc and 8 MiB of stack, at a time that nothing can foresee.
#ifdef M_ARENA_MAX
	mallopt(M_ARENA_MAX, 1);
#endif
	pthread_attr_t threads;
	if (pthread_attr_init(&threads) == 0) {
		if (pthread_attr_setstacksize(&threads, 1 << 20) == 0)
			pthread_setattr_default_np(&threads);
		pthread_attr_destroy(&threads);
	}
}
