// Renews the principal axes along which the law's weights descend.
#pragma once

#include "base/arena.h"
#include "rules/law_descent.h"

// The number of batches after which that is next due. The axes turn fastest at first.
int next_renewal(int batches_done);
Status renew_axes(const Law *law, float *learner);
