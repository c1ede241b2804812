#include "training/parameters.h"

#include <fnmatch.h>
#include <math.h>
#include <string.h>

static bool label_matches(const char *label, const char *name) {
  return !*label || !strcmp(label, name) || !fnmatch(label, name, FNM_NOESCAPE);
}

// The last matching [parameter.LABEL] section wins.
static const Entry *parameter_entry(const Config *config, const char *name, KeyId id) {
  for (int i = config->count - 1; i >= 0; i--)
    if (config->entries[i].id == id && label_matches(config->entries[i].label, name))
      return &config->entries[i];
  return NULL;
}

static Status parameter_find(const ParameterSettings *settings, int count, const char *name,
                             int *index) {
  const char *names[MAX_STATE];
  for (int p = 0; p < count; p++) names[p] = settings[p].name;
  return name_find(names, count, "parameter", name, index);
}

static Status check_labels(const Config *config, const ParameterSettings *settings, int count) {
  for (const Entry *entry = config->entries; entry && entry < config->entries + config->count;
       entry++) {
    if (strcmp(entry->section, "parameter") != 0) continue;
    int p = 0;
    while (p < count && !label_matches(entry->label, settings[p].name)) p++;
    if (p == count) TRY_AT(parameter_find(settings, count, entry->label, &p), "%s", entry->place);
  }
  return SDBM_OK;
}

static Status read_arguments(Arena *arena, const Entry *entry, const ParameterSettings *settings,
                             int count, Basis *basis, int *arguments) {
  if (!entry) return SDBM_OK;
  Words words;
  TRY(entry_words(arena, entry, LIST_SEPARATORS, &words));
  const bool all = word_index(entry->value, "all") == 0;
  const int limit = basis->degree ? MAX_ARGUMENTS : MAX_Q3_ARGUMENTS;
  basis->arguments = 0;
  for (int i = 0; i < (all ? count : words.count); i++) {
    int argument = i;
    if (!all) TRY_ENTRY(parameter_find(settings, count, words.items[i], &argument), entry);
    if (all && settings[i].fixed) continue;
    if (basis->arguments == limit)
      return BAD_ENTRY(entry, "too many arguments: a %s function takes at most %d",
                       basis->degree ? "polynomial" : "Q3", limit);
    for (int a = 0; a < basis->arguments; a++)
      if (arguments[a] == argument)
        return BAD_ENTRY(entry, "%s is listed twice", settings[argument].name);
    arguments[basis->arguments++] = argument;
  }
  return basis->arguments ? SDBM_OK : BAD_ENTRY(entry, "a function needs at least one argument");
}

static Status read_function(Arena *arena, const Config *config, const ParameterSettings *settings,
                            int p, Basis basis, Flow *flow) {
  int arguments[MAX_ARGUMENTS] = {0, 1, 2, 3};
  const Entry *named = parameter_entry(config, settings[p].name, KEY_PARAMETER_ARGUMENTS);
  const Entry *cell = parameter_entry(config, settings[p].name, KEY_PARAMETER_CELL);
  if (!named) named = config_find(config, KEY_DYNAMICS_ARGUMENTS);
  if (!cell) cell = config_find(config, KEY_DYNAMICS_CELL);
  TRY(read_arguments(arena, named, settings, flow->size, &basis, arguments));
  double default_cell = 0.5, *cells = &default_cell;
  int cell_count = 1;
  TRY(entry_reals(arena, cell, 1e-4, 1e4, &cells, &cell_count));
  if (cell && cell_count != 1 && cell_count != basis.arguments)
    return BAD_ENTRY(cell, "give one size, or one for each of the %d arguments of %s",
                     basis.arguments, settings[p].name);
  for (int a = 0; a < basis.arguments; a++) basis.cell[a] = cells[cell_count == 1 ? 0 : a];
  TRY_AT(flow_add_function(flow, p, &basis, arguments), "%s", named ? named->place : config->name);
  return SDBM_OK;
}

static Status read_settings(Arena *arena, const Config *config, ParameterSettings *settings) {
  const char *name = settings->name;
  const Entry *start = parameter_entry(config, name, KEY_PARAMETER_START);
  settings->start_given = start != NULL;
  settings->start = entry_number(start, settings->start);
  settings->fixed = entry_number(parameter_entry(config, name, KEY_PARAMETER_FIXED), 0) != 0;
  settings->rate = entry_number(parameter_entry(config, name, KEY_PARAMETER_RATE), 0);
  settings->penalty =
      entry_number(parameter_entry(config, name, KEY_PARAMETER_PENALTY), settings->penalty);
  return entry_reals(arena, parameter_entry(config, name, KEY_PARAMETER_TARGET), -50, 50,
                     &settings->target, &settings->target_count);
}

