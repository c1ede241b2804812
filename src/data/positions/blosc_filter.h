// The Blosc filter of HDF5, with which ReaDDy compresses what it writes.
#pragma once

#include <stdbool.h>

// False when this build lacks it and HDF5 has no plugin for it.
bool blosc_filter_ready(void);
