#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/host.h"
#include "cpu/cpu.h"
#include "events/events.h"
#include "store.h"

typedef struct {
  const char *name;
  const VectorKernels *kernels;
  bool supported;
} InstructionSet;

static Status choose_instructions(const char *wanted, InstructionSet *chosen) {
#ifdef __x86_64__
  const bool avx512 = __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl");
#endif
  const InstructionSet sets[] = {
#ifdef __x86_64__
      {"avx512-vbmi", &avx512_vbmi_kernels, avx512 && __builtin_cpu_supports("avx512vbmi")},
      {"avx512", &avx512_kernels, avx512},
      {"avx2", &avx2_kernels,
       __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
           __builtin_cpu_supports("fma")},
#elif defined(__aarch64__)
      {"neon", &neon_kernels, true},
#endif
      {"portable", &portable_kernels, true}};
  for (int i = 0; i < COUNT_OF(sets); i++) {
    *chosen = sets[i];
    if (sets[i].supported && (!wanted || !strcasecmp(wanted, sets[i].name))) return SDBM_OK;
  }
  return FAILED("this processor does not have the %s instructions", wanted);
}

void cpu_begin_job(CpuBackend *cpu, const Geometry *geometry) {
  plan_cells(geometry, cpu->plan);
  for (int thread = 0; thread < cpu->base.threads; thread++) {
    Workspace *work = &cpu->workspaces[thread];
    work->coloured_at[0] = work->coloured_at[1] = -1;
    for (int depth = 0; depth < MAX_LAYERS; depth++) {
      work->classes[depth].classes = 0;
      work->classes[depth].made_from = work->classes[depth].measured_with = NULL;
    }
  }
}

static void destroy(Backend *backend) {
  CpuBackend *cpu = (CpuBackend *)backend;
  free(cpu->plan);
  free(cpu->workspaces);
  free(cpu);
}

static Status simulate(Backend *backend, const SimulationJob *job) {
  const VectorKernels *kernels = ((CpuBackend *)backend)->kernels;
  return job->plan ? cpu_simulate_lanes(kernels->lanes, backend->threads, job)
                   : simulate_events(job, backend->threads,
                                     &(Shortcuts){kernels->random_blocks, kernels->list_particles});
}

static Status ceiling(Backend *backend, Ceiling kind, Store *store) {
  const CpuBackend *cpu = (CpuBackend *)backend;
  const Region region = {.end = kind == CEILING_COPY ? store->size / 2 : store->size};
#pragma omp parallel for num_threads(backend->threads) schedule(static)
  for (int64_t index = 0; index < tile_total(&region); index++) {
    Tile tile = {.region = &region, .work = &cpu->workspaces[omp_get_thread_num()]};
    select_tile(&tile, index);
    if (kind == CEILING_COPY)
      memcpy(store->bytes + region.end + tile.begin, store->bytes + tile.begin, (size_t)tile.count);
    else
      cpu->kernels->site_randoms(&tile, 0);
  }
  return SDBM_OK;
}

static void *aligned_zeros(size_t size) {
  void *memory = aligned_alloc(WIDEST_VECTOR, size);
  return memory ? memset(memory, 0, size) : NULL;
}

Status cpu_backend_create(const char *instructions, int threads, Backend **backend) {
  static const BackendOperations operations = {destroy,
                                               host_allocate,
                                               host_release,
                                               host_write,
                                               host_read,
                                               cpu_gibbs,
                                               simulate,
                                               cpu_census,
                                               cpu_step_patches,
                                               cpu_record_frames,
                                               cpu_fit_closure,
                                               cpu_gibbs_patches,
                                               ceiling,
                                               NULL,
                                               NULL};
  InstructionSet set;
  TRY(choose_instructions(instructions, &set));
  CpuBackend *cpu = malloc(sizeof *cpu);
  if (!cpu) return FAILED("out of memory");
  *cpu = (CpuBackend){{&operations, "cpu", "", threads, 0, 0, &cpu->base},
                      set.kernels,
                      aligned_zeros(sizeof(CellPlan)),
                      aligned_zeros((size_t)threads * sizeof(Workspace))};
  if (!cpu->plan || !cpu->workspaces) {
    destroy(&cpu->base);
    return FAILED("out of memory");
  }
  char processor[128];
  processor_name(processor, sizeof processor);
  snprintf(cpu->base.description, sizeof cpu->base.description, "%s, %s, %d thread%s", processor,
           set.name, threads, threads == 1 ? "" : "s");
  *backend = &cpu->base;
  return SDBM_OK;
}
