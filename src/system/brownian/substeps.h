// How finely the Brownian simulator must cut a step. Only reactions of pairs need it cut.
#pragma once

#include "system/brownian/space.h"

// Sets the space's substeps, or checks the config's and warns if they are too few.
Status choose_substeps(const Config *config, const Cloud *clouds, int cloud_count,
                       const Progress *progress, Space *space);
