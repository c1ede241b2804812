#include "system/brownian.h"

#include <stdlib.h>

#include "base/host.h"
#include "system/swarm.h"

static const size_t WAITING_BYTES = (size_t)128 << 20;
static const double SECONDS_A_TURN = 0.15;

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

static void substep(const Rules *rules, Random *random, Swarm *swarm) {
  diffuse(rules, random, swarm);
  if (rules->reach > 0 && react_pairs(rules, random, swarm) != SDBM_OK) swarm->failed = true;
  if (rules->space->reactions.count) react_alone(rules, random, swarm);
}

// A trajectory under way, with the frames that the sink has not had yet.
typedef struct {
  Swarm swarm;
  Random random;
  int trajectory, made, delivered, substep;
  Text counts, particles;
} Run;

static void close_run(void *resource) {
  Run *run = resource;
  swarm_close(&run->swarm);
  text_free(&run->counts);
  text_free(&run->particles);
  *run = (Run){.trajectory = run->trajectory};
}

static void start_run(const Brownian *brownian, const Rules *rules, Run *run) {
  const Cloud *cloud = &brownian->clouds[run->trajectory / brownian->each];
  const Stream stream = {brownian->streams.seed,
                         brownian->streams.chain + (uint32_t)run->trajectory, 0};
  run->random = random_sequence(stream, PURPOSE_BROWNIAN);
  swarm_open(&run->swarm, &rules->space->domain, rules->reach, cloud_total(cloud) + 100);
  place_cloud(rules->space, cloud, &run->random, &run->swarm);
}

// Works for a moment, so that the caller can be asked whether to go on.
static void advance(const Brownian *brownian, const Rules *rules, int frames, size_t room,
                    Run *run) {
  const double deadline = clock_seconds() + SECONDS_A_TURN;
  Swarm *swarm = &run->swarm;
  if (!run->made) start_run(brownian, rules, run);
  while (run->made < frames && run->particles.length < room && !swarm->failed) {
    for (; run->made && run->substep < rules->space->substeps && !swarm->failed; run->substep++) {
      if (clock_seconds() > deadline) return;
      substep(rules, &run->random, swarm);
    }
    run->substep = 0;
    run->made++;
    text_append(&run->counts, &swarm->count, sizeof swarm->count);
    if (swarm->count)
      text_append(&run->particles, swarm->particles, (size_t)swarm->count * sizeof(Particle));
  }
}

static Status deliver(Run *run, FrameSink sink) {
  if (run->swarm.failed || run->counts.failed || run->particles.failed)
    return FAILED("the simulation ran out of memory, or grew past %d particles", MOST_PARTICLES);
  const int *count = (const int *)run->counts.bytes;
  for (size_t used = 0; run->delivered < run->made; used += (size_t)*count++)
    TRY(sink.put(sink.user, run->trajectory, run->delivered++,
                 (Frame){*count ? (const Particle *)run->particles.bytes + used : NULL, *count}));
  run->counts.length = run->particles.length = 0;
  return SDBM_OK;
}

// A few trajectories run side by side. The first delivers as it goes, and the others wait for it
// once they have filled their share of the memory.
Status brownian_scan(void *reader, int frames, const Progress *progress, FrameSink sink) {
  SCOPED_ARENA(arena);
  const Brownian *brownian = reader;
  const Rules rules = make_rules(brownian->space);
  const int total = brownian->trajectories;
  double most = 1;
  for (int c = 0; c < total / brownian->each; c++)
    most = fmax(most, cloud_total(&brownian->clouds[c]));
  const int slots = (int)fmax(
      1, fmin(MIN(2 * brownian->threads, total), (double)WAITING_BYTES / sizeof(Particle) / most));
  Run *runs = NULL;
  TRY(require_memory(4 * most * slots * sizeof(Particle), "this many particles"));
  ALLOCATE(&arena, runs, slots);
  for (int i = 0; i < slots; i++) {
    runs[i].trajectory = i;
    TRY(arena_adopt(&arena, &runs[i], close_run));
  }
  for (int first = 0; first < total;) {
    TRY(progress_update(progress, "simulating",
                        (first + (double)runs[first % slots].made / frames) / total));
#pragma omp parallel for num_threads(brownian->threads) schedule(dynamic)
    for (int i = 0; i < slots; i++)
      if (runs[i].trajectory < total)
        advance(brownian, &rules, frames, WAITING_BYTES / (size_t)slots, &runs[i]);
    for (; first < total; first++) {
      Run *run = &runs[first % slots];
      TRY(deliver(run, sink));
      if (run->delivered < frames) break;
      close_run(run);
      run->trajectory += slots;
    }
  }
  return SDBM_OK;
}
