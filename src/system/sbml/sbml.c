// Reading SBML through libSBML.
#include "system/sbml/sbml.h"

#include <math.h>
#include <string.h>

#include "data/files.h"

bool is_sbml_file(const char *path) {
  return has_extension(path, ".xml") || has_extension(path, ".sbml");
}

#ifdef SDBM_HAVE_SBML
#include "data/lines.h"
#include "system/sbml/sbml_laws.h"

enum { LARGEST_SBML = 64 << 20 };
static const double AVOGADRO = 6.02214076e23, MOST_PARTICLES_AT_START = 1e7;

static void free_document(void *document) {
  SBMLDocument_free(document);
}

static const char *name_of(const void *element) {
  const char *name = SBase_getIdAttribute(element);
  return name ? name : "";
}

static Status refuse_rules_and_events(Model_t *source) {
  if (Model_getNumRules(source)) {
    const Rule_t *rule = Model_getRule(source, 0);
    return BAD_INPUT("line %u: the %s rule%s%s cannot be converted; only reactions can",
                     SBase_getLine((const SBase_t *)rule),
                     Rule_isAssignment(rule) ? "assignment"
                     : Rule_isRate(rule)     ? "rate"
                                             : "algebraic",
                     Rule_isSetVariable(rule) ? " for " : "",
                     Rule_isSetVariable(rule) ? Rule_getVariable(rule) : "");
  }
  if (Model_getNumEvents(source))
    return BAD_INPUT("line %u: the event '%s' cannot be converted; only reactions can",
                     SBase_getLine((const SBase_t *)Model_getEvent(source, 0)),
                     name_of(Model_getEvent(source, 0)));
  return SDBM_OK;
}

static Status refuse_leftovers(Model_t *source) {
  if (Model_getNumInitialAssignments(source))
    return BAD_INPUT("the initial assignment to '%s' cannot be worked out",
                     InitialAssignment_getSymbol(Model_getInitialAssignment(source, 0)));
  return Model_isSetConversionFactor(source)
             ? BAD_INPUT("the conversion factor '%s' cannot be converted",
                         Model_getConversionFactor(source))
             : SDBM_OK;
}

// The particles in one unit of the species' substance. A model that names no unit counts particles.
static double particles_in_unit(Model_t *source, const Species_t *species) {
  const char *name = Species_isSetSubstanceUnits(species) ? Species_getSubstanceUnits(species)
                     : SBase_getLevel((const SBase_t *)source) < 3
                         ? "substance"
                         : Model_getSubstanceUnits(source);
  UnitDefinition_t *definition = name ? Model_getUnitDefinitionById(source, name) : NULL;
  if (!definition)
    return name && (!strcmp(name, "mole") || !strcmp(name, "substance")) ? AVOGADRO : 1;
  double particles = 1;
  for (unsigned i = 0; i < UnitDefinition_getNumUnits(definition); i++) {
    const Unit_t *unit = UnitDefinition_getUnit(definition, i);
    particles *= pow(Unit_getMultiplier(unit) * pow(10, Unit_getScale(unit)) *
                         (Unit_isMole(unit) ? AVOGADRO : 1),
                     Unit_getExponentAsDouble(unit));
  }
  return particles;
}

static Status read_species(Arena *arena, SbmlReader *reader) {
  MixedModel *model = reader->model;
  for (unsigned i = 0; i < Model_getNumSpecies(reader->source); i++) {
    Species_t *species = Model_getSpecies(reader->source, i);
    const double particles = particles_in_unit(reader->source, species);
    if (!i) reader->particles = particles;
    if (particles != reader->particles || !(particles > 0) ||
        Species_isSetConversionFactor(species))
      return BAD_INPUT("the species '%s' has a unit or conversion factor of its own",
                       name_of(species));
    if (Species_getBoundaryCondition(species) || Species_getConstant(species)) continue;
    if (model->species.count == MAX_SPECIES)
      return BAD_INPUT("'%s' is one changing species too many; %d are possible", name_of(species),
                       MAX_SPECIES);
    TRY(check_species_name(name_of(species)));
    TRY(sbml_initial_amount(reader, species, &model->counts[model->species.count]));
    FORMAT(arena, model->species.names[model->species.count], "%s", name_of(species));
    model->species.count++;
  }
  return model->species.count ? SDBM_OK : BAD_INPUT("the model has no species that can change");
}

