//go:build cgo

#include "library.h"

#include <dlfcn.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

// The PMIx standard's ABI, which every libpmix.so.2 keeps.
enum { TYPE_BOOL = 1, TYPE_UINT32 = 14, TYPE_BYTES = 27, SCOPE_GLOBAL = 3, ERR_TYPE_MISMATCH = -18 };
#define EVERY_RANK (UINT32_MAX - 1)

typedef struct {
  char job[256];
  uint32_t rank;
} process;

typedef struct {
  uint16_t type;
  union {
    bool flag;
    uint32_t uint32;
    struct {
      void *start;
      size_t size;
    } bytes;
    void *widest[3];
  } as;
} value;

typedef struct {
  char key[512];
  uint32_t flags;
  value value;
} option;

static struct {
  int (*Init)(process *, option *, size_t);
  int (*Put)(uint8_t, const char *, value *);
  int (*Commit)(void);
  int (*Fence)(const process *, size_t, const option *, size_t);
  int (*Get)(const process *, const char *, const option *, size_t, value **);
  int (*Finalize)(const option *, size_t);
  const char *(*Error_string)(int);
} pmix;

static process self;

// dlerror's text belongs to the thread, which the calling goroutine may leave.
static const char *loader_message(void) {
  static char message[512];
  snprintf(message, sizeof message, "%s", dlerror());
  return message;
}

const char *weft_pmix_load(const char *name) {
  void *library = dlopen(name, RTLD_NOW | RTLD_GLOBAL); // its plugins look for its symbols
  if (!library) return loader_message();
#define FIND(call) \
  if (!(*(void **)&pmix.call = dlsym(library, "PMIx_" #call))) return loader_message()
  FIND(Init);
  FIND(Put);
  FIND(Commit);
  FIND(Fence);
  FIND(Get);
  FIND(Finalize);
  FIND(Error_string);
  return NULL;
}

static int get(uint32_t rank, const char *key, uint16_t type, value *result) {
  process owner = self;
  owner.rank = rank;
  value *found = NULL;
  int status = pmix.Get(&owner, key, NULL, 0, &found);
  if (status != 0) return status;
  *result = *found;
  free(found);
  return result->type == type ? 0 : ERR_TYPE_MISMATCH;
}

int weft_pmix_init(uint32_t *rank, uint32_t *size) {
  value job_size = {0};
  int status = pmix.Init(&self, NULL, 0);
  if (status == 0) status = get(EVERY_RANK, "pmix.job.size", TYPE_UINT32, &job_size);
  *rank = self.rank;
  *size = job_size.as.uint32;
  return status;
}

int weft_pmix_publish(const char *key, void *bytes, size_t size) {
  value mine = {.type = TYPE_BYTES, .as.bytes = {bytes, size}};
  // Collecting brings all values to each host at once, so that a fetch is local.
  option collect = {.key = "pmix.collect", .value = {.type = TYPE_BOOL, .as.flag = true}};
  process everyone = self;
  everyone.rank = EVERY_RANK;
  int status = pmix.Put(SCOPE_GLOBAL, key, &mine);
  if (status == 0) status = pmix.Commit();
  if (status == 0) status = pmix.Fence(&everyone, 1, &collect, 1);
  return status;
}

int weft_pmix_fetch(uint32_t rank, const char *key, void **bytes, size_t *size) {
  value found = {0};
  int status = get(rank, key, TYPE_BYTES, &found);
  *bytes = found.as.bytes.start;
  *size = found.as.bytes.size;
  return status;
}

int weft_pmix_finalize(void) { return pmix.Finalize(NULL, 0); }

const char *weft_pmix_describe(int status) { return pmix.Error_string(status); }
