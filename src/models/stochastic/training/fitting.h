// Fits a law's weights to an archive, on the backend.
#pragma once

#include "models/stochastic/training/shelving.h"

// A fit that is under way. All of it can be stored, and then gives the same end.
typedef struct {
  int done, batches;
  float *learner;  // As in a Lesson.
} Fit;

typedef struct {
  Status (*keep)(void *self);  // Called when it is due, and before the fit stops early.
  bool (*is_due)(void *self);
  void *self;
} FitKeeper;

// How many batches such an archive deserves, with so many patches in all its frames.
int batches_for(const Archive *archive, double cells, double effort);
Status time_batch(const Workshop *workshop, const Archive *archive, const Law *law,
                  double *seconds);
// Standardises the inputs from the archive, and draws the first weights. The law must be as
// planned.
Status fit_prepare(const Workshop *workshop, const Archive *archive, LearnedLaw *learned);
// `series` numbers the random streams. The law gets the weights at the end.
Status fit_weights(const Workshop *workshop, const Archive *archive, uint32_t series,
                   const FitKeeper *keeper, Fit *fit, LearnedLaw *learned);
// Shows each cell of some batches, after a step that changes no weight.
Status probe_archive(const Workshop *workshop, const Archive *archive, const Law *law,
                     uint32_t throw_of_dice, void (*see)(void *, const PatchSet *, int64_t),
                     void *self);

// factors.c
// Sets the factors that describe the law.
Status summarise_factors(const Workshop *workshop, const Archive *archive, LearnedLaw *learned);
// Reactions that undo one another within a step make less noise than independent draws do. This
// sets each reaction's calm, so that the counts' changes scatter as the tallied ones.
Status match_noise(const Workshop *workshop, const Archive *archive, LearnedLaw *learned);
