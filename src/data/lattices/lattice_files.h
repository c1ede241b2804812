// Opening and writing trajectories in every supported format. docs/formats.md describes them.
#pragma once

#include "data/format.h"

// Recognises the format by content.
Status data_open(Arena *arena, const char *path, const ExpectedData *expected, DataSource *source);

// Picks the format by extension; a name with none is a folder in the authors' layout.
Status data_writer_open(Arena *arena, const char *path, const DataLayout *layout, bool force,
                        DataWriter **writer);
Status check_output_format(const char *path, const DataLayout *layout);
