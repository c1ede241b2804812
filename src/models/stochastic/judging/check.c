// predict --check: judges the very forecast that was asked for, as far as a budget allows.
#include <stdio.h>
#include <string.h>

#include "base/ranks.h"
#include "models/stochastic/stochastic.h"
#include "report/page.h"

enum { FEWEST_RUNS = 2, WANTED_RUNS = 6, MOST_RUNS = 20000, FEWEST_PATCHES = 4 };

// The forecast's own starts, or none if they are known only as counts of patches.
static Status list_starts(Arena *arena, const StochasticModel *model, InitialConditions *starts) {
  const DataSource *source = &model->lattice.source;
  const int settings = MAX(model->sweep.count, 1);
  *starts = (InitialConditions){NULL, source->layout.condition_count * settings};
  ALLOCATE(arena, starts->items, starts->count);
  for (int c = 0; c < starts->count; c++) {
    starts->items[c] = source->simulation
                           ? source->simulation->initial[c / settings]
                           : (InitialCondition){.file = source,
                                                .stored = &source->layout.conditions[c / settings]};
    starts->items[c].test = true;
  }
  return SDBM_OK;
}

// A uniform start says as much on a smaller lattice, down to the one that was trained on.
static Status shrink(StochasticModel *model, double work, InitialConditions *starts) {
  System *system = &model->lattice.system;
  const double sites = (double)system->geometry.sites;
  bool uniform = model->side && !has_landmarks(system);
  for (int c = 0; c < starts->count; c++)
    uniform = uniform && !starts->items[c].placement_count && !starts->items[c].file;
  while (uniform &&
         step_work(system) * system->schedule.steps * starts->count * WANTED_RUNS > work) {
    int32_t sides[3];
    int longest = 0;
    memcpy(sides, system->geometry.size, sizeof sides);
    for (int axis = 1; axis < 3; axis++)
      if (sides[axis] > sides[longest]) longest = axis;
    if ((sides[longest] /= 2) <
        MAX(FEWEST_PATCHES * model->side, model->trained.geometry.size[longest]))
      break;
    system->geometry = make_geometry(system->geometry.dims, sides, system->geometry.periodic);
  }
  for (InitialCondition *start = starts->items; uniform && start < starts->items + starts->count;
       start++) {
    const double *counts = start->values;
    if (start->model) continue;
    ALLOCATE(model->lattice.base.arena, start->values, MAX_SPECIES);
    for (int s = 0; s < system->species.count; s++)
      start->values[s] = floor(counts[s] * (double)system->geometry.sites / sites);
  }
  return SDBM_OK;
}

static Status judge_starts(StochasticModel *model, const InitialConditions *starts, int steps,
                           double work, Judgement *judgement) {
  LatticeModel *lattice = &model->lattice;
  System *system = &lattice->system;
  DataSource source;
  system->schedule.steps = steps;
  system->schedule.trajectories =
      (int)fmax(fmin(work / step_work(system) / steps, MOST_RUNS) / starts->count, FEWEST_RUNS);
  TRY(simulation_source(lattice->base.arena, system, starts, &source));
  source.simulation->first_run = FIRST_FRESH_RUN + FIRST_FRESH_RUN / 2;
  TRY(simulation_draw_constants(lattice->base.arena, lattice->sampler.seed, false, &source));
  TRY(sweep_layout(model, &source.layout));
  lattice->base.chains =
      MAX(system->schedule.trajectories * (model->side ? 1 : 4), 2 * FEWEST_RUNS);
  *judgement = (Judgement){.trial = {.basis = "fresh runs",
                                     .trained_until = lattice->base.record.until,
                                     .with_spread = true}};
  snprintf(judgement->trial.remark, sizeof judgement->trial.remark, " on a %s lattice",
           size_text(&system->geometry).text);
  return judge_source(model, &model->learned, &source, judgement);
}

