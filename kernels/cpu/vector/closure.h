// The closure's step and its training, on PATCH_LANES cells at once.
#pragma once

#include "cpu/vector/random.h"

// Even and odd lanes take the two halves of each 64-bit lane.
static void philox_lanes(Stream narrow_stream, uint32_t tag, const uint32_t *ids,
                         uint32_t words[4][PATCH_LANES]) {
  WideStream stream;
  widen_stream(narrow_stream, tag, &stream);
  for (int first = 0; first < PATCH_LANES; first += LANES * INTERLEAVE / 2) {
    WideBlock blocks[INTERLEAVE];
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k++) {
      blocks[k] = stream.counter;
      blocks[k].word[1] = (Wides)load_bytes(ids + first + k / 2 * LANES) >> (k % 2 * 32);
    }
    philox_rounds(&stream, 0, PHILOX_ROUNDS, blocks);
    FULLY_UNROLLED
    for (int k = 0; k < INTERLEAVE; k += 2)
      for (int word = 0; word < 4; word++)
        store_bytes(words[word] + first + k / 2 * LANES,
                    (Bytes)((blocks[k].word[word] & 0xFFFFFFFFU) | blocks[k + 1].word[word] << 32));
  }
}

#define RULE_LANES PATCH_LANES
#define PHILOX_LANES philox_lanes
#define VECTOR_PRODUCTS
#include "rules/closure/frames.h"
#include "rules/closure/optimizer.h"

// Plain x86-64 has no fused multiply-add, and the C library's is a call for each number.
#if defined(__x86_64__) && !defined(__FMA__) && !defined(__AVX512F__) && !defined(__clang__)
#define FUSING __attribute__((target_clones("fma", "default")))
#else
#define FUSING
#endif

// Sums that stay in registers: so many rows, of two vectors each.
enum { TILE_ROWS = VECTOR_BYTES == 64 ? 8 : 4, TILE_VECTORS = 2 };

INLINE Floats load_floats(const float *from) {
  return (Floats)load_bytes(from);
}

INLINE Floats fused(Floats a, Floats b, Floats c) {
#if VECTOR_BYTES == 64 && defined(__AVX512F__)
  return _mm512_fmadd_ps(a, b, c);
#elif VECTOR_BYTES == 32
  return _mm256_fmadd_ps(a, b, c);
#else
  FULLY_UNROLLED
  for (int l = 0; l < LANES; l++) c[l] = __builtin_fmaf(a[l], b[l], c[l]);
  return c;
#endif
}

// Output o is the sum over inputs i of weights[i * across + o * down] times that input.
INLINE void multiply_tile(const float *weights, int across, int down, int inputs, int outputs,
                          Tape in, Tape out) {
  for (int lane = 0; lane < PATCH_LANES; lane += TILE_VECTORS * LANES) {
    Floats sums[TILE_ROWS][TILE_VECTORS];
    FULLY_UNROLLED
    for (int o = 0; o < outputs; o++) sums[o][0] = sums[o][1] = (Floats){0};
    for (int64_t i = 0; i < inputs; i++) {
      const float *row = in.rows + i * in.stride + lane;
      const Floats first = load_floats(row), second = load_floats(row + LANES);
      FULLY_UNROLLED
      for (int o = 0; o < outputs; o++) {
        const Floats weight = weights[i * across + o * down] - (Floats){0};
        sums[o][0] = fused(weight, first, sums[o][0]);
        sums[o][1] = fused(weight, second, sums[o][1]);
      }
    }
    FULLY_UNROLLED
    for (int o = 0; o < outputs; o++) {
      store_bytes(out.rows + o * out.stride + lane, (Bytes)sums[o][0]);
      store_bytes(out.rows + o * out.stride + lane + LANES, (Bytes)sums[o][1]);
    }
  }
}

FUSING static void rows_to_units(const float *weights, int count, Tape rows, Tape units) {
  for (int u = 0; u < UNITS; u += TILE_ROWS)
    multiply_tile(weights + u, UNITS, 1, count, TILE_ROWS, rows, tape_from(units, u));
}

FUSING static void units_to_rows(const float *weights, int count, Tape units, Tape rows) {
  int i = 0;
  for (; i + 4 <= count; i += 4)
    multiply_tile(weights + i * UNITS, 1, UNITS, UNITS, 4, units, tape_from(rows, i));
  for (; i + 2 <= count; i += 2)
    multiply_tile(weights + i * UNITS, 1, UNITS, UNITS, 2, units, tape_from(rows, i));
  if (i < count) multiply_tile(weights + i * UNITS, 1, UNITS, UNITS, 1, units, tape_from(rows, i));
}

static void step_lanes(const PatchSet *set, int64_t begin, int64_t end, uint32_t step, int pass,
                       float *tape) {
  for (int64_t cell = begin; cell < end; cell += PATCH_LANES)
    step_pass(set, cell, step, pass, (Tape){tape, PATCH_LANES});
}

enum { GRADIENT_ROWS = VECTOR_BYTES == 64 ? 4 : 3, GRADIENT_UNITS = 4 };

