// The thread that reads the process's userfaultfd.
#ifndef WEFT_REGCACHE_READER_H
#define WEFT_REGCACHE_READER_H

#include <stdint.h>

#pragma GCC visibility push(hidden)

enum { REGCACHE_LOG_SIZE = 4096 };

// Go's eventLog describes the fields. All are accessed atomically.
typedef struct {
	uint64_t reads, count, failed, delay_ns;
	struct {
		uint64_t start, end;
	} ranges[REGCACHE_LOG_SIZE];
} regcache_log;

regcache_log *regcache_event_log(void);

// Starts the thread, which never ends. It logs the events of the userfaultfd, and
// writes to the eventfd after each. Returns 0 or an errno value.
int regcache_start_reader(int userfaultfd, int eventfd);

#pragma GCC visibility pop

#endif