// Many stochastic models count particles and leave the unit at its default, the mole.
static Status settle_units(SbmlReader *reader, const char *path, const Progress *progress) {
  MixedModel *model = reader->model;
  double total = 0;
  bool whole_moles = reader->particles == AVOGADRO;
  for (int s = 0; s < model->species.count; total += model->counts[s++])
    whole_moles = whole_moles && fabs(remainder(model->counts[s] / AVOGADRO, 1)) < 1e-9;
  if (whole_moles && total > 0) {
    progress_note(progress,
                  "warning: %s: the amounts are whole moles, and are taken as numbers of particles",
                  path);
    for (int s = 0; s < model->species.count; s++) model->counts[s] /= AVOGADRO;
    total /= AVOGADRO;
    reader->particles = 1;
  }
  if (!(total <= MOST_PARTICLES_AT_START))
    return BAD_INPUT(
        "the model starts with %.3g particles, and %.0g are possible; shrink its compartments",
        total, MOST_PARTICLES_AT_START);
  for (int s = 0; s < model->species.count; s++) {
    if (model->counts[s] < 0)
      return BAD_INPUT("the amount of '%s' is negative", model->species.names[s]);
    if (fabs(remainder(model->counts[s], 1)) > 0.01 * model->counts[s])
      progress_note(progress, "warning: %s: %.3g particles of %s are rounded", path,
                    model->counts[s], model->species.names[s]);
    model->counts[s] = round(model->counts[s]);
  }
  return SDBM_OK;
}

static Status read_document(Arena *arena, SBMLDocument_t *document, const char *path,
                            const Progress *progress, MixedModel *model) {
  for (unsigned i = 0; i < SBMLDocument_getNumErrors(document); i++) {
    const XMLError_t *error = (const XMLError_t *)SBMLDocument_getError(document, i);
    const char *message = XMLError_getMessage(error);
    if (XMLError_isError(error) || XMLError_isFatal(error))
      return BAD_INPUT("line %u: %.*s", XMLError_getLine(error), (int)strcspn(message, "\n"),
                       message);
  }
  if (!SBMLDocument_getModel(document)) return BAD_INPUT("the file holds no SBML model");
  static const char *const packages[] = {"comp", "multi", "spatial", "qual", "arrays", "distrib"};
  for (int i = 0; i < COUNT_OF(packages); i++)
    if (SBMLDocument_getPkgRequired(document, packages[i]))
      return BAD_INPUT("the package '%s' cannot be converted", packages[i]);
  TRY(refuse_rules_and_events(SBMLDocument_getModel(document)));
  SBMLDocument_expandFunctionDefintions(document);
  SBMLDocument_expandInitialAssignments(document);
  SbmlReader reader = {SBMLDocument_getModel(document), model, 1};
  TRY(refuse_leftovers(reader.source));
  FORMAT(arena, model->name, "%s", name_of(reader.source));
  TRY(read_species(arena, &reader));
  TRY(settle_units(&reader, path, progress));
  for (unsigned i = 0; i < Model_getNumReactions(reader.source); i++) {
    Reaction_t *reaction = Model_getReaction(reader.source, i);
    TRY_AT(sbml_add_reaction(&reader, reaction), "line %u: the reaction '%s'",
           SBase_getLine((SBase_t *)reaction), name_of(reaction));
  }
  return SDBM_OK;
}

Status sbml_read(Arena *arena, const char *path, const Progress *progress, MixedModel *model) {
  char *text = NULL;
  TRY(read_text_file(arena, path, LARGEST_SBML, &text));
  SBMLDocument_t *document = readSBMLFromString(text);
  TRY(arena_adopt(arena, document, free_document));
  TRY_AT(read_document(arena, document, path, progress, model), "%s", path);
  return SDBM_OK;
}
#else
Status sbml_read(UNUSED Arena *arena, const char *path, UNUSED const Progress *progress,
                 UNUSED MixedModel *model) {
  return BAD_INPUT("%s: this build cannot read SBML; install libsbml5-dev and build again", path);
}
#endif
