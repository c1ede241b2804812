// Every kernel on every backend in one run, so that the figures can be quoted as ratios.
#include <benchmark/benchmark.h>

#include <functional>
#include <string>

extern "C" {
#include "run/request.h"
#include "workloads/workloads.h"
}

namespace {

using Prepare = std::function<Status(Arena *, Backend *, Workload *)>;

void add(const std::string &name, const char *backend_name, const char *threads,
         const Prepare &prepare) {
  const auto run = [=](benchmark::State &state) {
    SCOPED_ARENA(arena);
    Request context{};
    context.options[OPTION_THREADS] = threads;
    Backend *backend = nullptr;
    Workload workload{};
    if (backend_by_name(&arena, &context, backend_name, &backend) != SDBM_OK ||
        prepare(&arena, backend, &workload) != SDBM_OK || workload.run(&workload) != SDBM_OK)
      return state.SkipWithError(sdbm_last_error());
    while (state.KeepRunning())
      if (workload.run(&workload) != SDBM_OK) state.SkipWithError(sdbm_last_error());
    state.counters["rate"] =
        benchmark::Counter(workload.units, benchmark::Counter::kIsIterationInvariantRate);
  };

  benchmark::RegisterBenchmark((name + "/" + backend_name + "/threads:" + threads).c_str(), run)
      ->UseRealTime()
      ->Unit(benchmark::kMillisecond);
}

Prepare sampling(int side, const char *model = "") {
  return [=](Arena *arena, Backend *backend, Workload *workload) {
    return sampling_workload(arena, backend, side, 1 << 20, model, workload);
  };
}

Prepare simulation(int side, bool retry) {
  return [=](Arena *arena, Backend *backend, Workload *workload) {
    double hops = 0;
    return simulation_workload(arena, backend, side, 1 << 16, retry, workload, &hops);
  };
}

}  // namespace

int main(int count, char **arguments) {
  // Rates are site updates, random sites, site-steps or training steps a second.
  for (const char *name : {"reference", "portable", "avx2", "avx512", "cpu", "cuda"})
    add("gibbs/10", name, "1", sampling(10));
  add("gibbs/10", "cpu", "2", sampling(10));
  for (const char *threads : {"1", "2"}) add("gibbs/256", "cpu", threads, sampling(256));
  add("gibbs/256", "cuda", "1", sampling(256));
  add("gibbs/dense", "cpu", "1", sampling(10, "model.weights=all"));
  add("gibbs/couplings", "cpu", "1", sampling(10, "model.couplings=pairs"));
  add("gibbs/deep", "cpu", "1", sampling(10, "model.hidden=X Y Z | U V W\nmodel.weights=matching"));
  add("random", "cpu", "1", [](Arena *arena, Backend *backend, Workload *workload) {
    return ceiling_workload(arena, backend, CEILING_RANDOM, 1 << 24, workload);
  });
  for (const char *name : {"reference", "cpu", "cuda"})
    add("simulate/10", name, "1", simulation(10, true));
  for (const int side : {119, 256})
    add("simulate/" + std::to_string(side), "cpu", "2", simulation(side, false));
  for (const char *name : {"reference", "portable", "cpu", "cuda"})
    add("patches/256", name, "1", [](Arena *arena, Backend *backend, Workload *workload) {
      return patch_workload(arena, backend, 256, workload);
    });
  add("swaps/128", "cpu", "1", [](Arena *arena, Backend *backend, Workload *workload) {
    return swap_workload(arena, backend, 128, workload);
  });
  add("train", "cpu", "2", training_workload);
  benchmark::Initialize(&count, arguments);
  benchmark::RunSpecifiedBenchmarks();
  benchmark::Shutdown();
}
