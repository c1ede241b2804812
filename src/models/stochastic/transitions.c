#include "models/stochastic/transitions.h"

#include <string.h>

#include "host_random.h"

enum { PARTS = 8, INVENTED_ROWS = 3072, BALANCING_ROUNDS = 24 };

Status transitions_choose(Arena *arena, const Law *law, const RunStates *states, const int *runs,
                          int run_count, int64_t most, Transitions *rows) {
  const int64_t patches = states->grid.patches.sites, each = (states->frames - 1) * patches,
                all = each * run_count;
  *rows = (Transitions){states, NULL, MIN(all, most), NULL};
  ALLOCATE(arena, rows->numbers, rows->count);
  ALLOCATE(arena, rows->surprises, rows->count * law->pairs);
  Random random = random_sequence((Stream){0, 0, 0}, PURPOSE_BATCH);
  for (int64_t i = 0; i < rows->count; i++) {
    // A random one of each stretch, since a fixed stride could keep to some steps or patches.
    const int64_t begin = (int64_t)((__int128)all * i / rows->count),
                  end = (int64_t)((__int128)all * (i + 1) / rows->count);
    const int64_t chosen =
        begin + (end - begin > 1 ? random_index(&random, (uint32_t)(end - begin)) : 0);
    rows->numbers[i] = runs[chosen / each] * patches * states->frames + chosen % each;
  }
  return SDBM_OK;
}

static void open_faces(const Law *law, const PatchGrid *grid, const PatchValue *state,
                       Transition *row) {
  const int64_t patches = grid->patches.sites;
  row->faces = patches > 1 ? 2 * grid->lattice.dims : 0;
  for (int s = 1; s <= law->species; s++)
    row->x[FACTOR_NEAR + s][0] = row->faces ? 0 : row->x[FACTOR_DENSITY + s][0];
  for (int index = 0; index < row->faces; index++) {
    Face face;
    float *across = row->across[index];
    find_face(grid, &row->places, index, false, &face);
    row->opening[index] = face.opening[0];
    across[0] = 1;
    for (int s = 1; s <= law->species; s++) {
      across[s] = (float)state[(s - 1) * patches + face.offset[0]].whole / (float)face.sites[0];
      across[0] = most_of(across[0] - across[s], 0);
      row->x[FACTOR_NEAR + s][0] += across[s] / (float)row->faces;
    }
    Places next = row->places;
    Face further;
    const int32_t count = grid->patches.size[index / 2];
    if (face.offset[0])
      next.at[index / 2][0] = (next.at[index / 2][0] + (index & 1 ? 1 : count - 1)) % count;
    measure_places(grid, &next);
    find_face(grid, &next, index, false, &further);
    for (int s = 1; s <= law->species; s++)
      row->leads[1][index][s] = lead_of(
          across[s], (float)state[(s - 1) * patches + face.offset[0] + further.offset[0]].whole /
                         (float)further.sites[0]);
  }
  for (int index = 0; index < row->faces; index++)
    for (int s = 1; s <= law->species; s++)
      row->leads[0][index][s] = lead_of(row->x[FACTOR_DENSITY + s][0], row->across[index ^ 1][s]);
}

void transition_open(const Law *law, const Transitions *rows, int64_t index, Transition *row) {
  const RunStates *states = rows->states;
  const int64_t patches = states->grid.patches.sites, number = rows->numbers[index];
  const PatchValue *state =
                       states->values + number / patches * state_values(states) + number % patches,
                   *next = state + state_values(states);
  const Point at = point_of(&states->grid.patches, number % patches);
  int32_t room = 0;
  for (int axis = 0; axis < 3; axis++) row->places.at[axis][0] = at.at[axis];
  measure_places(&states->grid, &row->places);
  set_factors(law, &row->places, state, patches, row->counts, &room, row->x);
  open_faces(law, &states->grid, state, row);
  for (int s = 0; s < law->species; s++) {
    row->change[s] = next[s * patches].whole - row->counts[s][0];
    row->x[FACTOR_CHANGE + s + 1][0] = (float)row->change[s] * row->places.per_site[0];
  }
  row->surprises = rows->surprises + index * law->pairs;
  for (int k = 0; k < law->pairs; k++) {
    row->pairs[k] = state[(law->species + k) * patches].real;
    row->next_pairs[k] = next[(law->species + k) * patches].real;
    row->x[FACTOR_SURPRISE + symbol_pair(law->pair[k][0], law->pair[k][1])][0] = row->surprises[k];
  }
}

// The chances of the bonds under random couplings, balanced to have these densities.
static void invent_bonds(int symbols, const double *densities, Random *random,
                         double bonds[SYMBOLS][SYMBOLS]) {
  double shares[SYMBOLS];
  for (int a = 0; a < symbols; a++) {
    shares[a] = densities[a];
    for (int b = 0; b <= a; b++)
      bonds[a][b] = bonds[b][a] = exp(1.5 * (a == b ? M_SQRT2 : 1) * random_normal(random));
  }
  for (int round = 0; round < BALANCING_ROUNDS; round++) {
    for (int a = 0; a < symbols; a++) {
      double sum = 1e-300;
      for (int b = 0; b < symbols; b++) sum += bonds[a][b] * shares[b];
      shares[a] = sqrt(shares[a] * densities[a] / sum);
    }
  }
  for (int a = 0; a < symbols; a++)
    for (int b = 0; b < symbols; b++) bonds[a][b] *= shares[a] * shares[b];
}

