// The grid, and the scheme with its adjoint.
#include "models/density/pde.h"

#include <string.h>

const char *const PDE_TERM_NAMES[PDE_TERMS] = {"constant", "gradient_squared", "laplacian"};

// The laplacian's coefficient is kept smoothly above zero, and above gradient_squared over this.
static const double LARGEST_RATIO = 20;

static double inverse_square_spacing(const Pde *pde, int axis) {
  return pow(pde->grid.side[axis] / pde->grid.domain.size[axis], 2);
}

double pde_stability_limit(const Pde *pde) {
  double sum = 0;
  for (int axis = 0; axis < pde->grid.domain.dims; axis++)
    sum += 2 * inverse_square_spacing(pde, axis);
  return pde->dynamics.substeps / (sum * pde->dynamics.dt);
}

// Without dynamics.substeps, there are enough for twice the largest diffusion in the config.
static Status choose_stable_substeps(const Config *config, const Space *space, Pde *pde) {
  const Entry *entry = config_find(config, KEY_DYNAMICS_SUBSTEPS);
  double diffusion = 0;
  for (int s = 0; s < pde->grid.species; s++) diffusion = fmax(diffusion, space->diffusion[s]);
  const double needed = diffusion / pde_stability_limit(pde);
  if (needed > 1e5)
    return BAD_INPUT(
        "%s: the time step would be unstable on this grid; lower simulation.dt or continuum.grid",
        config->name);
  pde->dynamics.substeps = (int)entry_number(entry, fmax(10, ceil(2 * needed)));
  if (!entry || pde->dynamics.substeps > needed) return SDBM_OK;
  return BAD_ENTRY(
      entry,
      "the time step would be unstable for diffusion %g on this grid; use at least %.0f substeps",
      diffusion, floor(needed) + 1);
}

Status pde_read_kinds(const Config *config, bool *varies) {
  SCOPED_ARENA(arena);
  const Entry *entry = config_find(config, KEY_CONTINUUM_COEFFICIENTS);
  Words kinds;
  TRY(entry_words(&arena, entry, LIST_SEPARATORS, &kinds));
  if (entry && kinds.count != 1 && kinds.count != PDE_TERMS)
    return BAD_ENTRY(entry, "give one kind, or one for each of the three terms");
  for (int term = 0; term < PDE_TERMS; term++) {
    int kind = 0;
    if (entry)
      TRY_ENTRY(parse_choice(kinds.items[kinds.count > 1 ? term : 0], "constant q3", &kind), entry);
    varies[term] = kind;
  }
  return SDBM_OK;
}

static Status read_functions(Arena *arena, const Config *config, Pde *pde) {
  const int outputs = pde->grid.species * PDE_TERMS, arguments[MAX_ARGUMENTS] = {0, 1, 2, 3};
  Basis q3 = {.arguments = pde->grid.species, .cell = {config_real(config, KEY_CONTINUUM_CELL)}};
  TRY(pde_read_kinds(config, pde->varies));
  if (memchr(pde->varies, true, sizeof pde->varies) && pde->grid.species > MAX_Q3_ARGUMENTS)
    return BAD_ENTRY(config_find(config, KEY_CONTINUUM_COEFFICIENTS),
                     "too many arguments: Q3 allows at most %d species", MAX_Q3_ARGUMENTS);
  for (int a = 1; a < MAX_Q3_ARGUMENTS; a++) q3.cell[a] = q3.cell[0];
  Flow *flow = NULL;
  const Node *constants = NULL;
  TRY(flow_create(arena, pde->grid.species + 2 * outputs, &flow));
  for (int o = 0; o < outputs; o++)
    TRY(flow_add_function(flow, pde->grid.species + o, &(Basis){.degree = 1}, arguments));
  for (int o = 0; o < outputs; o++)
    if (pde->varies[o % PDE_TERMS])
      TRY(flow_add_function(flow, pde->grid.species + outputs + o, &q3, arguments));
  pde->dynamics.flow = flow;
  return flow_node(flow, 0, (int32_t[MAX_Q3_ARGUMENTS]){0}, &constants);
}

Status pde_read(Arena *arena, const Config *config, const Space *space, const Grid *grid,
                Pde *pde) {
  *pde = (Pde){.grid = *grid, .dynamics = {NULL, space->schedule.dt, 1}};
  TRY(choose_stable_substeps(config, space, pde));
  return read_functions(arena, config, pde);
}

void pde_coefficients(const Pde *pde, Cursor *cursor, const double *nu, double *coefficients) {
  const int outputs = pde->grid.species * PDE_TERMS;
  double state[MAX_STATE], values[MAX_STATE];
  memcpy(state, nu, (size_t)pde->grid.species * sizeof *nu);
  flow_velocity(pde->dynamics.flow, cursor, state, values);
  for (int o = 0; o < outputs; o++)
    coefficients[o] = values[pde->grid.species + o] + values[pde->grid.species + outputs + o];
}

// The update of one value, and its derivatives.
typedef struct {
  int count, neighbours[6];
  double change, by_neighbour[6], by_coefficient[PDE_TERMS];
} Update;

static int list_neighbours(const Pde *pde, int cell, int *neighbours, double *weights) {
  int count = 0;
  for (int axis = 0; axis < pde->grid.domain.dims; axis++) {
    const int stride = cell_stride(&pde->grid, axis), side = pde->grid.side[axis],
              at = cell / stride % side;
    for (int there = at - 1; there <= at + 1; there += 2) {
      if (!pde->grid.domain.periodic && (there < 0 || there == side)) continue;
      neighbours[count] = cell + ((there + side) % side - at) * stride;
      weights[count++] = inverse_square_spacing(pde, axis);
    }
  }
  return count;
}

