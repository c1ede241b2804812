#include "system/brownian/brownian.h"

#include <stdlib.h>

#include "base/host.h"
#include "system/brownian/swarm.h"

static const size_t WAITING_BYTES = (size_t)128 << 20;
static const double SECONDS_A_TURN = 0.15;

typedef struct {
  const Space *space;
  double h, reach;
  double rates[MAX_SPECIES + 1];  // The total of each species' own reactions.
} Rules;

static Rules make_rules(const Space *space) {
  Rules rules = {.space = space, .h = space->schedule.dt / MAX(space->substeps, 1)};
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
    for (int p = 0; p < cloud->placement_count; p++) {
      Particle particle = {.species = (uint8_t)s};
      for (int n = 0; n < (int)cloud->placements[p].counts[s - 1];) {
        if (!shape_try_point(&space->regions.shapes[cloud->placements[p].region - 1], random,
                             particle.at))
          continue;
        swarm_add(swarm, particle);
        n++;
      }
    }
  }
}

static void diffuse(const Space *space, double time, Random *random, Particle *particle) {
  const double spread = sqrt(2 * space->diffusion[particle->species - 1] * time);
  double steps[2];
  for (int axis = 0; spread > 0 && axis < space->domain.dims; axis++) {
    if (axis % 2 == 0) random_normals(random, steps);
    particle->at[axis] =
        confine(&space->domain, axis, particle->at[axis] + spread * steps[axis % 2]);
  }
}

static bool happens_at(const Space *space, const Reaction *reaction, const Particle *particle) {
  return !reaction->region ||
         shape_holds(&space->regions.shapes[reaction->region - 1], particle->at);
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
    if (!happens_at(rules->space, reaction, &swarm->particles[swapped ? j : i])) continue;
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
      for (int j = firsts[cell]; j > i; j = swarm->next[j])  // A fresh list falls.
        TRY(try_pair(rules, swarm, i, j, random, &encounters));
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
  swarm_refile(swarm);
  return SDBM_OK;
}

// What a binding has joined comes apart anywhere within its radius, which gives detailed balance.
static void part(const Space *space, const Reaction *split, Random *random, Particle *particle) {
  for (const Reaction *back = space->reactions.items;
       back < space->reactions.items + space->reactions.count; back++) {
    const int turned = back->reactants[0] != split->products[0];
    if (back->reactants[turned] != split->products[0] ||
        back->reactants[!turned] != split->products[1] ||
        back->products[0] != split->reactants[0] || back->products[1] || back->radius == 0)
      continue;
    const double r = back->radius;
    const Shape ball = {space->domain.dims, {-r, -r, -r}, {r, r, r}, {0}, 0, r};
    double offset[3];
    while (!shape_try_point(&ball, random, offset)) {
    }
    for (int axis = 0; axis < ball.dims; axis++)
      particle->at[axis] = confine(&space->domain, axis, particle->at[axis] + offset[axis]);
    return;
  }
}

// Adds a particle that was born with `left` of the substep to go.
static void bear(Swarm *swarm, Particle particle, double left, Text *lives) {
  swarm_add(swarm, particle);
  text_append(lives, &left, sizeof left);
  swarm->failed = swarm->failed || lives->failed;
}

// Gillespie's algorithm for one particle, which moves as its species does between its events. An
// event outside its reaction's region is passed over.
static void follow(const Rules *rules, Random *random, Swarm *swarm, int index, double left,
                   Text *lives) {
  const Space *space = rules->space;
  Particle particle = swarm->particles[index];
  while (particle.species && !swarm->failed) {
    const double rate = rules->rates[particle.species],
                 wait = rate > 0 ? -log(random_uniform(random)) / rate : INFINITY;
    diffuse(space, fmin(wait, left), random, &particle);
    if ((left -= wait) <= 0) break;
    double mark = random_uniform(random) * rate;
    const Reaction *reaction = space->reactions.items, *end = reaction + space->reactions.count;
    for (; reaction < end; reaction++)
      if (reaction->reactants[0] == particle.species && !reaction->reactants[1] &&
          (mark -= reaction->rate) < 0)
        break;
    if (reaction == end || !happens_at(space, reaction, &particle)) continue;
    Particle other = particle;
    other.species = reaction->products[1];
    if (other.species) part(space, reaction, random, &other);
    if (other.species) bear(swarm, other, left, lives);
    particle.species = reaction->products[0];
  }
  swarm->particles[index] = particle;
}

static void substep(const Rules *rules, Random *random, Swarm *swarm) {
  SCOPED_TEXT(lives);
  const Space *space = rules->space;
  const int old = swarm->count;
  for (int r = 0; r < space->reactions.count; r++) {
    const Reaction *reaction = &space->reactions.items[r];
    if (reaction->reactants[0]) continue;
    const Shape shape = reaction->region ? space->regions.shapes[reaction->region - 1]
                                         : whole_shape(&space->domain);
    Particle particle = {.species = reaction->products[0]};
    for (int n = random_poisson(random, reaction->rate * rules->h * bounding_volume(&shape)); n > 0;
         n--)
      if (shape_try_point(&shape, random, particle.at))
        bear(swarm, particle, rules->h * random_uniform(random), &lives);
  }
  for (int i = 0; i < swarm->count && !swarm->failed; i++)
    follow(rules, random, swarm, i, i < old ? rules->h : ((const double *)lives.bytes)[i - old],
           &lives);
  swarm_refile(swarm);
  if (rules->reach > 0 && react_pairs(rules, random, swarm) != SDBM_OK) swarm->failed = true;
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
