// Picks reactions for a law that has none given. Over a single step the law is nearly linear in its
// rates, so subsets are compared on normal equations: of every product of up to two densities,
// acting on every species. A reaction is a sum of these.
#include <string.h>

#include "models/density/estimate.h"

enum {
  FOLDS = 8,
  MOST_CHOSEN = 16,
  ROUNDS = 3,
  SIZES_WITHOUT_GAIN = 3,
  MOST_SIDES = (FEW_SPECIES + 1) * (FEW_SPECIES + 2) / 2
};
// A larger set must do better on held-out data by this many standard errors, and by a gain that
// the equations' own error could not make where a conserved sum has no noise.
static const double SURE_GAIN = 3, LEAST_GAIN = 1;

typedef struct {
  Reaction reaction;
  int count, columns[4];
  double changes[4];
} Candidate;

typedef struct {
  int species, candidate_count, basis_count;
  Candidate *candidates;  // The species' diffusion, and then the reactions, the simplest first.
  Reaction *basis;        // With room for the chosen reactions after them.
} Library;

typedef struct {
  int count, members[FEW_SPECIES + MOST_CHOSEN];
  double values[FEW_SPECIES + MOST_CHOSEN], loss;
} Subset;

// An orthonormal basis of the changes that the species' counts make in the data.
typedef struct {
  int count;
  double vectors[FEW_SPECIES][FEW_SPECIES];
} Span;

// Takes the span's part out of the vector, and gives the length of the rest.
static double beyond_span(const Span *span, double *vector) {
  double square = 0;
  for (int v = 0; v < span->count; v++) {
    double along = 0;
    for (int s = 0; s < FEW_SPECIES; s++) along += span->vectors[v][s] * vector[s];
    for (int s = 0; s < FEW_SPECIES; s++) vector[s] -= along * span->vectors[v][s];
  }
  for (int s = 0; s < FEW_SPECIES; s++) square += vector[s] * vector[s];
  return sqrt(square);
}

static void widen_span(const Grid *grid, const float *before, Span *span) {
  double change[FEW_SPECIES] = {0};
  for (int i = 0; i < grid_size(grid); i++)
    change[i / grid->cells] += (double)before[grid_size(grid) + i] - before[i];
  for (int s = 0; s < FEW_SPECIES; s++) change[s] = round(change[s]);
  const double length = beyond_span(span, change);
  if (length < 1e-3 || span->count == FEW_SPECIES) return;
  for (int s = 0; s < FEW_SPECIES; s++) span->vectors[span->count][s] = change[s] / length;
  span->count++;
}

static Span span_of_changes(const Misfit *misfit) {
  Span span = {0};
  for (const Batch *batch = misfit->batches; batch < misfit->batches + misfit->batch_count; batch++)
    for (int g = 0; g < batch->group_count; g++)
      for (int64_t frame = 0; frame + 1 < misfit->frames; frame++)
        widen_span(misfit->law.grid, batch->groups[g]->sums + frame * grid_size(misfit->law.grid),
                   &span);
  return span;
}

// No candidate changes a sum that every run conserves.
static Status build_library(Arena *arena, int species, const Span *span, Library *library) {
  uint8_t sides[MOST_SIDES][2] = {{0}};
  int count = 0;
  for (int b = 0; b <= species; b++)
    for (int a = b ? 1 : 0; a <= (b ? b : species); a++, count++)
      memcpy(sides[count], (uint8_t[]){(uint8_t)a, (uint8_t)b}, 2);
  *library = (Library){species, species, count * species, NULL, NULL};
  ALLOCATE(arena, library->candidates, species + count * count);
  ALLOCATE(arena, library->basis, library->basis_count + MOST_CHOSEN);
  for (int s = 0; s < species; s++)
    library->candidates[s] = (Candidate){.count = 1, .columns = {s}, .changes = {1}};
  for (int i = 0; i < library->basis_count; i++) {
    const uint8_t *side = sides[i / species];
    library->basis[i] = (Reaction){.reactants = {side[0], side[1]},
                                   .products = {(uint8_t)(i % species + 1), side[0], side[1]}};
  }
  for (int from = 0; from < count; from++) {
    for (int to = 0; to < (from ? count : species + 1); to++) {
      int64_t change[MAX_SPECIES];
      if (from == to) continue;
      Candidate *candidate = &library->candidates[library->candidate_count];
      candidate->reaction = (Reaction){.reactants = {sides[from][0], sides[from][1]},
                                       .products = {sides[to][0], sides[to][1]}};
      reaction_change(&candidate->reaction, change);
      double vector[FEW_SPECIES];
      for (int s = 0; s < FEW_SPECIES; s++) vector[s] = (double)change[s];
      if (beyond_span(span, vector) > 1e-3) continue;
      library->candidate_count++;
      for (int s = 0; s < species; s++) {
        if (!change[s]) continue;
        candidate->columns[candidate->count] = species + from * species + s;
        candidate->changes[candidate->count++] = (double)change[s];
      }
    }
  }
  return SDBM_OK;
}

