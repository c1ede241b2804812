// The CPU backend works on tiles: runs of consecutive sites whose scratch fits the first-level
// cache.
#pragma once

#include "backend.h"
#include "events/roster.h"
#include "rules/instants.h"

enum {
  TILE_SITES = 4096,
  WIDEST_VECTOR = 64,
  LARGEST_UNIT = 1024,
  TILE_SPAN = TILE_SITES + 2 * LARGEST_UNIT + 2 * WIDEST_VECTOR,
  ROW_BYTES = TILE_SPAN + 2 * LARGEST_UNIT + 5 * WIDEST_VECTOR,
  PACKED_SPAN = TILE_SITES / 2 + 3 * WIDEST_VECTOR,
  COUNT_PLANES = FEW_SPECIES / 2,
  CLASS_SLOTS = 192,
  CLASS_STATISTICS = 8
};

// Cell counts are sums along one axis at a time. Short leading axes wrap too often for a loop over
// runs, so they wrap by masks; together they form the unit.
typedef struct {
  Geometry geometry;
  int masked_axes, unit;
  _Alignas(WIDEST_VECTOR) uint8_t at_edge[2][2][TILE_SPAN];  // [high end][axis]
} CellPlan;

// What the particles among a source's first s + 1 species add to the number of a class.
typedef struct {
  Source source;
  int species;
  uint8_t ranks[FEW_SPECIES][16];
} ClassSource;

// The thresholds on the coarse bits for each thing that a layer's units can see.
typedef struct {
  _Alignas(WIDEST_VECTOR) uint8_t high[FEW_SPECIES][CLASS_SLOTS];
  uint8_t low[FEW_SPECIES][CLASS_SLOTS];
  uint8_t class_of_code[128], third_of_code[WIDEST_VECTOR];  // Only with VBMI.
  uint8_t counts[SOURCE_COUNT][COUNT_PLANES][CLASS_SLOTS];
  uint16_t thresholds[256][FEW_SPECIES];  // Lanes past a tile's end may name any class.
  _Alignas(WIDEST_VECTOR) uint32_t
      statistics[CLASS_SLOTS][CLASS_STATISTICS];  // What a unit adds to its layer's.
  const float *measured_with;
  int measured_tiles;  // With those tables.
  ClassSource sources[SOURCE_COUNT];
  int source_count;
  int classes;  // 0 until they are listed. More than CLASS_SLOTS leaves the rest unset.
  const float *made_from;
} ClassTable;

// A row is used from its margin on, because shifted reads reach a unit back.
typedef struct {
  _Alignas(WIDEST_VECTOR) uint8_t bytes[ROW_BYTES];
} Row;

static inline uint8_t *row_start(Row *row) {
  return row->bytes + LARGEST_UNIT + WIDEST_VECTOR;
}

// The inputs of the sites of one colour.
typedef struct {
  _Alignas(WIDEST_VECTOR) uint8_t from_odd[PACKED_SPAN];
  uint8_t high[PACKED_SPAN], low[PACKED_SPAN], counts[SOURCE_COUNT][COUNT_PLANES][PACKED_SPAN];
} PackedSites;

// One thread's scratch.
typedef struct {
  Row counts[SOURCE_COUNT][COUNT_PLANES], spare[COUNT_PLANES];
  Row shifted[MAX_PATTERN_LENGTH];
  Row colours[2];          // For even and odd layers.
  int64_t coloured_at[2];  // The tile that `colours` describes, or -1.
  _Alignas(WIDEST_VECTOR) uint8_t random_high[TILE_SITES + 5 * WIDEST_VECTOR];
  uint8_t random_low[TILE_SITES + 5 * WIDEST_VECTOR];
  uint8_t chosen[TILE_SITES + 3 * WIDEST_VECTOR], site_classes[TILE_SITES + 3 * WIDEST_VECTOR];
  uint16_t places[TILE_SITES + WIDEST_VECTOR];
  PackedSites packed;
  ClassTable classes[MAX_LAYERS];
} Workspace;

// A tile of one layer of one chain.
typedef struct {
  const Region *region;
  const Machine *machine;
  const CellPlan *plan;
  const float *tables;
  uint8_t *state;
  Stream stream;
  int depth, sweep, colour;
  int64_t begin;
  int count;
  Workspace *work;
} Tile;

// Byte arrays with the counts of two species each, by source. Those not in use are NULL.
typedef struct {
  const uint8_t *planes[SOURCE_COUNT][COUNT_PLANES];
} TileCounts;

