// The bench command.
#include <string.h>

#include "base/ranks.h"
#include "report/tables.h"
#include "run/request.h"
#include "workloads/workloads.h"

typedef enum { SAMPLING, RANDOM_CEILING, BANDWIDTH, SIMULATION, PATCHES, SWAPS, TRAINING } Kind;

static const struct {
  Kind kind;
  int side;
  const char *key, *label, *unit;
  double scale;
} ROWS[] = {
    {SAMPLING, 10, "sampling_10", "Gibbs, 10^3", "site updates/ns", 1e-9},
    {SAMPLING, 32, "sampling_32", "Gibbs, 32^3", "site updates/ns", 1e-9},
    {SAMPLING, 100, "sampling_100", "Gibbs, 100^3", "site updates/ns", 1e-9},
    {SAMPLING, 256, "sampling_256", "Gibbs, 256^3", "site updates/ns", 1e-9},
    {SAMPLING, 512, "sampling_512", "Gibbs, 512^3", "site updates/ns", 1e-9},
    {RANDOM_CEILING, 0, "random_ceiling", "ceiling: random numbers alone", "sites/ns", 1e-9},
    {BANDWIDTH, 0, "memory_bandwidth", "ceiling: memory, read + written", "GB/s", 1e-9},
    {SIMULATION, 10, "hops_10", "simulator, 10^3, retry", "million hops/s", 1e-6},
    {SIMULATION, 256, "hops_256", "simulator, 256^3, skip", "million hops/s", 1e-6},
    {PATCHES, 32, "patches_32", "forecast, 32^3 in patches of 8^3", "million patch steps/s", 1e-6},
    {PATCHES, 512, "patches_512", "forecast, 512^3 in patches of 8^3", "million patch steps/s",
     1e-6},
    {SWAPS, 128, "swaps_128", "Gibbs swaps in patches, 128^3", "site updates/ns", 1e-9},
    {TRAINING, 10, "training", "training, the paper's recipe", "steps/s", 1}};

// The reference and the emulation are only worth timing on small work.
static bool is_slow(const Backend *backend) {
  return !strcmp(backend->name, "reference") || strstr(backend->description, "emulated");
}

static Status measure(Backend *backend, int row, double *value) {
  SCOPED_ARENA(arena);
  // A GPU needs thousands of lattices at once to be busy.
  const int64_t sites = is_slow(backend)                ? 20000
                        : strcmp(backend->name, "cuda") ? backend->threads << 19
                                                        : 1 << 24;
  const int side = ROWS[row].side;
  Workload workload;
  double hops = 1;
  switch (ROWS[row].kind) {
    case SAMPLING:
      TRY(sampling_workload(&arena, backend, side, sites, "", &workload));
      break;
    case RANDOM_CEILING:
      TRY(ceiling_workload(&arena, backend, CEILING_RANDOM, 16 * sites, &workload));
      break;
    case BANDWIDTH:
      TRY(ceiling_workload(&arena, backend, CEILING_COPY, is_slow(backend) ? 1 << 22 : 1 << 30,
                           &workload));
      break;
    case SIMULATION:
      TRY(simulation_workload(&arena, backend, side, sites / 8, side == 10, &workload, &hops));
      break;
    case PATCHES:
    case SWAPS:
      TRY((ROWS[row].kind == SWAPS ? swap_workload : patch_workload)(&arena, backend, side,
                                                                     &workload));
      break;
    default:
      TRY(training_workload(&arena, backend, &workload));
  }
  TRY(workload_rate(&workload, 0.4, value));
  *value *= hops * ROWS[row].scale;
  return SDBM_OK;
}

static Status bench_backend(Request *request, Backend *backend, cJSON *list, Text *table) {
  cJSON *entry = cJSON_CreateObject();
  cJSON_AddItemToArray(list, entry);
  cJSON_AddStringToObject(entry, "backend", backend->name);
  cJSON_AddStringToObject(entry, "hardware", backend->description);
  text_printf(table, "%s: %s\n", backend->name, backend->description);
  for (int row = 0; row < COUNT_OF(ROWS); row++) {
    if (is_slow(backend) && ROWS[row].side > 32) continue;
    TRY(progress_update(&request->progress, "timing", (double)row / COUNT_OF(ROWS)));
    double value = 0;
    const Status status = measure(backend, row, &value);
    if (status == SDBM_BAD_INPUT) {
      text_printf(table, "  %-33s skipped: %s\n", ROWS[row].label, sdbm_last_error());
      continue;
    }
    TRY(status);
    cJSON *result = cJSON_AddObjectToObject(entry, ROWS[row].key);
    cJSON_AddNumberToObject(result, "value", value);
    cJSON_AddStringToObject(result, "unit", ROWS[row].unit);
    text_printf(table, "  %-33s %9.4g %s\n", ROWS[row].label, value, ROWS[row].unit);
  }
  return SDBM_OK;
}

static Status bench(Arena *arena, Request *request, UNUSED const char *no_operand) {
  SCOPED_TEXT(table);
  if (rank_count() > 1) return BAD_INPUT("bench times one rank; start it without mpirun");
  static const char *const names[] = {"reference", "cpu", "cuda"};
  const char *wanted = request->options[OPTION_BACKEND];
  const bool all = !wanted || word_index(wanted, "auto") == 0;
  cJSON *json = NULL;
  TRY(json_create(arena, &json));
  cJSON *list = cJSON_AddArrayToObject(json, "backends");
  for (int i = 0; i < (all ? COUNT_OF(names) : 1); i++) {
    Backend *backend = NULL;
    if (!all) TRY(request_backend(request, &backend));
    if (!all || backend_by_name(arena, request, names[i], &backend) == SDBM_OK)
      TRY(bench_backend(request, backend, list, &table));
    else
      text_printf(&table, "%s: not usable: %s\n", names[i], sdbm_last_error());
  }
  if (request->options[OPTION_JSON]) return json_print(json, &request->result);
  text_printf(&request->result, "%s", text_string(&table));
  return text_status(&request->result);
}

sdbm_status sdbm_bench(sdbm_context *request) {
  return run_text_command(request, bench, NULL);
}
