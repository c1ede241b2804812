// The CUDA backend on odd and failing devices, and the strictness of the emulation itself.
#include "cuda_runtime.h"
#include "support.h"

extern "C" {
#include "workloads/workloads.h"
}

namespace {

using emulation::counters;
using emulation::settings;

class Emulated : public ProductTest {
 protected:
  ~Emulated() override { settings() = {}; }
};

const char *const SMALL =
    "[lattice]\nsize = 6 7\nspecies = A B\n[reactions]\nA -> A + B : rate 40\n";

TEST_F(Emulated, WorkIsSplitToFitASmallDevice) {
  settings().grid_x = 2;
  settings().grid_y = 1;
  settings().shared_memory = settings().optional_shared_memory = 12000;
  for (const int index : {0, 2, 9})
    EXPECT_EQ(conformance_run(index, 5, backend("cuda"), backend()), SDBM_OK) << sdbm_last_error();
}

TEST_F(Emulated, LargeLatticesRetryAndHopOnTheWholeGrid) {
  settings().kilohertz = 10000;  // The ticks take several launches.
  ASSERT_OK(
      conformance_compare("[lattice]\nsize = 260 255\nspecies = A\n[reactions]\nA -> 2 A : rate "
                          "20\n2 A -> 0 : probability 0.2\n",
                          2, backend("cuda"), backend()));
}

TEST_F(Emulated, ChainsAreBatchedWhenMemoryIsShort) {
  settings().memory = 1500000;
  Workload workload;
  ASSERT_OK(sampling_workload(&arena, backend("cuda"), 60, 4 * 216000L, "model.sweeps=1",
                              &workload));  // 1.7 MB of chains.
  ASSERT_OK(workload.run(&workload));
}

TEST_F(Emulated, WhatCannotFitIsRefusedWithItsSize) {
  settings().memory = 1000000;
  Store *store = nullptr;
  EXPECT_EQ(store_create(&arena, backend("cuda"), 3000000, &store), SDBM_BAD_INPUT);
  EXPECT_TRUE(error_mentions("needs 3.0 MB"));
}

TEST_F(Emulated, EveryFailedAllocationOrLaunchIsReportedAndLeaksNothing) {
  int failures = 0;
  for (;; failures++) {
    Backend *gpu = backend("cuda"), *cpu = backend();
    settings().fail_after = failures;
    const Status status = conformance_compare(SMALL, 1, gpu, cpu);
    if (settings().fail_after >= 0) break;
    ASSERT_EQ(status, SDBM_FAILED) << failures;
    EXPECT_TRUE(error_mentions("CUDA failed while"));
    ASSERT_OK(conformance_compare(SMALL, 1, gpu, cpu));  // The backend recovers.
    arena_release(&arena);
    ASSERT_EQ(counters().live_allocations, 0);
  }
  EXPECT_GT(failures, 15);
}

TEST_F(Emulated, ATrainingStepTakesAFixedFewCalls) {
  Workload workload;
  ASSERT_OK(training_workload(&arena, backend("cuda"), &workload));
  ASSERT_OK(trainer_step(static_cast<Trainer *>(workload.state)));
  const emulation::Counters before = counters();
  ASSERT_OK(trainer_step(static_cast<Trainer *>(workload.state)));
  // The paper's recipe has two phases on the device, awake and asleep.
  EXPECT_EQ(counters().uploads - before.uploads, 2);
  EXPECT_EQ(counters().launches - before.launches, 4);
  EXPECT_EQ(counters().downloads - before.downloads, 2);
  EXPECT_EQ(counters().waits - before.waits, 1);
  EXPECT_EQ(counters().allocations, before.allocations);
}

// A kernel may begin with a landing instruction before the place that is listed.
int unlaunched_kernels() {
  int count = 0;
  for (const void *kernel : emulation::all_kernels()) {
    const auto &launched = counters().most_shared_bytes;
    count += !launched.count(kernel) && !launched.count(static_cast<const char *>(kernel) - 4);
  }
  return count;
}

TEST_F(Emulated, CheckLaunchesEveryKernel) {
  settings().processors = 3;  // More than a large case has chains, as on any real card.
  settings().optional_shared_memory = 64 << 10;
  counters().most_shared_bytes.clear();
  Backend *gpu = backend("cuda"), *cpu = backend();
  const emulation::Counters before = counters();
  ASSERT_OK(conformance_quick(gpu, cpu));
  EXPECT_GT(counters().thrust_calls, before.thrust_calls);
  EXPECT_EQ(counters().products, before.products) << "the quick check must not load cuBLAS";
  EXPECT_GT(unlaunched_kernels(), 0);
  for (int index = conformance_quick_count(); index < conformance_case_count(); index++)
    EXPECT_EQ(conformance_run(index, 1, gpu, cpu), SDBM_OK) << sdbm_last_error();
  EXPECT_EQ(unlaunched_kernels(), 0) << "of " << emulation::all_kernels().size();
  EXPECT_GT(counters().products, before.products);
  EXPECT_GE(counters().largest_grid, 300);
  int beyond_48_kilobytes = 0;
  for (const auto &[kernel, bytes] : counters().most_shared_bytes)
    beyond_48_kilobytes += bytes > 48 << 10;
  EXPECT_EQ(beyond_48_kilobytes, 1);
}

TEST_F(Emulated, GramMatricesDoNotNeedCublas) {
  settings().has_blas = false;
  ASSERT_OK(
      conformance_compare("[lattice]\nsize = 4 5\nspecies = A B C D E F G H\n[model]\nhidden = S T "
                          "U V W X Y Z\nweights = all\n",
                          1, backend("cuda"), backend()));
}

TEST_F(Emulated, LongWorkIsCutIntoLaunches) {
  const auto launches = [&](const char *config, int kilohertz) {
    settings().kilohertz = kilohertz;
    const int64_t before = counters().launches;
    EXPECT_EQ(conformance_compare(config, 2, backend("cuda"), backend()), SDBM_OK)
        << sdbm_last_error();
    return counters().launches - before;
  };
  const int64_t whole = launches(SMALL, 1000000), in_parts = launches(SMALL, 100);
  EXPECT_GT(in_parts, whole);
  EXPECT_GT(launches(SMALL, 1), in_parts);
}

TEST_F(Emulated, TheGpuChoosesTheBatch) {
  settings().processors = 132;
  Network network{};
  network.serial = true;
  const SimulationJob whole = {&network};
  EXPECT_GE(simulation_batch(backend("cuda"), &whole).trajectories, 132 * 32);
}

class Automatic : public Emulated {
 protected:
  ~Automatic() override {
    arena_release(&arena);
    sdbm_context_destroy(context);
  }

