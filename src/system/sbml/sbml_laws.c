#ifdef SDBM_HAVE_SBML
#include "system/sbml/sbml_laws.h"

#include <math.h>
#include <string.h>

enum { PROBES = 12, DEEPEST_LAW = 200 };

typedef struct {
  const SbmlReader *reader;
  KineticLaw_t *law;
  const double *counts;
} Probe;

static Status size_of(const SbmlReader *reader, const char *name, double *size) {
  const Compartment_t *compartment = Model_getCompartmentById(reader->source, name);
  if (!compartment || !Compartment_isSetSize(compartment))
    return BAD_INPUT("the compartment '%s' has no size", name);
  *size = Compartment_getSize(compartment);
  return SDBM_OK;
}

Status sbml_initial_amount(const SbmlReader *reader, Species_t *species, double *amount) {
  double size = 1;
  const bool given = Species_isSetInitialAmount(species);
  if (!given && !Species_isSetInitialConcentration(species))
    return BAD_INPUT("the species '%s' has no initial amount", Species_getId(species));
  if (!given) TRY(size_of(reader, Species_getCompartment(species), &size));
  *amount = reader->particles * (given ? Species_getInitialAmount(species)
                                       : Species_getInitialConcentration(species) * size);
  return SDBM_OK;
}

// A law's own parameters hide the model's names.
static Status value_of_name(const Probe *probe, const char *name, double *value) {
  const SbmlReader *reader = probe->reader;
  const Parameter_t *parameter = KineticLaw_getParameterById(probe->law, name);
  Species_t *species = parameter ? NULL : Model_getSpeciesById(reader->source, name);
  if (!parameter) parameter = Model_getParameterById(reader->source, name);
  if (parameter) {
    *value = Parameter_getValue(parameter);
    return Parameter_isSetValue(parameter) ? SDBM_OK
                                           : BAD_INPUT("the parameter '%s' has no value", name);
  }
  if (Model_getCompartmentById(reader->source, name)) return size_of(reader, name, value);
  if (!species)
    return BAD_INPUT("its law uses '%s', which is no species, parameter or compartment", name);
  const int number = species_number(&reader->model->species, name);
  double size = 1;
  if (number) *value = probe->counts[number - 1];
  if (!number) TRY(sbml_initial_amount(reader, species, value));
  if (!Species_getHasOnlySubstanceUnits(species))
    TRY(size_of(reader, Species_getCompartment(species), &size));
  *value /= reader->particles * size;
  return SDBM_OK;
}

static double combine(ASTNodeType_t type, double a, double b) {
  switch (type) {
    case AST_PLUS:
      return a + b;
    case AST_MINUS:
      return a - b;
    case AST_TIMES:
      return a * b;
    case AST_DIVIDE:
      return a / b;
    case AST_POWER:
    case AST_FUNCTION_POWER:
      return pow(a, b);
    case AST_FUNCTION_ROOT:
      return pow(b, 1 / a);
    case AST_FUNCTION_LOG:
      return log(b) / log(a);
    default:
      return NAN;
  }
}

static double apply(ASTNodeType_t type, double a) {
  switch (type) {
    case AST_PLUS:
    case AST_TIMES:
      return a;
    case AST_MINUS:
      return -a;
    case AST_FUNCTION_ROOT:
      return sqrt(a);
    case AST_FUNCTION_EXP:
      return exp(a);
    case AST_FUNCTION_LN:
      return log(a);
    case AST_FUNCTION_LOG:
      return log10(a);
    default:
      return NAN;
  }
}

// Time, delays, conditions and other functions give NAN, which is no mass action.
static Status evaluate(const Probe *probe, const ASTNode_t *node, int depth,
                       double *value) {  // NOLINT(misc-no-recursion)
  const ASTNodeType_t type = ASTNode_getType(node);
  const unsigned children = ASTNode_getNumChildren(node);
  if (depth == DEEPEST_LAW) return BAD_INPUT("its law is nested too deeply");
  if (type == AST_NAME) return value_of_name(probe, ASTNode_getName(node), value);
  *value = type == AST_INTEGER                                   ? (double)ASTNode_getInteger(node)
           : ASTNode_isNumber(node) || type == AST_NAME_AVOGADRO ? ASTNode_getReal(node)
           : type == AST_CONSTANT_PI                             ? M_PI
           : type == AST_CONSTANT_E                              ? M_E
                                                                 : NAN;
  for (unsigned i = 0; i < children; i++) {
    double next = 0;
    TRY(evaluate(probe, ASTNode_getChild(node, i), depth + 1, &next));
    *value = i ? combine(type, *value, next) : children == 1 ? apply(type, next) : next;
  }
  return SDBM_OK;
}

// A deterministic model writes n^2 where a stochastic one has n (n - 1).
static double ways_to_choose(const uint8_t *side, const double *counts, bool distinct) {
  double ways = 1, taken[MAX_SPECIES] = {0};
  for (int k = 0; k < particle_count(side); k++)
    ways *= counts[side[k] - 1] - (distinct ? taken[side[k] - 1]++ : 0);
  return ways;
}

typedef struct {
  double counts[PROBES][MAX_SPECIES], values[PROBES];
} Samples;

