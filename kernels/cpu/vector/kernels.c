// Compiled once for each instruction set, with KERNELS naming the table. VBMI only speeds up the
// draws, so it borrows the other tables.
#include "cpu/vector/census.h"
#include "cpu/vector/draw.h"
#include "cpu/vector/lists.h"

#ifdef WITH_VBMI
#include "cpu/vector/draw_vbmi.h"
#define DRAW draw_tile_with_vbmi
extern const PatchKernels PATCH_KERNELS;
#else
#include "cpu/vector/swaps.h"
#define DRAW draw_tile
const PatchKernels PATCH_KERNELS = {step_lanes, record_cells, find_gradient, move_weights,
                                    swap_in_batch};
#endif

extern const LaneKernels LANE_KERNELS;

const VectorKernels KERNELS = {start_tile,     DRAW,         expect_tile,   count_patterns,
                               classify_tile,  site_randoms, random_blocks, list_by_species,
                               &PATCH_KERNELS, &LANE_KERNELS};