// Up to PATCH_LANES patches of one shape that share no face.
typedef struct {
  const int64_t *patches;
  int count;
} SimdBatch;

// The lane engine's, on a range of a group's positions.
typedef struct {
  // Prepares a phase, and gives the keys of its visits. There may be MAX_TICKS for each position.
  int64_t (*list)(const Phase *phase, uint32_t begin, uint32_t end, uint64_t *keys);
  void (*visit)(const Phase *phase, const uint64_t *keys, int64_t count, Pending *pending);
  void (*count)(const Phase *phase, uint32_t begin, uint32_t end, const Pattern *patterns,
                int count, int64_t *totals, int64_t stride);
  void (*pack)(const Phase *phase, uint32_t begin, uint32_t end, uint8_t *lattices,
               int64_t spacing);
  void (*unpack)(const Phase *phase, uint32_t begin, uint32_t end, uint8_t *lattices,
                 int64_t spacing);
} LaneKernels;

typedef struct {
  // A pass of the closure's step over some cells. `tape` has PATCH_LANES floats for each of its
  // rows.
  void (*step_pass)(const PatchSet *set, int64_t begin, int64_t end, uint32_t step, int pass,
                    float *tape);
  void (*record_cells)(const Recording *recording, int64_t cell);
  void (*find_gradient)(const TrainingStep *training, uint32_t batch, int part);
  void (*move_weights)(const TrainingStep *training, uint32_t batch, int preconditioner);
  // `scratch` has batch_bytes.
  void (*swap_in_batch)(const SwapSet *set, SimdBatch batch, int sweep, void *scratch);
} PatchKernels;

typedef struct {
  void (*start)(const Tile *tile);
  void (*draw)(const Tile *tile);
  // Adds an odd layer's fixed-point probabilities to its statistics.
  void (*expect)(const Tile *tile, int64_t *sums);
  void (*count_patterns)(const Tile *tile, const Pattern *patterns, int count, int64_t *sums);
  // Adds the cell classes of the visible layer.
  void (*classify)(const Tile *tile, int species, int64_t *histogram);
  // The 16-bit numbers of the tile's sites, into the workspace.
  void (*site_randoms)(const Tile *tile, uint32_t tag);
  // Both arrays need room for RANDOM_BATCH entries beyond `count`.
  void (*random_blocks)(Stream stream, uint32_t tag, const uint32_t *indices, int count,
                        RandomBlock *blocks);
  void (*list_particles)(const Roster *roster, uint32_t sites);
  const PatchKernels *patches;
  const LaneKernels *lanes;
} VectorKernels;

enum { RANDOM_BATCH = 32, PATCH_LANES = 64 };

extern const VectorKernels portable_kernels, avx2_kernels, avx512_kernels, avx512_vbmi_kernels,
    neon_kernels;

void plan_cells(const Geometry *geometry, CellPlan *plan);
void list_classes(const Tile *tile, ClassTable *table);
// For an odd layer with at most CLASS_STATISTICS.
void tabulate_statistics(const Tile *tile, ClassTable *table);
// Each site's colour, or NULL when the whole layer is drawn at once.
const uint8_t *tile_colours(const Tile *tile);
// The species `step` sites along an axis from each site of the tile's layer.
void shift_tile(const Tile *tile, int axis, int step, uint8_t *shifted);
// Draws the sites marked in `mask`, counted from `first` in the tile, by the scalar rule.
void settle_ties(const Tile *tile, int first, uint64_t mask);

// Room for the pairs' energies, and for the largest patch within a layer of its neighbours.
static inline int64_t batch_bytes(const SwapSet *set) {
  int64_t sites = 1;
  for (int axis = 0; axis < set->grid.lattice.dims; axis++)
    sites *= patch_width(&set->grid, axis, 0) + 2;
  return (sites + 2 * (int64_t)set->pair_count) * PATCH_LANES;
}

static inline uint8_t *tile_layer(const Tile *tile, int depth) {
  return tile->state + depth * tile->region->held.sites;
}

// The most particles that a unit of the tile's layer can count in a source.
static inline int source_room(const Tile *tile, Source source) {
  const int dims = tile->region->held.dims;
  return source == SOURCE_NEIGHBOURS ? 2 * dims : source == SOURCE_TRIPLES ? 3 * dims : 1 << dims;
}

static inline int source_species(const Tile *tile, Source source) {
  return tile->machine->layers[tile->depth + (source == SOURCE_ABOVE) - (source == SOURCE_BELOW)]
      .species;
}
