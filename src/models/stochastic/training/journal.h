// Fits that are kept in the checkpoint, so that a resumed run goes on where it stopped.
#pragma once

#include "models/stochastic/training/fitting.h"
#include "models/stochastic/training/training.h"

// fit_weights, as the journal's next fit.
Status journal_fit(Journal *journal, const Workshop *workshop, const Archive *archive, int batches,
                   LearnedLaw *learned);