// The equations of a subset's members. Its arrays hold the largest subset's.
static void narrow(const Library *library, const NormalEquations *all, const Subset *subset,
                   NormalEquations *few) {
  few->size = subset->count;
  for (int i = 0; i < subset->count; i++) {
    const Candidate *a = &library->candidates[subset->members[i]];
    few->right[i] = 0;
    for (int k = 0; k < a->count; k++) few->right[i] += a->changes[k] * all->right[a->columns[k]];
    for (int j = 0; j <= i; j++) {
      const Candidate *b = &library->candidates[subset->members[j]];
      double sum = 0;
      for (int k = 0; k < a->count; k++)
        for (int m = 0; m < b->count; m++)
          sum += a->changes[k] * b->changes[m] * normal_at(all, a->columns[k], b->columns[m]);
      few->gram[i * few->size + j] = sum;
    }
  }
}

// The loss but for a constant. With `solve`, the subset's values are first made the best.
static Status score(const Library *library, const NormalEquations *all, bool solve,
                    Subset *subset) {
  enum { MOST = FEW_SPECIES + MOST_CHOSEN };
  static const double free_of_charge[MOST];
  double gram[MOST * MOST], right[MOST];
  NormalEquations few = {0, gram, right};
  narrow(library, all, subset, &few);
  if (solve) TRY(sparse_solve(&few, free_of_charge, few.size, subset->values));
  subset->loss = 0;
  for (int i = 0; i < few.size; i++) {
    subset->loss -= 2 * subset->values[i] * right[i];
    for (int j = 0; j < few.size; j++)
      subset->loss += subset->values[i] * subset->values[j] * normal_at(&few, i, j);
  }
  return SDBM_OK;
}

// Puts the best candidate in one place. A near tie goes to the simpler one.
static Status fill_place(const Library *library, const NormalEquations *all, int place,
                         Subset *subset, bool *changed) {
  Subset trial = *subset;
  for (int c = library->species; c < library->candidate_count; c++) {
    trial.members[place] = c;
    TRY(score(library, all, true, &trial));
    if (!(trial.loss < subset->loss - 1e-3)) continue;
    *subset = trial;
    *changed = true;
  }
  return SDBM_OK;
}

// Exchanges any reaction for a better one.
static Status exchange(const Library *library, const NormalEquations *all, Subset *subset) {
  bool changed = true;
  for (int pass = 0; changed && pass < 4; pass++) {
    changed = false;
    for (int place = library->species; place < subset->count; place++)
      TRY(fill_place(library, all, place, subset, &changed));
  }
  return SDBM_OK;
}

static Status grow(const Library *library, const NormalEquations *all, Subset *subset) {
  subset->count++;
  subset->loss = INFINITY;
  TRY(fill_place(library, all, subset->count - 1, subset, &(bool){false}));
  return exchange(library, all, subset);
}

// Growing can spell one reaction as the sum of two.
static Status shrink(const Library *library, const NormalEquations *all, Subset *subset) {
  for (int place = subset->count - 1; place >= library->species; place--) {
    Subset smaller = *subset;
    smaller.members[place] = smaller.members[--smaller.count];
    TRY(score(library, all, true, &smaller));
    TRY(exchange(library, all, &smaller));
    if (smaller.loss < subset->loss + LEAST_GAIN) *subset = smaller;
  }
  return SDBM_OK;
}

static bool surely_better(const double *losses, const double *others) {
  double sum = 0, squares = 0;
  for (int fold = 0; fold < FOLDS; fold++) {
    sum += others[fold] - losses[fold];
    squares += pow(others[fold] - losses[fold], 2);
  }
  return sum > SURE_GAIN * sqrt(fmax(FOLDS * squares - sum * sum, 0) / (FOLDS - 1)) + LEAST_GAIN;
}

