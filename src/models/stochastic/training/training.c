#include "models/stochastic/training/training.h"

#include <math.h>

#include "models/stochastic/discovery/discovery.h"
#include "models/stochastic/training/exam.h"
#include "models/stochastic/training/gathering.h"
#include "models/stochastic/training/grain.h"
#include "models/stochastic/training/journal.h"

enum { EXAMS = 2, MOST_SURVEYED = 64, ROUNDS = 3 };
enum { FEWEST_REPEATS = 8, MOST_QUESTIONS = 16, MOST_EXAMINED = 8000 };
// A law passes with an error up to the first, and one that is finer must reduce it to the second.
static const double PASSING_ERROR = 0.06, NOTABLY_BETTER = 0.8;
// Shares of a round's work and memory.
static const double EXAM_WORK = 0.12, REPEATED_WORK = 0.2, REPEATED_WEIGHT = 0.15;

static Status fit_law(const Training *training, const Archive *archive, LearnedLaw *learned) {
  const Workshop *workshop = &training->workshop;
  TRY(fit_prepare(workshop, archive, learned));
  TRY(journal_fit(training->journal, workshop, archive,
                  batches_for(archive, archive_cells(archive), training->effort), learned));
  TRY(match_noise(workshop, archive, learned));
  return summarise_factors(workshop, archive, learned);
}

// No more runs can be had, so each step of the file is one of the law's, unless the user says so.
static Status learn_from_file(Arena *arena, const Training *training, LearnedLaw *learned) {
  SCOPED_ARENA(scratch);
  const Workshop *workshop = &training->workshop;
  RunSet file = *training->file, some;
  Survey survey;
  Archive archive = {0};
  if (!file.system.reactions.count)
    TRY(discover_reactions(arena, workshop, training->file, &file.system));
  const Grain grain = {.side = first_side(&file.system.geometry, training->side),
                       .stride = MAX(training->stride, 1)};
  TRY(thin_file_runs(&scratch, &file, MOST_SURVEYED, &some));
  TRY(survey_runs(&scratch, workshop, &some, grain.side, &survey));
  TRY(plan_at_grain(arena, training, &file.system, &survey, grain, learned));
  TRY(shelve_runs(&scratch, workshop, learned, &file, training->most_bytes, 1, NULL, &archive));
  if (!archive.count)
    return BAD_INPUT("the data are too short for dynamics.stride = %d", grain.stride);
  return fit_law(training, &archive, learned);
}

static Status set_exams(Arena *arena, Gatherer *gatherer, Exam *exams) {
  const Training *training = gatherer->training;
  for (int i = 0; i < EXAMS; i++) {
    const int steps = i ? training->steps + training->steps / 2 : 3 * training->steps,
              questions = training->system->constants.range_count
                              ? MOST_QUESTIONS
                              : MIN(training->conditions, MOST_QUESTIONS);
    const double work = EXAM_WORK * gatherer->work,
                 shared =
                     fmin(work / step_work(&gatherer->home) / steps, MOST_EXAMINED) / questions;
    exams[i].repeats = i ? FEWEST_REPEATS : (int)fmax(shared, FEWEST_REPEATS);
    TRY(gather_starts(arena, gatherer, i ? STARTS_INVENTED : STARTS_OWN, work, steps,
                      exams[i].repeats, &exams[i].set));
    TRY(exam_simulate(arena, &training->workshop, &exams[i]));
  }
  return SDBM_OK;
}

static Status shelve_failures(Arena *arena, Gatherer *gatherer, const Exam *exam,
                              const LearnedLaw *learned, Archive *archive) {
  SCOPED_ARENA(scratch);
  const Training *training = gatherer->training;
  const int runs = (int)ceil(exam->set.runs * REPEATED_WORK / EXAM_WORK);
  RunSet set;
  TRY(exam_repeat_failures(&scratch, &training->workshop, exam, runs, gatherer->next_run, &set));
  gatherer->next_run += (uint32_t)runs;
  return shelve_runs(arena, &training->workshop, learned, &set,
                     REPEATED_WEIGHT * training->most_bytes, REPEATED_WEIGHT, NULL, archive);
}

// `errors` are those of the round before, and then of this one.
static Status train_round(Arena *arena, Gatherer *gatherer, Exam *exams, double *errors,
                          LearnedLaw *learned) {
  SCOPED_ARENA(scratch);
  const Training *training = gatherer->training;
  Archive archive = {0};
  TRY(gather_archive(&scratch, arena, gatherer, learned, &archive));
  for (int i = 0; i < EXAMS; i++)
    if (errors[i] > PASSING_ERROR)
      TRY(shelve_failures(&scratch, gatherer, &exams[i], learned, &archive));
  TRY(fit_law(training, &archive, learned));
  if (!exams->counts) TRY(set_exams(arena, gatherer, exams));
  for (int i = 0; i < EXAMS; i++)
    TRY(exam_grade(&training->workshop, learned, &exams[i], &errors[i]));
  return SDBM_OK;
}

Status train_law(Arena *arena, const Training *training, LearnedLaw *learned) {
  if (training->file) return learn_from_file(arena, training, learned);
  SCOPED_ARENA(scratch);
  Gatherer gatherer = gatherer_for(training);
  Exam exams[EXAMS] = {0};
  Grain grain = {.side = gatherer.side, .stride = training->stride, .with_sequels = true};
  double errors[EXAMS] = {0}, least = INFINITY;
  TRY(gatherer_survey(&scratch, &gatherer));
  for (int round = 0; round < ROUNDS; round++) {
    LearnedLaw candidate;
    TRY(plan_at_grain(arena, training, training->system, &gatherer.survey, grain, &candidate));
    TRY(train_round(&scratch, &gatherer, exams, errors, &candidate));
    const double error = fmax(errors[0], errors[1]);
    const bool better = error < NOTABLY_BETTER * least || error <= PASSING_ERROR;
    if (better) *learned = candidate;
    if (error <= PASSING_ERROR || round + 1 == ROUNDS) break;
    // Where a shorter stride did not help, smaller patches still may.
    if (!better &&
        !(candidate.grain.stride < learned->grain.stride && can_split(training, learned->grain)))
      break;
    if (better) least = error;
    grain = finer_grain(training, learned->grain, better);
    progress_note(training->workshop.progress,
                  "fresh runs show errors of about %.0f%%; learning again from more runs%s",
                  100 * least,
                  grain.side < learned->grain.side       ? ", with smaller patches"
                  : grain.stride < learned->grain.stride ? ", with a shorter stride"
                                                         : "");
  }
  return SDBM_OK;
}