// weight_gradient, for `rows` rows from `row` on and GRADIENT_UNITS units from `unit` on.
INLINE void gradient_tile(const PatchSet *set, const WeightBlock *block, int row, int rows,
                          int unit, float *gradient) {
  typedef float Quad __attribute__((vector_size(16)));
  const Tape tape = part_tape(set, 0);
  const int64_t cells = padded_cells(set->cells);
  Quad lanes[GRADIENT_ROWS][GRADIENT_UNITS][GRADIENT_LANES / 4];
  for (int lane = 0; lane < GRADIENT_LANES; lane += LANES) {
    Floats sums[GRADIENT_ROWS][GRADIENT_UNITS];
    FULLY_UNROLLED
    for (int i = 0; i < rows * GRADIENT_UNITS; i++)
      sums[i / GRADIENT_UNITS][i % GRADIENT_UNITS] = (Floats){0};
    for (int term = 0; term < block->terms; term++) {
      const float *left = tape_from(tape, block->left[term] + row).rows,
                  *right = tape_from(tape, block->right[term] + unit).rows;
      for (int64_t cell = lane; cell < cells; cell += GRADIENT_LANES) {
        Floats values[GRADIENT_ROWS];
        FULLY_UNROLLED
        for (int r = 0; r < rows; r++) values[r] = load_floats(left + r * tape.stride + cell);
        FULLY_UNROLLED
        for (int u = 0; u < GRADIENT_UNITS; u++) {
          const Floats own = load_floats(right + u * tape.stride + cell);
          FULLY_UNROLLED
          for (int r = 0; r < rows; r++) sums[r][u] = fused(values[r], own, sums[r][u]);
        }
      }
    }
    FULLY_UNROLLED
    for (int i = 0; i < rows * GRADIENT_UNITS; i++)
      store_bytes(&lanes[i / GRADIENT_UNITS][i % GRADIENT_UNITS][lane / 4],
                  (Bytes)sums[i / GRADIENT_UNITS][i % GRADIENT_UNITS]);
  }
  // sum_gradient_lanes, on four weights at once.
  for (int r = 0; r < rows; r++) {
    Quad q[GRADIENT_UNITS];
    FULLY_UNROLLED
    for (int u = 0; u < GRADIENT_UNITS; u++)
      q[u] = (lanes[r][u][0] + lanes[r][u][2]) + (lanes[r][u][1] + lanes[r][u][3]);
    const Quad low = (Quad){q[0][0], q[0][1], q[1][0], q[1][1]} +
                     (Quad){q[0][2], q[0][3], q[1][2], q[1][3]},
               high = (Quad){q[2][0], q[2][1], q[3][0], q[3][1]} +
                      (Quad){q[2][2], q[2][3], q[3][2], q[3][3]},
               sums = (Quad){low[0], low[2], high[0], high[2]} +
                      (Quad){low[1], low[3], high[1], high[3]};
    memcpy(gradient + (block->first + row + r) * UNITS + unit, &sums, sizeof sums);
  }
}

FUSING static void block_gradients(const PatchSet *set, const WeightBlock *block, float *gradient) {
  for (int unit = 0; unit < UNITS; unit += GRADIENT_UNITS) {  // These stay in the first cache.
    int row = 0;
    for (; row + GRADIENT_ROWS <= block->count; row += GRADIENT_ROWS)
      gradient_tile(set, block, row, GRADIENT_ROWS, unit, gradient);
    for (; row < block->count; row++) gradient_tile(set, block, row, 1, unit, gradient);
  }
}

// load_cell for all cells. The frames lie anywhere in a large dataset, so several are fetched at
// once.
static void load_part(const PatchSet *set, const Stratum *stratum, uint32_t batch, int part) {
  enum { AT_ONCE = 32, LINE_VALUES = 16 };
  const int64_t patches = stratum->grid.patches.sites, runs = set->cells / patches;
  const int rows = frame_rows(&set->closure);
  for (int64_t first = 0; first < runs; first += AT_ONCE) {
    const PatchValue *frames[AT_ONCE];
    const int count = (int)MIN(AT_ONCE, runs - first);
    for (int i = 0; i < count; i++) {
      frames[i] = chosen_frame(set, stratum, batch, part, first + i);
      for (int64_t k = 0; k < MIN(rows * patches, 1024); k += LINE_VALUES)
        __builtin_prefetch(frames[i] + k, 0, 2);
    }
    for (int row = 0; row < rows; row++) {
      PatchValue *to = loaded_row(set, row) + first * patches;
      for (int i = 0; patches == 1 && i < count; i++) to[i] = frames[i][row];
      for (int i = 0; patches > 1 && i < count; i++)
        memcpy(to + i * patches, frames[i] + row * patches, (size_t)patches * sizeof *to);
    }
  }
  for (int row = 0; row < rows; row++)
    memset(loaded_row(set, row) + set->cells, 0,
           (size_t)(padded_cells(set->cells) - set->cells) * sizeof(PatchValue));
}

static void find_gradient(const TrainingStep *training, uint32_t batch, int part) {
  const Stratum *stratum = NULL;
  const PatchSet set = part_set(training, batch, part, &stratum);
  load_part(&set, stratum, batch, part);
  for (int pass = 0; pass < training_passes(&set.closure); pass++)
    for (int64_t cell = 0; cell < padded_cells(set.cells); cell += PATCH_LANES)
      training_pass(&set, training->loss, cell, batch, part, pass);
  for (int index = 0; index < WEIGHT_BLOCKS; index++) {
    const WeightBlock block = weight_block(&set.closure, index);
    block_gradients(&set, &block, training->gradients + part * weight_count(&set.closure));
  }
}

FUSING static void move_weights(const TrainingStep *training, uint32_t batch, int preconditioner) {
  move_preconditioner(training, batch, preconditioner);
}
