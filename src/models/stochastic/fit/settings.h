// The settings of training, in one table. benchmarks/ablation.py switches them off in turn.
#pragma once

// The simulations of a round, in processor seconds by the engines' model of their cost.
static const double OWN_MULTIPLE = 60;  // At most so many times the config's own runs.
static const double LEAST_SECONDS = 5;
static const double MOST_SECONDS = 45;
static const double WANTED_PATCH_STEPS = 2e6;  // These decide between those two,
static const double WANTED_RUN_STEPS = 5e5;    // with patches and without.
static const double MOST_PATCH_STEPS = 1.2e7;

// The lattices that training simulates.
static const double PATCHES_A_SIDE = 10;
static const double PATCHES_IN_A_LINE = 24;
static const double WANTED_RUNS = 50;  // Lattices shrink until a round has so many.

// The weights in the loss.
static const double LARGE_TALLY = 8;     // Beyond this mean, a term's weight falls with its root.
static const double RIM_WEIGHT = 20;     // Added for a crossing into a patch without its species.
static const double WITH_CENSORING = 1;  // Of the size of such a crossing.
static const double PAIR_WEIGHT = 0.075;
static const double PRIOR = 20;  // The precision of the weights' normal prior.
// A file's few runs would otherwise be fitted with their noise, and no fresh ones can show that.
static const double IMPUTED_PRIOR = 200;
// Imputed firings carry the frames' contacts, which a forecast's draws do not. A closure that leans
// on their memory feeds on its own output, so those inputs are shrunk, which tightens their prior.
static const double IMPUTED_MEMORY = 0.3;

// The optimiser.
static const double LEARNING_RATE = 0.0085;
static const double EPOCHS = 14;
static const double LEAST_BATCHES = 150;
static const double MOST_BATCHES = 11000;  // Three times as many without faces, which are dearer.

// The parts of the tau-leap.
static const double WITH_RECOMBINATIONS = 1;
static const double MOST_NARROWING = 0.5;
static const double MOST_TURNOVER = 0.7;  // The share of a species that a step may replace.
// With patches, more lets oscillations drift in phase.
static const double MOST_PATCH_TURNOVER = 0.4;
static const double MOST_CROSSING = 0.12;  // The share of a patch that may cross a face in a step.
static const double MOST_SPREAD = 0.2;  // D dt over the squared side in a sweep. 0.5 is unstable.

// Validation. A closure passes with the first error, and a finer one must cut the error to the
// second.
static const double PASSING_ERROR = 0.06;
static const double NOTABLY_BETTER = 0.8;
static const double VALIDATION_SHARE = 0.12;  // Of a round's seconds, for each of two sets.
