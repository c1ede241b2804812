#include <stdlib.h>
#include <string.h>

#include "reference/reference.h"
#include "store.h"

static void destroy(Backend *backend) {
  free(backend);
}

static Status ceiling(UNUSED Backend *backend, Ceiling kind, Store *store) {
  if (kind == CEILING_COPY) {
    memcpy(store->bytes + store->size / 2, store->bytes, (size_t)store->size / 2);
    return SDBM_OK;
  }
  for (int64_t site = 0; site < store->size; site++)
    store->bytes[site] = (uint8_t)site_random((Stream){1, 0, 0}, 0, site);
  return SDBM_OK;
}

Status reference_backend_create(Backend **backend) {
  static const BackendOperations operations = {destroy,
                                               host_allocate,
                                               host_release,
                                               host_write,
                                               host_read,
                                               reference_gibbs,
                                               reference_simulate,
                                               reference_census,
                                               reference_step_patches,
                                               reference_record_frames,
                                               reference_fit_closure,
                                               reference_gibbs_patches,
                                               ceiling,
                                               NULL,
                                               NULL};
  *backend = malloc(sizeof **backend);
  if (!*backend) return FAILED("out of memory");
  **backend = (Backend){&operations, "reference", "plain C, one thread", 1, 0, 0, *backend};
  return SDBM_OK;
}