  // With `pending`, the backend has heard of a simulation that repays opening a GPU.
  Backend *open(bool pending) {
    arena_release(&arena);
    sdbm_context_destroy(context);
    must(sdbm_context_create(&context));
    must(sdbm_set_option(context, "threads", "1"));
    sdbm_set_callbacks(
        context, nullptr,
        [](void *user, const char *line) { *static_cast<std::string *>(user) = line; }, &note);
    Backend *chosen = nullptr;
    must(request_backend(context, &chosen));
    Network network{};
    network.geometry.sites = 1 << 24;
    network.substeps = 1;
    const SimulationJob whole = {&network, 1, 0, 0, 1, 1000};
    if (pending) simulation_batch(chosen, &whole);
    return chosen;
  }

  std::string sample(Backend *chosen) {
    Workload workload;
    must(sampling_workload(&arena, chosen, 10, 20000, "", &workload));
    must(workload.run(&workload));
    return chosen->name;
  }

  sdbm_context *context = nullptr;
  std::string note;
};

TEST_F(Automatic, SmallJobsLeaveTheGpuClosed) {
  const int64_t before = counters().allocations;
  EXPECT_EQ(sample(open(false)), "cpu");
  EXPECT_EQ(counters().allocations, before);
}

TEST_F(Automatic, EachOperationGoesWhereItSuitsAndTheBytesFollow) {
  Backend *chosen = open(true);
  int64_t before = counters().launches;
  Workload workload;
  double hops = 0;
  ASSERT_OK(simulation_workload(&arena, chosen, 50, 1, true, &workload, &hops));
  ASSERT_OK(workload.run(&workload));
  EXPECT_LE(counters().launches - before, 1) << "only the census may go to the GPU under retry";
  before = counters().launches;
  // On this lattice the simulation stays, the chains move, and their statistics come back.
  ASSERT_OK(conformance_compare(
      "[lattice]\nsize = 260 255\nspecies = A\n[reactions]\nA -> 2 A : rate 20\n", 2, chosen,
      backend()));
  EXPECT_GT(counters().launches, before);
  EXPECT_STREQ(chosen->name, "cuda");
  ASSERT_OK(conformance_compare(SMALL, 2, chosen, backend()));
}

TEST_F(Automatic, WorkWhoseScratchOrThreadsDoNotFitFallsBack) {
  const char *const large =
      "[lattice]\nsize = 400 400\nspecies = A\n[reactions]\nA -> 2 A : rate 20\n"
      "[simulation]\ncrowded = skip\n";
  for (const bool local : {false, true}) {
    settings() = {};
    Backend *chosen = open(true);
    // The lattices take 0.3 MB, and the simulator's scratch 3.8 MB.
    (local ? settings().local_memory : settings().memory) = local ? settings().memory : 3000000;
    EXPECT_EQ(conformance_compare(large, 2, backend("cuda"), backend()), SDBM_BAD_INPUT);
    ASSERT_OK(conformance_compare(large, 2, chosen, backend()));
  }
}

TEST_F(Automatic, TakesOnlyAGpuThatPassesItsCheck) {
  settings().corrupt_copies = true;
  EXPECT_EQ(sample(open(true)), "cpu");
  EXPECT_NE(note.find("failed its check"), std::string::npos) << note;
  settings().major = 6;
  EXPECT_EQ(sample(open(true)), "cpu");
  EXPECT_NE(note.find("or newer is needed"), std::string::npos) << note;
  settings().devices = 0;
  EXPECT_EQ(sample(open(true)), "cpu");
  EXPECT_NE(note.find("no CUDA device"), std::string::npos) << note;
}

class Strictness : public Emulated {
 protected:
  void SetUp() override {
    ASSERT_EQ(cudaMalloc(reinterpret_cast<void **>(&memory), 64 * sizeof *memory), cudaSuccess);
  }
  void TearDown() override { cudaFree(memory); }
  cudaError_t run(void (*kernel)(unsigned *), unsigned threads = 64, size_t shared_bytes = 256) {
    cudaLaunchConfig_t launch{};
    launch.gridDim = 1;
    launch.blockDim = threads;
    launch.dynamicSmemBytes = shared_bytes;
    const cudaError_t launched = cudaLaunchKernelEx(&launch, kernel, memory);
    return launched != cudaSuccess
               ? launched
               : cudaMemcpyAsync(copied, memory, sizeof copied, cudaMemcpyDeviceToHost, nullptr);
  }
  int matching_neighbours() const {
    int count = 0;
    for (unsigned i = 0; i < 64; i++) count += copied[i] == (i + 1) % 64;
    return count;
  }
  unsigned *memory = nullptr, copied[64] = {};
};

template <bool BARRIER>
void pass_to_neighbour(unsigned *out) {
  auto *shared = reinterpret_cast<unsigned *>(emulation::shared_memory());
  shared[threadIdx.x] = threadIdx.x;
  if (BARRIER) __syncthreads();
  out[threadIdx.x] = shared[(threadIdx.x + 1) % 64];
}

TEST_F(Strictness, AMissingBarrierShows) {
  ASSERT_EQ(run(pass_to_neighbour<true>), cudaSuccess);
  EXPECT_EQ(matching_neighbours(), 64);
  ASSERT_EQ(run(pass_to_neighbour<false>), cudaSuccess);
  EXPECT_LT(matching_neighbours(), 50);
  EXPECT_GT(matching_neighbours(), 14);  // So the order is neither ascending nor descending.
}

TEST_F(Strictness, CatchesDivergentBarriersAndShuffles) {
  EXPECT_EQ(run([](unsigned *) {
              if (threadIdx.x) __syncthreads();
            }),
            cudaErrorLaunchFailure);
  EXPECT_STREQ(cudaGetErrorString(cudaErrorLaunchFailure), "a divergent barrier");
  EXPECT_EQ(run([](unsigned *) { __syncthreads(static_cast<int>(threadIdx.x % 2)); }),
            cudaErrorLaunchFailure);
  EXPECT_EQ(run([](unsigned *) {
              if (threadIdx.x) __shfl_down_sync(~0U, 1, 1);
            }),
            cudaErrorLaunchFailure);
}

TEST_F(Strictness, EnforcesLimitsAndPoisonsFreshMemory) {
  EXPECT_EQ(run([](unsigned *) {}, 1025), cudaErrorInvalidConfiguration);
  EXPECT_EQ(run([](unsigned *) {}, 32, settings().shared_memory + 1),
            cudaErrorInvalidConfiguration);
  ASSERT_EQ(run([](unsigned *) {}), cudaSuccess);
  EXPECT_EQ(copied[9], 0xA7A7A7A7U);
}

TEST_F(Strictness, KeepsHostAndDeviceApart) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_DEATH(*static_cast<volatile unsigned *>(memory) = 1, "");
  EXPECT_DEATH(run([](unsigned *out) { out[64] = 1; }), "");
  unsigned on_stack = 0, *device = std::exchange(memory, &on_stack);
  EXPECT_EQ(run([](unsigned *) {}), cudaErrorInvalidValue);
  memory = device;
}

}  // namespace
