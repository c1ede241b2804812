// A flow within a model file or a checkpoint. docs/formats.md describes it.
#pragma once

#include "data/h5.h"
#include "numerics/flow.h"

Status flow_store(const H5File *file, const Flow *flow);
// Replaces `flow` by the stored one, which must have a state of the same size.
Status flow_load(Arena *arena, const H5File *file, Flow **flow);
