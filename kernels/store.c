#include "store.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "base/host.h"

enum { HUGE_PAGE = 2 << 20, CACHE_LINE = 64 };

static void release_store(void *resource) {
  Store *store = resource;
  store->backend->run->release(store->backend, store->bytes);
}

Status store_create(Arena *arena, Backend *backend, int64_t size, Store **store) {
  ALLOCATE(arena, *store, 1);
  **store = (Store){backend, NULL, size};
  TRY(backend->run->allocate(backend, size, &(*store)->bytes));
  return arena_adopt(arena, *store, release_store);
}

Status store_of(Arena *arena, Backend *backend, const void *bytes, int64_t size, Store **store) {
  if (backend != backend->host) {
    TRY(store_create(arena, backend, size, store));
    return size ? store_write(*store, 0, bytes, size) : SDBM_OK;
  }
  ALLOCATE(arena, *store, 1);
  **store = store_on_host(backend, (uint8_t *)bytes, size);
  return SDBM_OK;
}

Status host_allocate(UNUSED Backend *backend, int64_t size, uint8_t **bytes) {
  TRY(require_memory((double)size, "holding the lattices"));
  uint8_t *memory = calloc((size_t)size + 2 * (size_t)STORE_MARGIN + CACHE_LINE, 1);
  if (!memory) return FAILED("out of memory: the lattices need %.3g GB", 1e-9 * (double)size);
  if (size > 4 * (int64_t)HUGE_PAGE) {
    const size_t skipped = HUGE_PAGE - (uintptr_t)memory % HUGE_PAGE;
    madvise(memory + skipped, (size_t)size - skipped, MADV_HUGEPAGE);  // Only a hint.
  }
  // The store begins on a cache line. The byte before its margin says how far that moved it.
  const size_t shift = CACHE_LINE - (uintptr_t)memory % CACHE_LINE;
  memory[shift - 1] = (uint8_t)shift;
  *bytes = memory + shift + STORE_MARGIN;
  return SDBM_OK;
}

void host_release(UNUSED Backend *backend, uint8_t *bytes) {
  if (bytes) free(bytes - STORE_MARGIN - bytes[-STORE_MARGIN - 1]);
}

Status host_write(Store *store, int64_t offset, const void *from, int64_t size) {
  memcpy(store->bytes + offset, from, (size_t)size);
  return SDBM_OK;
}

Status host_read(const Store *store, int64_t offset, void *to, int64_t size) {
  memcpy(to, store->bytes + offset, (size_t)size);
  return SDBM_OK;
}
