#include "data/positions/particles.h"

Status domain_parse(const char *text, Domain *domain) {
  SCOPED_ARENA(arena);
  Words sides;
  TRY(split_words(&arena, text, " \txX", &sides));
  if (sides.count < 1 || sides.count > 3) return BAD_INPUT("a box has one, two or three sides");
  *domain = (Domain){sides.count, {1, 1, 1}, false};
  for (int axis = 0; axis < sides.count; axis++)
    TRY(parse_real(sides.items[axis], 1e-9, 1e9, &domain->size[axis]));
  return SDBM_OK;
}