// Half of the states are anywhere, and half are within a few times the densities of `seen`.
static void invent_state(const Law *law, const Transition *seen, bool anywhere,
                         const Geometry *patch, Random *random, PatchValue *state) {
  const double sites = (double)patch->sites, bonds = (double)bond_count(patch);
  double densities[SYMBOLS] = {0}, later[SYMBOLS] = {0}, total = 0, now[SYMBOLS][SYMBOLS],
         earlier[SYMBOLS][SYMBOLS];
  PatchValue *next = state + law_variables(law);
  for (int a = 0; a <= law->species; a++)
    total += densities[a] =
        anywhere ? pow(-log(random_uniform(random)), 1.3)
                 : (seen->x[FACTOR_DENSITY + a][0] + 1 / sites) * exp(random_normal(random));
  densities[0] = 1;
  for (int s = 0; s < law->species; s++) {
    state[s].whole = (int32_t)(sites * densities[s + 1] / total);
    next[s].whole = (int32_t)lround(state[s].whole * (1 + 0.05 * random_normal(random)));
    densities[0] -= densities[s + 1] = state[s].whole / sites;
    later[s + 1] = next[s].whole / sites;
  }
  densities[0] = fmax(densities[0], 0);
  invent_bonds(law->species + 1, densities, random, now);
  invent_bonds(law->species + 1, densities, random, earlier);
  for (int k = 0; k < law->pairs; k++) {
    const int a = law->pair[k][0], b = law->pair[k][1];
    const double all = bonds * (a == b ? 1 : 2), chance = densities[a] * densities[b];
    state[law->species + k].real = (float)(all * now[a][b]);
    state[law->species + law->pairs + k].real = pair_excess(
        (float)(now[a][b] + earlier[a][b]) / 2, (float)densities[a], (float)densities[b]);
    next[law->species + k].real = (float)(all * (later[a] * later[b] + (now[a][b] - chance) / 2));
  }
  for (int i = 0; i < law->inputs; i++)
    state[law->species + 2 * law->pairs + i].real = seen->x[FACTOR_INPUT + i][0];
}

Status transitions_invent(Arena *arena, const Law *law, const Transitions *data, uint64_t seed,
                          Transitions *rows) {
  const Geometry patch = patch_geometry(&data->states->grid, (Point){{0}});
  RunStates *states = NULL;
  int *runs = NULL;
  ALLOCATE(arena, states, 1);
  *states = (RunStates){make_patch_grid(&patch, 0), INVENTED_ROWS, 2, law_variables(law), NULL};
  ALLOCATE(arena, states->values, 2 * state_values(states) * INVENTED_ROWS);
  ALLOCATE(arena, runs, INVENTED_ROWS);
  Random random = random_sequence((Stream){seed, 2, 0}, PURPOSE_JITTER);
  for (int run = 0; run < INVENTED_ROWS; run++) {
    Transition seen;
    transition_open(law, data, random_index(&random, (uint32_t)data->count), &seen);
    invent_state(law, &seen, run % 2, &patch, &random, state_at(states, run, 0));
    runs[run] = run;
  }
  return transitions_choose(arena, law, states, runs, INVENTED_ROWS, INVENTED_ROWS, rows);
}

Status transitions_sum(Arena *arena, const Transitions *rows, int size, int64_t scratch_size,
                       int threads, AddBlock add, const void *self, NormalEquations *sum) {
  SCOPED_ARENA(own);
  NormalEquations parts[PARTS];
  double *scratch = NULL;
  const int64_t blocks = (rows->count + ROW_BLOCK - 1) / ROW_BLOCK;
  ALLOCATE(&own, scratch, PARTS * scratch_size + 8);
  scratch += -(uintptr_t)scratch % 64 / sizeof *scratch;
  for (int part = 0; part < PARTS; part++) TRY(normal_create(&own, size, &parts[part]));
#pragma omp parallel for num_threads(threads) schedule(dynamic)
  for (int part = 0; part < PARTS; part++)
    for (int64_t block = blocks * part / PARTS; block < blocks * (part + 1) / PARTS; block++)
      add(self, rows, block * ROW_BLOCK, (int)MIN(ROW_BLOCK, rows->count - block * ROW_BLOCK),
          scratch + part * scratch_size, &parts[part]);
  TRY(normal_create(arena, size, sum));
  for (int part = 0; part < PARTS; part++) normal_add(sum, 1, &parts[part]);
  return SDBM_OK;
}

static void add_regression_block(const void *self, const Transitions *rows, int64_t first,
                                 int count, double *features, NormalEquations *equations) {
  const Regression *regression = self;
  double weights[ROW_BLOCK] = {0}, targets[ROW_BLOCK] = {0};
  for (int i = 0; i < count; i++) {
    Transition row;
    transition_open(regression->law, rows, first + i, &row);
    const Aim aim = regression->aim(regression->self, &row);
    weights[i] = aim.weight;
    targets[i] = aim.weight * aim.target;
    for (int t = 0; t < regression->count; t++)
      features[t * ROW_BLOCK + i] = aim.size * term_value(&regression->terms[t], &row);
  }
  normal_add_products(equations, features, weights, 0, regression->count, 0, regression->count);
  normal_add_targets(equations, features, targets, 0, regression->count);
}

Status regression_sum(Arena *arena, const Regression *regression, const Transitions *rows,
                      int threads, NormalEquations *sum) {
  return transitions_sum(arena, rows, regression->count, (int64_t)regression->count * ROW_BLOCK,
                         threads, add_regression_block, regression, sum);
}
