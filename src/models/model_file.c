#include "models/model_file.h"

#include <stdio.h>
#include <string.h>

enum { MOST_NODES = 1 << 24 };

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

static Status put_flow(const H5File *file, const Flow *flow) {
  TRY(h5_put_number(file, "blocks", H5T_NATIVE_INT, &flow->block_count));
  for (int b = 0; b < flow->block_count; b++) {
    const Block *block = &flow->blocks[b];
    const Basis *basis = &block->basis;
    TRY(h5_put_number(file, block_name(b, "degree").text, H5T_NATIVE_INT, &basis->degree));
    TRY(h5_put_array(file, block_name(b, "outputs").text, H5T_NATIVE_INT, block->outputs, 1,
                     block->output));
    TRY(h5_put_array(file, block_name(b, "arguments").text, H5T_NATIVE_INT, basis->arguments, 1,
                     block->argument));
    TRY(h5_put_array(file, block_name(b, "cell").text, H5T_NATIVE_DOUBLE, basis->arguments, 1,
                     basis->cell));
    TRY(h5_put_array(file, block_name(b, "reach").text, H5T_NATIVE_DOUBLE, basis->arguments, 1,
                     basis->reach));
    TRY(h5_put_array(file, block_name(b, "origin").text, H5T_NATIVE_DOUBLE, basis->arguments, 1,
                     basis->origin));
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
  TRY(h5_get_array(file, block_name(b, "cell").text, H5T_NATIVE_DOUBLE, basis.arguments,
                   basis.cell));
  TRY(h5_get_array(file, block_name(b, "reach").text, H5T_NATIVE_DOUBLE, basis.arguments,
                   basis.reach));
  TRY(h5_get_array(file, block_name(b, "origin").text, H5T_NATIVE_DOUBLE, basis.arguments,
                   basis.origin));
  if (!output_count || (!basis.degree && !basis.arguments)) return h5_damaged(file, "blocks");
  for (int o = 0; o < output_count; o++) {
    TRY_AT(flow_add_function(flow, outputs[o], &basis, arguments), "%s", file->path);
    if (flow->block_count != b + 1) return h5_damaged(file, "blocks");
  }
  return SDBM_OK;
}

static Status get_flow(Arena *arena, const H5File *file, Flow **flow) {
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

Status model_file_image(const Config *config, const Dynamics *dynamics,
                        const TrainingRecord *record, Text *image) {
  SCOPED_ARENA(arena);
  SCOPED_TEXT(overrides);
  for (int i = 0; i < config->overrides.count; i++)
    text_printf(&overrides, "%s\n", config->overrides.items[i]);
  H5File file;
  TRY(h5_create(&arena, "model.h5", NULL, "model", MODEL_FORMAT_VERSION, &file));
  TRY(h5_put_text(&file, "config", config->text));
  TRY(h5_put_text(&file, "overrides", text_string(&overrides)));
  TRY(h5_put_number(&file, "seed", H5T_NATIVE_UINT64, &record->seed));
  TRY(h5_put_number(&file, "sweeps", H5T_NATIVE_INT, &record->sweeps));
  TRY(h5_put_number(&file, "steps", H5T_NATIVE_INT, &record->until));
  TRY(h5_put_number(&file, "substeps", H5T_NATIVE_INT, &dynamics->substeps));
  TRY(h5_put_number(&file, "dt", H5T_NATIVE_DOUBLE, &dynamics->dt));
  TRY(h5_put_array(&file, "test", H5T_NATIVE_INT, record->conditions, 1, record->tests));
  TRY(h5_put_array(&file, "starts", H5T_NATIVE_DOUBLE, record->conditions, record->parameters,
                   record->starts));
  TRY(h5_put_array(&file, "initial_moments", H5T_NATIVE_DOUBLE, record->conditions,
                   2 * (int64_t)record->observables, record->initial));
  TRY(h5_put_array(&file, "training_curve", H5T_NATIVE_DOUBLE, record->curve_points, 2,
                   record->curve));
  TRY(put_flow(&file, dynamics->flow));
  return h5_image(&file, image);
}

Status model_file_open(Arena *arena, const char *path, Words overrides, H5File *file,
                       Config *config) {
  const char *text = NULL, *stored = NULL;
  char *name = NULL;
  Words all;
  TRY(h5_open(arena, path, file));
  TRY(h5_require(file, "model", MODEL_FORMAT_VERSION));
  TRY(h5_get_text(file, "config", &text));
  TRY(h5_get_text(file, "overrides", &stored));
  TRY(split_words(arena, stored, "\n", &all));
  for (int i = 0; i < overrides.count; i++) {
    GROW(arena, all.items, all.count);
    all.items[all.count++] = overrides.items[i];
  }
  FORMAT(arena, name, "%s (its config)", path);
  return config_parse(arena, name, text, all, config);
}

static Status get_doubles(Arena *arena, const H5File *file, const char *name, int64_t count,
                          double **values) {
  ALLOCATE(arena, *values, count);
  return h5_get_array(file, name, H5T_NATIVE_DOUBLE, count, *values);
}

Status model_file_read(Arena *arena, const H5File *file, Dynamics *dynamics,
                       TrainingRecord *record) {
  int64_t conditions = 0, curve = 0;
  TRY(h5_get_number(file, "seed", H5T_NATIVE_UINT64, &record->seed));
  TRY(h5_get_int(file, "sweeps", 1, MOST_SWEEPS, &record->sweeps));
  TRY(h5_get_int(file, "steps", 1, MOST_STEPS, &record->until));
  TRY(h5_get_int(file, "substeps", 1, MOST_STEPS, &dynamics->substeps));
  TRY(h5_get_number(file, "dt", H5T_NATIVE_DOUBLE, &dynamics->dt));
  TRY(h5_array_size(file, "test", MOST_CONDITIONS, &conditions));
  if (!conditions || !(dynamics->dt > 0)) return h5_damaged(file, conditions ? "dt" : "test");
  record->conditions = (int)conditions;
  ALLOCATE(arena, record->tests, conditions);
  TRY(h5_get_array(file, "test", H5T_NATIVE_INT, conditions, record->tests));
  TRY(get_doubles(arena, file, "starts", conditions * record->parameters, &record->starts));
  TRY(get_doubles(arena, file, "initial_moments", conditions * 2 * record->observables,
                  &record->initial));
  TRY(h5_array_size(file, "training_curve", 2 * (int64_t)CURVE_POINTS, &curve));
  record->curve_points = (int)curve / 2;
  TRY(get_doubles(arena, file, "training_curve", curve, &record->curve));
  return get_flow(arena, file, &dynamics->flow);
}

Status checkpoint_image(const RunIdentity *identity, Trainer *trainer, const Text *chains,
                        Text *image) {
  SCOPED_ARENA(arena);
  StateArray arrays[STATE_ARRAYS];
  H5File file;
  TRY(h5_create(&arena, "checkpoint.h5", NULL, "checkpoint", CHECKPOINT_FORMAT_VERSION, &file));
  TRY(h5_put_number(&file, "config_digest", H5T_NATIVE_UINT64, &identity->config));
  TRY(h5_put_number(&file, "seed", H5T_NATIVE_UINT64, &identity->seed));
  TRY(h5_put_number(&file, "data_digest", H5T_NATIVE_UINT64, &identity->data));
  if (!trainer) return h5_image(&file, image);
  TRY(trainer_state(trainer, arrays));
  TRY(put_flow(&file, trainer->dynamics->flow));
  for (int a = 0; a < STATE_ARRAYS; a++)
    TRY(h5_put_array(&file, arrays[a].name, H5T_NATIVE_DOUBLE, arrays[a].count, 1,
                     arrays[a].values));
  TRY(h5_put_array(&file, "chains", H5T_NATIVE_UINT8, (int64_t)chains->length, 1, chains->bytes));
  return h5_image(&file, image);
}

Status checkpoint_open(Arena *arena, const char *path, H5File *file, RunIdentity *identity) {
  TRY(h5_open(arena, path, file));
  TRY(h5_require(file, "checkpoint", CHECKPOINT_FORMAT_VERSION));
  TRY(h5_get_number(file, "config_digest", H5T_NATIVE_UINT64, &identity->config));
  TRY(h5_get_number(file, "seed", H5T_NATIVE_UINT64, &identity->seed));
  return h5_get_number(file, "data_digest", H5T_NATIVE_UINT64, &identity->data);
}

Status checkpoint_restore(const H5File *file, Trainer *trainer, uint8_t *chains,
                          int64_t chain_bytes) {
  StateArray arrays[STATE_ARRAYS];
  TRY(get_flow(trainer->arena, file, &trainer->dynamics->flow));
  TRY(trainer_state(trainer, arrays));
  for (int a = 0; a < STATE_ARRAYS; a++)
    TRY(h5_get_array(file, arrays[a].name, H5T_NATIVE_DOUBLE, arrays[a].count, arrays[a].values));
  if (!trainer_state_is_sound(trainer)) return h5_damaged(file, "state");
  TRY(h5_get_array(file, "chains", H5T_NATIVE_UINT8, chain_bytes, chains));
  for (int64_t i = 0; i < chain_bytes; i++)
    if (chains[i] > MAX_SPECIES) return h5_damaged(file, "chains");
  return SDBM_OK;
}