// Solves for the rates at two probes, and holds them against all.
static bool fits(const Samples *samples, bool distinct, bool both_ways, MixedReaction ways[2]) {
  double terms[PROBES][2];
  for (int p = 0; p < PROBES; p++)
    for (int way = 0; way < 2; way++)
      terms[p][way] = ways_to_choose(ways[way].reactants, samples->counts[p], distinct);
  const double *values = samples->values,
               determinant = terms[0][1] * terms[1][0] - terms[0][0] * terms[1][1];
  ways[1].rate = both_ways ? (values[1] * terms[0][0] - values[0] * terms[1][0]) / determinant : 0;
  ways[0].rate = (values[0] + ways[1].rate * terms[0][1]) / terms[0][0];
  bool agrees = ways[0].rate >= 0 && ways[1].rate >= 0;
  for (int p = 0; p < PROBES; p++) {
    const double forward = ways[0].rate * terms[p][0], back = ways[1].rate * terms[p][1];
    agrees = agrees && fabs(forward - back - values[p]) <= 1e-7 * (forward + back);
  }
  return agrees;
}

static bool append(uint8_t *side, int species) {
  const int count = particle_count(side);
  if (count < MAX_PRODUCTS) side[count] = (uint8_t)species;
  return count < MAX_PRODUCTS || !species;
}

// A law may also go with up to two catalysts, which then stand on both sides.
static bool recognise(const Samples *samples, int species, const MixedReaction *written,
                      MixedReaction ways[2]) {
  for (int first = 0; first <= species; first++) {
    for (int second = 0; second <= first; second++) {
      ways[0] = ways[1] = *written;
      if (!append(ways[0].reactants, first) || !append(ways[0].reactants, second) ||
          !append(ways[0].products, first) || !append(ways[0].products, second))
        continue;
      memcpy(ways[1].reactants, ways[0].products, MAX_PRODUCTS);
      memcpy(ways[1].products, ways[0].reactants, MAX_PRODUCTS);
      for (int form = 0; form < 4; form++)
        if (fits(samples, form % 2 == 0, form / 2, ways)) return true;
    }
  }
  return false;
}

// Boundary and constant species do not change, so they drop out.
static Status read_side(const SbmlReader *reader, Reaction_t *reaction, bool products,
                        uint8_t *side) {
  for (unsigned i = 0;
       i < (products ? Reaction_getNumProducts : Reaction_getNumReactants)(reaction); i++) {
    SpeciesReference_t *reference =
        (products ? Reaction_getProduct : Reaction_getReactant)(reaction, i);
    const char *name = SpeciesReference_getSpecies(reference);
    const double copies = SpeciesReference_getStoichiometry(reference);
    if (!name || !Model_getSpeciesById(reader->source, name))
      return BAD_INPUT("it has an unknown species");
    const int number = species_number(&reader->model->species, name);
    if (number && (SpeciesReference_isSetStoichiometryMath(reference) || !(copies >= 0) ||
                   copies != floor(copies)))
      return BAD_INPUT("the stoichiometry of '%s' is not a fixed whole number", name);
    for (int k = 0; number && k < copies; k++)
      if (!append(side, number))
        return BAD_INPUT("each side of a reaction has at most %d particles", MAX_PRODUCTS);
  }
  return SDBM_OK;
}

Status sbml_add_reaction(const SbmlReader *reader, Reaction_t *reaction) {
  MixedModel *model = reader->model;
  MixedReaction written = {.name = Reaction_getId(reaction)}, ways[2];
  KineticLaw_t *law = Reaction_getKineticLaw(reaction);
  Samples samples;
  if (!law || !KineticLaw_isSetMath(law)) return BAD_INPUT("it has no kinetic law");
  if (Reaction_isSetFast(reaction) && Reaction_getFast(reaction))
    return BAD_INPUT("a fast reaction cannot be converted");
  TRY(read_side(reader, reaction, false, written.reactants));
  TRY(read_side(reader, reaction, true, written.products));
  for (int p = 0; p < PROBES; p++) {
    // From a few particles to millions, so that a law which saturates anywhere shows it.
    for (int s = 0; s < MAX_SPECIES; s++)
      samples.counts[p][s] =
          8 + floor(exp(fmod((p + 1) * M_SQRT2 * (s + M_PI), 1) * (p < 4 ? 5 : 16)));
    TRY(evaluate(&(Probe){reader, law, samples.counts[p]}, KineticLaw_getMath(law), 0,
                 &samples.values[p]));
    samples.values[p] *= reader->particles;
  }
  if (!recognise(&samples, model->species.count, &written, ways))
    return BAD_INPUT("its kinetic law is not mass action");
  for (int way = 0; way < 2; way++) {
    if (ways[way].rate == 0 || !memcmp(ways[way].reactants, ways[way].products, MAX_PRODUCTS))
      continue;
    if (particle_count(ways[way].reactants) > MAX_REACTANTS)
      return BAD_INPUT("a reaction has at most %d reactants", MAX_REACTANTS);
    if (model->reaction_count == MAX_REACTIONS)
      return BAD_INPUT("at most %d reactions are possible", MAX_REACTIONS);
    model->reactions[model->reaction_count++] = ways[way];
  }
  return SDBM_OK;
}
#else
typedef int NoSbml;  // ISO C forbids an empty file.
#endif
