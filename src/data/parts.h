// Data that come as several files, or as several arrays in one.
#pragma once

#include "data/format.h"

// What a name stands for: itself, a folder's data files and its subfolders', the matches of a
// pattern, or a list of these with commas or line ends between. Numbers in names sort by value.
Status list_data_files(Arena *arena, const char *name, Words *paths);
// Narrows a file's arrays to the data: 'lattices', the only one, or a numbered series in order.
Status choose_arrays(const char *path, Words *names);

typedef Status (*OpenPart)(Arena *arena, void *user, const char *name, const ExpectedData *expected,
                           DataSource *source);
// The parts' trajectories in turn. Only one of several parts is open at a time.
Status join_parts(Arena *arena, Words names, OpenPart open, void *user,
                  const ExpectedData *expected, DataSource *source);