// Lattices that the forecast has at this step.
static Status draw_late_starts(StochasticModel *model, const Origin *origin, int step,
                               InitialCondition *start) {
  Arena *arena = model->lattice.base.arena;
  const System *system = &model->lattice.system;
  const int64_t bytes = FEWEST_RUNS * system->geometry.sites;
  DataLayout layout = {.geometry = system->geometry,
                       .species = system->species,
                       .trajectories = FEWEST_RUNS,
                       .frames = 1};
  DataSource *drawn = NULL;
  DataSink kept;
  uint8_t *lattices = NULL;
  ALLOCATE(arena, drawn, 1);
  ALLOCATE(arena, lattices, bytes);
  const DataSink sink = sink_into(lattices);
  TRY(draw_runs(model, origin,
                &(Drawing){.step = step, .chains = FEWEST_RUNS, .distance = 1, .sink = &sink}));
  ranks_merge(lattices, (size_t)bytes);
  TRY(single_condition(arena, &layout));
  TRY(source_in_memory(arena, &layout, drawn, &kept));
  *start = (InitialCondition){.test = true, .file = drawn, .stored = layout.conditions};
  return kept.put(kept.writer, 0, lattices, bytes);
}

// Only the first and the last steps can be simulated. They can show an error, but not exclude one.
static Status judge_both_ends(StochasticModel *model, const Origin *origins,
                              const InitialConditions *starts, int steps, double work,
                              Judgement *judgement) {
  const int span =
      (int)(work / 2 / step_work(&model->lattice.system) / FEWEST_RUNS / starts->count);
  InitialCondition late_start;
  Judgement late;
  TRY(judge_starts(model, starts, span, work / 2, judgement));
  TRY(draw_late_starts(model, origins, steps - span, &late_start));
  TRY(judge_starts(model, &(InitialConditions){&late_start, 1}, span, work / 2, &late));
  snprintf(late.trial.remark, sizeof late.trial.remark, " from lattices drawn at step %d",
           steps - span);
  if (late.trial.scrutiny.excess > judgement->trial.scrutiny.excess) *judgement = late;
  return SDBM_OK;
}

static Status state_verdict(StochasticModel *model, const StochasticModel *checker, double lacking,
                            Text *text) {
  Model *base = &model->lattice.base;
  const Trial *trial = &model->judgement.trial;
  const Verdict verdict = verdict_reach(trial);
  const bool undecided = lacking > 0 && !verdict.counts_off;
  base->forecast_verdict = undecided ? UNCHECKED : GRADE_NAMES[verdict.grade];
  text_printf(text, "this forecast is %s. ", base->forecast_verdict);
  verdict_describe_evidence(trial, &verdict, text);
  if (lacking > 0)
    text_printf(
        text,
        " Only its first and last %d steps were simulated; --check %.0f would cover them all.",
        trial->table.until, ceil(lacking));
  if (!undecided && verdict.grade != GRADE_GOOD)
    stochastic_advise(&checker->lattice.base, &verdict, text);
  return SDBM_OK;
}

Status check_forecast(StochasticModel *model, const Origin *origins, int steps, double seconds) {
  SCOPED_TEXT(text);
  Model *base = &model->lattice.base;
  StochasticModel *checker = NULL;
  InitialConditions starts;
  const double work = seconds * WORK_A_SECOND;
  if (!can_simulate(model) || !steps)
    return give_forecast_verdict(model, "It has no step to check");
  ALLOCATE(base->arena, checker, 1);
  *checker = *model;
  checker->checking_seconds = seconds;
  checker->lattice.system.schedule.steps = steps;
  TRY(list_starts(base->arena, model, &starts));
  if (!starts.count)
    return give_forecast_verdict(model, "To check it, give its start with --data or --counts");
  TRY(shrink(checker, work, &starts));
  const double each_step = step_work(&checker->lattice.system) * FEWEST_RUNS * starts.count,
               needed = each_step * steps / WORK_A_SECOND;
  if (needed > seconds && work < 4 * each_step) {
    text_printf(&text, "The budget is too small to check it; that takes --check %.0f",
                ceil(needed));
    if (!model->doubts) add_doubt(model, "no run was simulated");
    return give_forecast_verdict(model, text_string(&text));
  }
  TRY(needed > seconds
          ? judge_both_ends(checker, origins, &starts, steps, work, &checker->judgement)
          : judge_starts(checker, &starts, steps, work, &checker->judgement));
  model->judgement = checker->judgement;
  TRY(state_verdict(model, checker, needed > seconds ? needed : 0, &text));
  FORMAT(base->arena, base->forecast_text, "%s", text_string(&text));
  progress_note(&base->request->progress, "%s%s",
                strcmp(base->forecast_verdict, GRADE_NAMES[GRADE_GOOD]) ? "warning: " : "",
                base->forecast_text);
  return SDBM_OK;
}
