// The commonest shapes get loops of their own, unrolled, where speed is the aim of the build.
#define LANE_LOOP ALWAYS_UNROLL
#include "cpu/vector/lane_visits.h"

#if !defined(PORTABLE) && defined(__OPTIMIZE__) && !defined(__SANITIZE_ADDRESS__)
#define EACH_SHAPE(X) X(4, 1) X(4, 2) X(6, 1) X(6, 2)
#else
#define EACH_SHAPE(X)
#endif

#define KERNELS_OF(ways, planes) SHAPED_KERNELS(ways##_##planes, ((LaneShape){ways, planes, false}))
#define ROW_OF(ways, planes) \
  {{ways, planes, false}, hop_##ways##_##planes, tick_##ways##_##planes, count_##ways##_##planes},

EACH_SHAPE(KERNELS_OF)
const Shaped LANE_SHAPES[] = {EACH_SHAPE(ROW_OF){{0, 0, false}, NULL, NULL, NULL}};