// With k = -gradient_squared / laplacian, exp(-k nu) obeys the heat equation. One explicit step of
// that is a weighted mean of the neighbours, so it is monotone however steep nu is.
static Update update_of(const Pde *pde, const double *nu, int cell, int s,
                        const double *coefficients) {
  const double h = pde->dynamics.dt / pde->dynamics.substeps,
               floor = 1e-3 * pde_stability_limit(pde);
  const double squared = coefficients[PDE_GRADIENT_SQUARED],
               laplacian = coefficients[PDE_LAPLACIAN];
  const double root = sqrt(laplacian * laplacian + pow(squared / LARGEST_RATIO, 2) + floor * floor);
  const double diffusion = (laplacian + root) / 2, k = -squared / diffusion;
  Update update = {.change = NAN};
  if (diffusion > pde_stability_limit(pde)) return update;
  double weights[6], gaps[6], sum = 0, mean = 0, square = 0, tilted_mean = 0;
  update.count = list_neighbours(pde, cell, update.neighbours, weights);
  for (int n = 0; n < update.count; n++) {
    update.neighbours[n] = update.neighbours[n] * pde->grid.species + s;
    gaps[n] = nu[update.neighbours[n]] - nu[cell * pde->grid.species + s];
    weights[n] *= diffusion * h;
    const double growth = expm1(-k * gaps[n]);
    update.by_neighbour[n] = weights[n] * (1 + growth);
    sum += weights[n] * growth;
    mean += weights[n] * gaps[n];
    square += weights[n] * gaps[n] * gaps[n];
  }
  for (int n = 0; n < update.count; n++)
    tilted_mean += (update.by_neighbour[n] /= 1 + sum) * gaps[n];
  const bool linear = fabs(k) < 1e-7;  // The limit of the formulas as k vanishes.
  const double shift = linear ? mean - k * (square - mean * mean) / 2 : -log1p(sum) / k;
  const double by_k = linear ? (mean * mean - square) / 2 : (tilted_mean - shift) / k;
  const double by_diffusion = ((linear ? mean : -sum / (k * (1 + sum))) - by_k * k) / diffusion;
  update.change = h * coefficients[PDE_CONSTANT] + shift;
  update.by_coefficient[PDE_CONSTANT] = h;
  update.by_coefficient[PDE_GRADIENT_SQUARED] =
      by_diffusion * squared / (2 * root * LARGEST_RATIO * LARGEST_RATIO) - by_k / diffusion;
  update.by_coefficient[PDE_LAPLACIAN] = by_diffusion * diffusion / root;
  return update;
}

bool pde_advance(const Pde *pde, const double *nu, double *next) {
  Cursor cursor;
  cursor_reset(pde->dynamics.flow, &cursor);
  for (int cell = 0; cell < pde->grid.cells; cell++) {
    double coefficients[FEW_SPECIES * PDE_TERMS] = {0};
    pde_coefficients(pde, &cursor, nu + cell * pde->grid.species, coefficients);
    for (int s = 0, i = cell * pde->grid.species; s < pde->grid.species; s++, i++) {
      next[i] = nu[i] + update_of(pde, nu, cell, s, coefficients + s * PDE_TERMS).change;
      if (!(next[i] > -500 && next[i] < 1e5)) return false;
    }
  }
  return true;
}

void pde_retreat(const Pde *pde, const double *nu, const double *by_next, double *by_nu,
                 double *gradient) {
  const int species = pde->grid.species, outputs = species * PDE_TERMS;
  Cursor cursor;
  cursor_reset(pde->dynamics.flow, &cursor);
  memcpy(by_nu, by_next, (size_t)grid_size(&pde->grid) * sizeof *by_nu);
  for (int cell = 0; cell < pde->grid.cells; cell++) {
    double coefficients[FEW_SPECIES * PDE_TERMS] = {0}, state[MAX_STATE], by_values[MAX_STATE],
                                      by_state[FEW_SPECIES] = {0};
    pde_coefficients(pde, &cursor, nu + cell * species, coefficients);
    for (int s = 0, i = cell * species; s < species; s++, i++) {
      const Update update = update_of(pde, nu, cell, s, coefficients + s * PDE_TERMS);
      for (int n = 0; n < update.count; n++) {
        by_nu[update.neighbours[n]] += by_next[i] * update.by_neighbour[n];
        by_nu[i] -= by_next[i] * update.by_neighbour[n];
      }
      for (int term = 0, o = species + s * PDE_TERMS; term < PDE_TERMS; term++, o++)
        by_values[o] = by_values[o + outputs] = by_next[i] * update.by_coefficient[term];
      state[s] = nu[i];
    }
    flow_pullback(pde->dynamics.flow, &cursor, state, by_values, gradient, by_state);
    for (int s = 0; s < species; s++) by_nu[cell * species + s] += by_state[s];
  }
}

Status pde_solve(const Pde *pde, const double *start, int steps, const Progress *progress,
                 double *path) {
  SCOPED_ARENA(arena);
  const size_t size = (size_t)grid_size(&pde->grid);
  double *before = NULL;
  ALLOCATE(&arena, before, size);
  memcpy(path, start, size * sizeof *path);
  for (int step = 0; step < steps; step++, path += size) {
    for (int substep = 0; substep < pde->dynamics.substeps; substep++) {
      TRY(progress_update(progress, "solving", (double)step / steps));
      memcpy(before, substep ? path + size : path, size * sizeof *path);
      if (!pde_advance(pde, before, path + size))
        return FAILED("the learned PDE became unstable at step %d", step + 1);
    }
  }
  return SDBM_OK;
}
