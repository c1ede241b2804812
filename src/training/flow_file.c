#include "training/flow_file.h"

#include <stdio.h>
#include <string.h>

enum { MOST_NODES = 1 << 24 };
static const char *const EXTENTS[] = {"cell", "reach", "origin"};

typedef struct {
  char text[48];
} Name;

static Name block_name(int block, const char *part) {
  Name name;
  snprintf(name.text, sizeof name.text, "block%d_%s", block, part);
  return name;
}

// The coefficients of a node, without their padding.
static int node_values(const Block *block) {
  return block->outputs * block->basis.width;
}

static int stored_offset(const Block *block, int value) {
  return value / block->basis.width * block->basis.stride + value % block->basis.width;
}

Status flow_store(const H5File *file, const Flow *flow) {
  TRY(h5_put_number(file, "blocks", H5T_NATIVE_INT, &flow->block_count));
  for (int b = 0; b < flow->block_count; b++) {
    const Block *block = &flow->blocks[b];
    const Basis *basis = &block->basis;
    TRY(h5_put_number(file, block_name(b, "degree").text, H5T_NATIVE_INT, &basis->degree));
    TRY(h5_put_array(file, block_name(b, "outputs").text, H5T_NATIVE_INT, block->outputs, 1,
                     block->output));
    TRY(h5_put_array(file, block_name(b, "arguments").text, H5T_NATIVE_INT, basis->arguments, 1,
                     block->argument));
    const double *extents[] = {basis->cell, basis->reach, basis->origin};
    for (int e = 0; e < COUNT_OF(EXTENTS); e++)
      TRY(h5_put_array(file, block_name(b, EXTENTS[e]).text, H5T_NATIVE_DOUBLE, basis->arguments, 1,
                       extents[e]));
  }
  int32_t *nodes = NULL;
  double *values = NULL;
  int64_t count = 0;
  ALLOCATE(file->arena, nodes, (int64_t)flow->node_count * (1 + MAX_Q3_ARGUMENTS));
  ALLOCATE(file->arena, values, flow->coefficient_count);
  for (int64_t n = 0; n < flow->node_count; n++) {
    const Node *node = &flow->nodes[n];
    const Block *block = &flow->blocks[node->block];
    nodes[n * (1 + MAX_Q3_ARGUMENTS)] = node->block;
    memcpy(nodes + n * (1 + MAX_Q3_ARGUMENTS) + 1, node->vertex, sizeof node->vertex);
    for (int v = 0; v < node_values(block); v++)
      values[count++] = flow->coefficients[node->offset + stored_offset(block, v)];
  }
  TRY(h5_put_array(file, "nodes", H5T_NATIVE_INT32, flow->node_count, 1 + MAX_Q3_ARGUMENTS, nodes));
  return h5_put_array(file, "coefficients", H5T_NATIVE_DOUBLE, count, 1, values);
}

static Status get_indices(const H5File *file, const char *name, int most, int bound, int *indices,
                          int *count) {
  int64_t found = 0;
  TRY(h5_array_size(file, name, most, &found));
  TRY(h5_get_array(file, name, H5T_NATIVE_INT, found, indices));
  *count = (int)found;
  for (int i = 0; i < *count; i++)
    if (indices[i] < 0 || indices[i] >= bound) return h5_damaged(file, name);
  return SDBM_OK;
}

static Status get_block(const H5File *file, int b, Flow *flow) {
  Basis basis = {0};
  int outputs[MAX_STATE], arguments[MAX_ARGUMENTS], output_count = 0;
  TRY(h5_get_int(file, block_name(b, "degree").text, 0, MAX_DEGREE, &basis.degree));
  TRY(get_indices(file, block_name(b, "outputs").text, flow->size, flow->size, outputs,
                  &output_count));
  TRY(get_indices(file, block_name(b, "arguments").text,
                  basis.degree ? MAX_ARGUMENTS : MAX_Q3_ARGUMENTS, flow->size, arguments,
                  &basis.arguments));
  double *extents[] = {basis.cell, basis.reach, basis.origin};
  for (int e = 0; e < COUNT_OF(EXTENTS); e++)
    TRY(h5_get_array(file, block_name(b, EXTENTS[e]).text, H5T_NATIVE_DOUBLE, basis.arguments,
                     extents[e]));
  if (!output_count || (!basis.degree && !basis.arguments)) return h5_damaged(file, "blocks");
  for (int o = 0; o < output_count; o++) {
    TRY_AT(flow_add_function(flow, outputs[o], &basis, arguments), "%s", file->path);
    if (flow->block_count != b + 1) return h5_damaged(file, "blocks");
  }
  return SDBM_OK;
}

Status flow_load(Arena *arena, const H5File *file, Flow **flow) {
  int blocks = 0;
  int64_t node_numbers = 0, count = 0, used = 0;
  int32_t *nodes = NULL;
  double *values = NULL;
  TRY(flow_create(arena, (*flow)->size, flow));
  TRY(h5_get_int(file, "blocks", 1, (*flow)->size, &blocks));
  for (int b = 0; b < blocks; b++) TRY(get_block(file, b, *flow));
  TRY(h5_array_size(file, "nodes", MOST_NODES, &node_numbers));
  TRY(h5_array_size(file, "coefficients", 1 << 25, &count));
  ALLOCATE(file->arena, nodes, node_numbers);
  ALLOCATE(file->arena, values, count);
  TRY(h5_get_array(file, "nodes", H5T_NATIVE_INT32, node_numbers, nodes));
  TRY(h5_get_array(file, "coefficients", H5T_NATIVE_DOUBLE, count, values));
  for (const int32_t *row = nodes; row + MAX_Q3_ARGUMENTS < nodes + node_numbers;
       row += 1 + MAX_Q3_ARGUMENTS) {
    if (row[0] < 0 || row[0] >= blocks || used + node_values(&(*flow)->blocks[row[0]]) > count)
      return h5_damaged(file, "nodes");
    const Block *block = &(*flow)->blocks[row[0]];
    const Node *node = NULL;
    TRY(flow_node(*flow, row[0], row + 1, &node));
    for (int v = 0; v < node_values(block); v++)
      (*flow)->coefficients[node->offset + stored_offset(block, v)] = values[used++];
  }
  return used == count ? SDBM_OK : h5_damaged(file, "coefficients");
}
