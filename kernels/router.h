// A backend that sends each operation to the CPU or the GPU, whichever should end it sooner. Both
// give the same bytes. The GPU is not opened until the work would repay that.
#pragma once

#include "backend.h"

// Gives a GPU that outlives the router, or NULL.
typedef Backend *(*GpuOpener)(void *user, Backend *cpu);

// The router lasts as long as the arena. It takes the GPU's name once it has used it.
// With `at_once`, the GPU is opened before there is work.
Status router_create(Arena *arena, Backend *cpu, GpuOpener open, void *user, bool at_once,
                     Backend **backend);
