// Newton's method for a field that has more functions than the path has intervals.
#pragma once

#include "numerics/ode.h"
#include "training/path.h"

bool shooting_applies(const Flow *flow, const Path *path);
// Changes the field as little as it can so that the ODE carries each point of the path to the next.
// `damping`, a share of the mean diagonal, keeps the field smooth where intervals lie close
// together.
Status shoot(const Dynamics *dynamics, const Path *path, const double *curvatures, double damping);
