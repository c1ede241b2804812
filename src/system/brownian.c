#include "system/brownian.h"

#include <stdlib.h>

#include "base/host.h"
#include "system/swarm.h"

typedef struct {
  const Space *space;
  double h, reach;
  double rates[MAX_SPECIES + 1];  // The total of each species' own reactions.
} Rules;

static Rules make_rules(const Space *space) {
  Rules rules = {.space = space, .h = space->schedule.dt / space->substeps};
  for (int r = 0; r < space->reactions.count; r++) {
    const Reaction *reaction = &space->reactions.items[r];
    rules.reach = fmax(rules.reach, reaction->radius);
    if (reaction->reactants[0] && !reaction->reactants[1])
      rules.rates[reaction->reactants[0]] += reaction->rate;
  }
  return rules;
}

static void place_cloud(const Space *space, const Cloud *cloud, Random *random, Swarm *swarm) {
  for (int s = 1; s <= space->species.count; s++) {
    for (int n = 0; n < (int)cloud->counts[s - 1]; n++) {
      Particle particle = uniform_particle(&space->domain, s, random);
      double mark = random_uniform(random);
      for (int b = 0; b < cloud->bump_count && mark >= 0; b++) {
        const Bump *bump = &cloud->bumps[b];
        if (!bump->species || bump->species == s) mark -= bump->share;
        for (int axis = 0; mark < 0 && axis < space->domain.dims; axis++)
          particle.at[axis] = confine(&space->domain, axis,
                                      bump->centre[axis] + bump->width * random_normal(random));
      }
      swarm_add(swarm, particle);
    }
  }
}

static void diffuse(const Rules *rules, Random *random, Swarm *swarm) {
  const Space *space = rules->space;
  for (int i = 0; i < swarm->count; i++) {
    Particle *particle = &swarm->particles[i];
    const double spread = sqrt(2 * space->diffusion[particle->species - 1] * rules->h);
    for (int axis = 0; axis < space->domain.dims; axis++)
      particle->at[axis] =
          confine(&space->domain, axis, particle->at[axis] + spread * random_normal(random));
  }
  if (rules->reach > 0) swarm_refile(swarm);
}

// A pair whose reaction falls within this substep, and when.
typedef struct {
  double time;
  int first, second;
  const Reaction *reaction;
} Encounter;

typedef struct {
  Arena *arena;
  Encounter *items;
  int count;
} Encounters;

static int by_time(const void *left, const void *right) {
  const Encounter *a = left, *b = right;
  return a->time != b->time     ? (a->time < b->time ? -1 : 1)
         : a->first != b->first ? a->first - b->first
                                : a->second - b->second;
}

static Status try_pair(const Rules *rules, const Swarm *swarm, int i, int j, Random *random,
                       Encounters *encounters) {
  const Reactions *reactions = &rules->space->reactions;
  const double square =
      squared_distance(swarm->domain, swarm->particles[i].at, swarm->particles[j].at);
  const uint8_t a = swarm->particles[i].species, b = swarm->particles[j].species;
  for (const Reaction *reaction = reactions->items; reaction < reactions->items + reactions->count;
       reaction++) {
    const bool in_order = reaction->reactants[0] == a && reaction->reactants[1] == b;
    if (square >= reaction->radius * reaction->radius ||
        (!in_order && (reaction->reactants[0] != b || reaction->reactants[1] != a)))
      continue;
    const double time = -log(random_uniform(random)) / reaction->rate;
    if (time >= rules->h) continue;
    const bool swapped = a == b ? random_word(random) & 1 : !in_order;
    GROW(encounters->arena, encounters->items, encounters->count);
    encounters->items[encounters->count++] =
        (Encounter){time, swapped ? j : i, swapped ? i : j, reaction};
  }
  return SDBM_OK;
}

// Each product takes the place of the reactant written in the same position.
static Status react_pairs(const Rules *rules, Random *random, Swarm *swarm) {
  SCOPED_ARENA(arena);
  Encounters encounters = {&arena, NULL, 0};
  for (int i = 0; i < swarm->count; i++) {
    int32_t firsts[27];
    for (int cell = swarm_nearby(swarm, swarm->particles[i].at, firsts) - 1; cell >= 0; cell--)
      for (int j = firsts[cell]; j >= 0; j = swarm->next[j])
        if (j > i) TRY(try_pair(rules, swarm, i, j, random, &encounters));
  }
  if (!encounters.count) return SDBM_OK;
  bool *reacted = NULL;
  ALLOCATE(&arena, reacted, swarm->count);
  qsort(encounters.items, (size_t)encounters.count, sizeof *encounters.items, by_time);
  for (const Encounter *e = encounters.items; e < encounters.items + encounters.count; e++) {
    if (reacted[e->first] || reacted[e->second]) continue;
    reacted[e->first] = reacted[e->second] = true;
    swarm->particles[e->first].species = e->reaction->products[0];
    swarm->particles[e->second].species = e->reaction->products[1];
  }
  return SDBM_OK;
}

