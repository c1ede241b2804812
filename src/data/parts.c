#include "data/parts.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>

static const char DATA_EXTENSIONS[] = "h5 hdf5 npy npz csv tsv txt dat out dump lammpstrj gz";

static int by_version(const void *a, const void *b) {
  return strverscmp(*(char *const *)a, *(char *const *)b);
}

static void free_matches(void *matches) {
  globfree(matches);
}

static Status find_matches(Arena *arena, const char *pattern, Words *found) {
  glob_t *matches = NULL;
  ALLOCATE(arena, matches, 1);
  *found = (Words){NULL, 0};
  if (glob(pattern, GLOB_NOSORT, NULL, matches)) return SDBM_OK;
  *found = (Words){matches->gl_pathv, (int)matches->gl_pathc};
  qsort((void *)found->items, matches->gl_pathc, sizeof *found->items, by_version);
  return arena_adopt(arena, matches, free_matches);
}

static bool looks_like_data(const char *path) {
  const char *name = strrchr(path, '/') + 1, *dot = strrchr(name, '.');
  return !is_folder(path) &&
         ((dot && word_index(dot + 1, DATA_EXTENSIONS) >= 0) || !strncmp(name, "dump.", 5));
}

// A text file with no number in its name, among files of another kind.
static bool is_a_note(const char *path, Words found) {
  if (!has_extension(path, ".txt") || strpbrk(strrchr(path, '/'), "0123456789")) return false;
  for (int i = 0; i < found.count; i++)
    if (looks_like_data(found.items[i]) && !has_extension(found.items[i], ".txt")) return true;
  return false;
}

static Status add_file_or_folder(Arena *arena, const char *path, Words *paths) {
  SCOPED_ARENA(scratch);
  SCOPED_TEXT(pattern);
  const int before = paths->count;
  if (!is_folder(path) || is_authors_folder(path)) return words_add(arena, paths, path);
  text_glob(&pattern, path);
  for (int depth = 0; depth < 2 && paths->count == before; depth++) {
    Words found;
    text_printf(&pattern, "/*");
    TRY(find_matches(&scratch, text_string(&pattern), &found));
    for (int i = 0; i < found.count; i++)
      if (looks_like_data(found.items[i]) && !is_a_note(found.items[i], found))
        TRY(words_add(arena, paths, found.items[i]));
  }
  if (paths->count > before) return SDBM_OK;
  return BAD_INPUT("%s: this folder holds no data files, and no lattice_vNNN/lattice/TTTT.txt",
                   path);
}

Status list_data_files(Arena *arena, const char *name, Words *paths) {
  SCOPED_ARENA(scratch);
  Words items, found;
  *paths = (Words){NULL, 0};
  if (path_exists(name)) return add_file_or_folder(arena, name, paths);
  TRY(split_words(&scratch, name, strchr(name, '\n') ? "\n" : ",", &items));
  for (int i = 0; i < items.count; i++) {
    found = (Words){&items.items[i], 1};
    if (!path_exists(items.items[i])) TRY(find_matches(&scratch, items.items[i], &found));
    if (!found.count) return peek_file(items.items[i], &(FileStart){0});
    for (int m = 0; m < found.count; m++) TRY(add_file_or_folder(arena, found.items[m], paths));
  }
  return paths->count ? SDBM_OK : peek_file(name, &(FileStart){0});
}

static bool differ_only_in_digits(const char *a, const char *b) {
  for (;; a++, b++) {
    a += strspn(a, "0123456789");
    b += strspn(b, "0123456789");
    if (*a != *b || !*a) return *a == *b;
  }
}

Status choose_arrays(const char *path, Words *names) {
  SCOPED_TEXT(list);
  bool series = true;
  if (!names->count)
    return BAD_INPUT("%s: there is no array of shape (trajectory, time, x[, y[, z]])", path);
  qsort((void *)names->items, (size_t)names->count, sizeof *names->items, by_version);
  for (int i = 0; i < names->count; i++) {
    if (!strcmp(names->items[i], "lattices")) {
      *names = (Words){names->items + i, 1};
      return SDBM_OK;
    }
    series = series && differ_only_in_digits(names->items[0], names->items[i]);
    if (list.length < 200) text_printf(&list, i ? ", %s" : "%s", names->items[i]);
  }
  return series
             ? SDBM_OK
             : BAD_INPUT(
                   "%s: several arrays could be the data (%.200s); name the right one 'lattices'",
                   path, text_string(&list));
}

typedef struct {
  Words names;
  OpenPart open;
  void *user;
  ExpectedData expected;
  int *firsts;  // Each part's first trajectory, and then their total.
  int current;
  Arena held;
  DataSource part;
} Joined;

static Status open_part(Joined *joined, int index) {
  arena_release(&joined->held);
  joined->current = -1;
  joined->part = (DataSource){0};
  TRY(joined->open(&joined->held, joined->user, joined->names.items[index], &joined->expected,
                   &joined->part));
  joined->current = index;
  return SDBM_OK;
}

static Status read_joined(void *self, int trajectory, int first_frame, int frames,
                          uint8_t *lattices) {
  Joined *joined = self;
  int index = MAX(joined->current, 0);
  while (trajectory < joined->firsts[index]) index--;
  while (trajectory >= joined->firsts[index + 1]) index++;
  if (index != joined->current) TRY(open_part(joined, index));
  return joined->part.read(joined->part.reader, trajectory - joined->firsts[index], first_frame,
                           frames, lattices);
}

static Status check_alike(const char *name, const char *first, const DataLayout *part,
                          const DataLayout *layout) {
  if (part->frames != layout->frames)
    return BAD_INPUT("%s has %d times and %s has %d; one may be cut off", name, part->frames, first,
                     layout->frames);
  if (part->condition_count > 1 || part->conditions->test || part->constants)
    return BAD_INPUT("%s records conditions or constants, which joining would lose; give it alone",
                     name);
  return SDBM_OK;
}

Status join_parts(Arena *arena, Words names, OpenPart open, void *user,
                  const ExpectedData *expected, DataSource *source) {
  if (names.count == 1) return open(arena, user, names.items[0], expected, source);
  Joined *joined = NULL;
  ALLOCATE(arena, joined, 1);
  *joined =
      (Joined){.names = names, .open = open, .user = user, .expected = *expected, .current = -1};
  joined->expected.one_of_many = true;
  ALLOCATE(arena, joined->firsts, names.count + 1);
  TRY(open(arena, user, names.items[0], &joined->expected, source));
  TRY(arena_nest(arena, &joined->held));
  DataLayout *layout = &source->layout;
  // The first part says what the others must be like.
  joined->expected =
      (ExpectedData){.geometry = layout->geometry,
                     .species = layout->species,
                     .dt = layout->dt > 0 ? layout->dt : expected->dt,
                     .boundary_known = layout->boundary_known || expected->boundary_known,
                     .origin = expected->origin,
                     .columns = expected->columns};
  for (int i = 0; i < names.count; i++) {
    TRY(open_part(joined, i));
    TRY(check_alike(names.items[i], names.items[0], &joined->part.layout, layout));
    joined->firsts[i + 1] = joined->firsts[i] + joined->part.layout.trajectories;
    if (joined->firsts[i + 1] > MOST_TRAJECTORIES)
      return BAD_INPUT("%s: at most %d trajectories are possible", names.items[i],
                       MOST_TRAJECTORIES);
  }
  layout->trajectories = joined->firsts[names.count];
  source->read = read_joined;
  source->reader = joined;
  return single_condition(arena, layout);
}
