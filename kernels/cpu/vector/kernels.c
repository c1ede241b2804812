// Compiled once for each instruction set, with KERNELS naming the table.
#include "cpu/vector/census.h"
#include "cpu/vector/closure.h"
#include "cpu/vector/draw.h"
#include "cpu/vector/lists.h"
#include "cpu/vector/swaps.h"

#ifdef WITH_VBMI
#include "cpu/vector/draw_vbmi.h"
#define DRAW draw_tile_with_vbmi
#else
#define DRAW draw_tile
#endif

extern const LaneKernels LANE_KERNELS;

const VectorKernels KERNELS = {start_tile,    DRAW,         expect_tile,   count_patterns,
                               classify_tile, site_randoms, random_blocks, list_by_species,
                               step_lanes,    record_lanes, find_gradient, move_weights,
                               swap_in_batch, &LANE_KERNELS};