// Gillespie's algorithm for one particle and its offspring, over what is left of the substep.
static void follow(const Rules *rules, Random *random, Swarm *swarm, int index,
                   double left) {  // NOLINT(misc-no-recursion)
  const Reactions *reactions = &rules->space->reactions;
  while (!swarm->failed && rules->rates[swarm->particles[index].species] > 0) {
    Particle particle = swarm->particles[index];
    left += log1p(-random_uniform(random)) / rules->rates[particle.species];
    if (left <= 0) return;
    double mark = random_uniform(random) * rules->rates[particle.species];
    const Reaction *reaction = reactions->items;
    for (; reaction < reactions->items + reactions->count; reaction++)
      if (reaction->reactants[0] == particle.species && !reaction->reactants[1] &&
          (mark -= reaction->rate) < 0)
        break;
    if (reaction == reactions->items + reactions->count) continue;
    swarm->particles[index].species = reaction->products[0];
    particle.species = reaction->products[1];
    if (!particle.species) continue;
    swarm_add(swarm, particle);
    follow(rules, random, swarm, swarm->count - 1, left);
  }
}

static void react_alone(const Rules *rules, Random *random, Swarm *swarm) {
  const Space *space = rules->space;
  const Reaction *first = space->reactions.items, *end = first + space->reactions.count;
  for (int i = 0, count = swarm->count; i < count; i++) follow(rules, random, swarm, i, rules->h);
  for (const Reaction *reaction = first; reaction < end; reaction++) {
    if (reaction->reactants[0]) continue;
    for (int n = random_poisson(random, reaction->rate * rules->h * domain_volume(&space->domain));
         n > 0; n--) {
      swarm_add(swarm, uniform_particle(&space->domain, reaction->products[0], random));
      if (rules->rates[reaction->products[0]] > 0)
        follow(rules, random, swarm, swarm->count - 1, rules->h * random_uniform(random));
    }
  }
  swarm_refile(swarm);
}

static bool run_trajectory(const Rules *rules, const Cloud *cloud, Stream stream, int frame_count,
                           Frame *frames) {
  const Space *space = rules->space;
  SCOPED_SWARM(swarm);
  Random random = random_sequence(stream, PURPOSE_BROWNIAN);
  double expected = 100;
  for (int s = 0; s < space->species.count; s++) expected += cloud->counts[s];
  swarm_open(&swarm, &space->domain, rules->reach, expected);
  place_cloud(space, cloud, &random, &swarm);
  for (int frame = 0; frame < frame_count; frame++) {
    for (int substep = 0; frame && substep < space->substeps && !swarm.failed; substep++) {
      diffuse(rules, &random, &swarm);
      if (rules->reach > 0 && react_pairs(rules, &random, &swarm) != SDBM_OK) return false;
      if (space->reactions.count) react_alone(rules, &random, &swarm);
    }
    if (!swarm_to_frame(&swarm, &frames[frame])) return false;
  }
  return true;
}

typedef struct {
  Frame *frames;
  int64_t count;
} FrameList;

static void free_frames(void *resource) {
  const FrameList *list = resource;
  for (int64_t i = 0; i < list->count; i++) free(list->frames[i].positions);
}

Status frames_create(Arena *arena, ParticleData *data) {
  FrameList *list = NULL;
  const int64_t count = (int64_t)data->layout.trajectories * data->layout.frames;
  TRY(require_memory(64.0 * (double)count, "this many frames"));
  ALLOCATE(arena, list, 1);
  ALLOCATE(arena, data->frames, count);
  *list = (FrameList){data->frames, count};
  return arena_adopt(arena, list, free_frames);
}

Status brownian_simulate(Arena *arena, const Space *space, const Cloud *clouds, Stream streams,
                         int threads, const Progress *progress, ParticleData *data) {
  const DataLayout *layout = &data->layout;
  const Rules rules = make_rules(space);
  double particles = 0;
  for (int c = 0; c < layout->condition_count; c++)
    for (int s = 0; s < space->species.count; s++)
      particles += clouds[c].counts[s] * layout->conditions[c].trajectories;
  TRY(require_memory(particles * layout->frames * (8 * space->domain.dims + 1),
                     "keeping the particles' positions"));
  TRY(frames_create(arena, data));
  const int each = layout->conditions[0].trajectories,
            round = MAX(4 * threads, layout->trajectories / 50);
  for (int first = 0; first < layout->trajectories; first += round) {
    bool done = true;
    TRY(progress_update(progress, "simulating", (double)first / layout->trajectories));
#pragma omp parallel for num_threads(threads) schedule(dynamic) reduction(&& : done)
    for (int t = first; t < MIN(first + round, layout->trajectories); t++)
      done = done && run_trajectory(&rules, &clouds[t / each],
                                    (Stream){streams.seed, streams.chain + (uint32_t)t, 0},
                                    layout->frames, data->frames + (int64_t)t * layout->frames);
    if (!done)
      return FAILED("the simulation ran out of memory, or grew past %d particles", MOST_PARTICLES);
  }
  return SDBM_OK;
}
