#include "data/positions/blosc_filter.h"

#include "data/h5.h"

enum { BLOSC_FILTER = 32001 };

#ifdef SDBM_HAVE_BLOSC
#include <blosc.h>

static size_t unpack(unsigned flags, UNUSED size_t count, UNUSED const unsigned *values,
                     size_t bytes, size_t *capacity, void **buffer) {
  size_t size = 0;
  if (!(flags & H5Z_FLAG_REVERSE) || blosc_cbuffer_validate(*buffer, bytes, &size) || !size)
    return 0;
  void *plain = H5allocate_memory(size, false);
  if (!plain || blosc_decompress_ctx(*buffer, plain, size, 1) != (int)size) {
    H5free_memory(plain);
    return 0;
  }
  H5free_memory(*buffer);
  *buffer = plain;
  return *capacity = size;
}
#endif

bool blosc_filter_ready(void) {
  if (H5Zfilter_avail(BLOSC_FILTER) > 0) return true;
#ifdef SDBM_HAVE_BLOSC
  const H5Z_class2_t filter = {H5Z_CLASS_T_VERS, BLOSC_FILTER, 0, 1, "blosc", NULL, NULL, unpack};
  return H5Zregister(&filter) >= 0;
#else
  return false;
#endif
}
