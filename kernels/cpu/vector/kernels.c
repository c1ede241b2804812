// Compiled once for each instruction set, with KERNELS naming the table.
#include "cpu/vector/census.h"
#include "cpu/vector/draw.h"
#include "cpu/vector/patches.h"

#ifdef __AVX512VBMI__
#include "cpu/vector/draw_classes.h"
#define DRAW draw_by_classes
#else
#define DRAW draw_by_weights
#endif

const VectorKernels KERNELS = {start_tile,     DRAW,          expect_tile,
                               count_patterns, classify_tile, site_randoms,
                               random_blocks,  leave_lanes,   finish_lanes};