// Each fold grows its own subset on the other folds' data, and is scored on its own. The last
// subset has all the data.
static Status pick_subset(const Misfit *misfit, const Library *library, const Parts *folds,
                          Subset *best) {
  SCOPED_ARENA(arena);
  NormalEquations kept[FOLDS + 1];
  Subset subsets[FOLDS + 1];
  double losses[FOLDS], best_losses[FOLDS];
  const int most = MIN(MOST_CHOSEN, library->candidate_count - library->species);
  for (int fold = 0; fold <= FOLDS; fold++) {
    TRY(normal_create(&arena, folds->items->size, &kept[fold]));
    for (int other = 0; other < FOLDS; other++)
      if (other != fold) normal_add(&kept[fold], 1, &folds->items[other]);
    subsets[fold] = (Subset){library->species, {0, 1, 2, 3, 4, 5, 6, 7}, {0}, 0};
  }
  for (int size = 0, best_size = 0; size <= MIN(best_size + SIZES_WITHOUT_GAIN, most); size++) {
    for (int fold = 0; fold <= FOLDS; fold++) {
      TRY(progress_update(misfit->progress, misfit->stage, misfit->fraction));
      TRY(size ? grow(library, &kept[fold], &subsets[fold])
               : score(library, &kept[fold], true, &subsets[fold]));
      if (fold == FOLDS) continue;
      Subset held = subsets[fold];
      TRY(score(library, &folds->items[fold], false, &held));
      losses[fold] = held.loss;
    }
    if (size && !surely_better(losses, best_losses)) continue;
    memcpy(best_losses, losses, sizeof losses);
    *best = subsets[FOLDS];
    best_size = size;
  }
  return shrink(library, &kept[FOLDS], best);
}

// One round: the equations about the present law give the next.
static Status choose_again(Misfit *misfit, const Library *library, Subset *chosen) {
  SCOPED_ARENA(arena);
  const int species = library->species, count = library->basis_count + chosen->count;
  double *constants = NULL, loss = 0;
  Slope slope;
  Parts folds = {true, FOLDS, NULL};
  Reaction *present = library->basis + library->basis_count;
  for (int i = species; i < chosen->count; i++)
    present[i - species] = library->candidates[chosen->members[i]].reaction;
  misfit->law.reactions = present;
  misfit->law.reaction_count = chosen->count - species;
  misfit->far_off = true;
  TRY(fit_constants(misfit, 1, chosen->values, &loss));
  ALLOCATE(&arena, constants, count);
  for (int i = 0; i < chosen->count; i++)
    constants[i < species ? i : library->basis_count + i] = chosen->values[i];
  misfit->law.reactions = library->basis;
  misfit->law.reaction_count = count - species;
  misfit->far_off = false;
  TRY(misfit_slope(&arena, misfit, constants, &slope, &folds));
  if (!isfinite(slope.loss)) return SDBM_OK;
  // From equations for a step to equations for the constants themselves.
  for (NormalEquations *fold = folds.items; fold < folds.items + FOLDS; fold++)
    for (int p = 0; p < count; p++)
      for (int q = 0; q < count; q++) fold->right[p] += normal_at(fold, p, q) * constants[q];
  return pick_subset(misfit, library, &folds, chosen);
}

Status choose_reactions(Arena *arena, Misfit *misfit) {
  SCOPED_ARENA(scratch);
  const int species = misfit->law.grid->species;
  Library library;
  Subset chosen = {species, {0, 1, 2, 3, 4, 5, 6, 7}, {0}, 0};
  Reaction *reactions = NULL;
  const Span span = span_of_changes(misfit);
  TRY(build_library(&scratch, species, &span, &library));
  misfit->horizon = misfit->law.substeps = 1;
  misfit->stage = "choosing the reactions";
  for (int round = 0; round < ROUNDS; round++) {
    const Subset before = chosen;
    misfit->fraction = (double)round / ROUNDS;
    TRY(choose_again(misfit, &library, &chosen));
    if (chosen.count == before.count &&
        !memcmp(chosen.members, before.members, (size_t)chosen.count * sizeof(int)))
      break;
  }
  ALLOCATE(arena, reactions, chosen.count);
  misfit->law.reactions = reactions;
  misfit->law.reaction_count = 0;
  for (int i = species; i < chosen.count; i++)
    if (chosen.values[i] > 0)
      reactions[misfit->law.reaction_count++] = library.candidates[chosen.members[i]].reaction;
  return SDBM_OK;
}