Status parameters_read(Arena *arena, const Config *config, int count, int default_arguments,
                       double dt, ParameterSettings *settings, Dynamics *dynamics) {
  *dynamics =
      (Dynamics){NULL, dt, (int)entry_number(config_find(config, KEY_DYNAMICS_SUBSTEPS), 4)};
  TRY(check_labels(config, settings, count));
  TRY(flow_create(arena, count, &dynamics->flow));
  for (int p = 0; p < count; p++) TRY(read_settings(arena, config, &settings[p]));
  const Basis basis = {.degree = config_int(config, KEY_DYNAMICS_BASIS)
                                     ? config_int(config, KEY_DYNAMICS_DEGREE)
                                     : 0,
                       .arguments = MIN(default_arguments, MAX_Q3_ARGUMENTS)};
  for (int p = 0; p < count; p++)
    if (!settings[p].fixed) TRY(read_function(arena, config, settings, p, basis, dynamics->flow));
  return dynamics->flow->block_count ? SDBM_OK
                                     : BAD_INPUT("%s: every parameter is fixed", config->name);
}

double penalty_target(const ParameterSettings *settings, double fraction) {
  if (settings->target_count < 2) return settings->target_count ? settings->target[0] : 0;
  const double position = fraction * (settings->target_count - 1);
  const int left = MIN((int)position, settings->target_count - 2);
  return settings->target[left] +
         (position - left) * (settings->target[left + 1] - settings->target[left]);
}

static void describe_polynomials(const Flow *flow, int b, const ParameterSettings *settings,
                                 Text *text) {
  const Block *block = &flow->blocks[b];
  const Basis *basis = &block->basis;
  const int node = flow_find_node(flow, b, (int32_t[MAX_Q3_ARGUMENTS]){0});
  text_printf(text, "With\n");
  for (int a = 0; a < basis->arguments; a++) {
    text_printf(text, "  x%d = %s %c %.6g", a + 1, settings[block->argument[a]].name,
                basis->origin[a] < 0 ? '+' : '-', fabs(basis->origin[a]));
    if (basis->reach[a] > 0)
      text_printf(text, ", held between -%.4g and %.4g", basis->reach[a], basis->reach[a]);
    text_printf(text, "\n");
  }
  text_printf(text, "the equations are\n");
  for (int o = 0; node >= 0 && o < block->outputs; o++) {
    const double *coefficients = flow->coefficients + flow->nodes[node].offset + o * basis->stride;
    text_printf(text, "  d%s/dt = %.6g", settings[block->output[o]].name, coefficients[0]);
    for (int f = 1; f < basis->width; f++) {
      int powers[MAX_ARGUMENTS] = {0};
      for (int part = f; part; part = basis->parent[part]) powers[basis->times[part]]++;
      text_printf(text, " %c %.6g", coefficients[f] < 0 ? '-' : '+', fabs(coefficients[f]));
      for (int a = 0; a < basis->arguments; a++) {
        if (powers[a]) text_printf(text, " x%d", a + 1);
        if (powers[a] > 1) text_printf(text, "^%d", powers[a]);
      }
    }
    text_printf(text, "\n");
  }
}

void describe_dynamics(const Flow *flow, const ParameterSettings *settings, Text *text) {
  for (int b = 0; b < flow->block_count; b++) {
    const Block *block = &flow->blocks[b];
    if (block->basis.degree) {
      describe_polynomials(flow, b, settings, text);
      continue;
    }
    int vertices = 0;
    for (int n = 0; n < flow->node_count; n++) vertices += flow->nodes[n].block == b;
    text_printf(text, "d/dt of");
    for (int o = 0; o < block->outputs; o++)
      text_printf(text, " %s", settings[block->output[o]].name);
    text_printf(text, ": Q3 elements in");
    for (int a = 0; a < block->basis.arguments; a++)
      text_printf(text, " %s", settings[block->argument[a]].name);
    text_printf(text, " on %d vertices\n", vertices);
  }
}
