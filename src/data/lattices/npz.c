// NumPy's archives. An array is unpacked into a scratch file, which is then read as a .npy.
#include "data/parts.h"

#ifdef SDBM_HAVE_ZIP
#include <string.h>
#include <unistd.h>
#include <zip.h>

typedef struct {
  const char *path;
  zip_t *zip;
} Archive;

static void close_archive(void *zip) {
  zip_discard(zip);
}

static void close_entry(void *entry) {
  zip_fclose(entry);
}

static Status damaged(const Archive *archive) {
  return BAD_INPUT("%s: the zip archive is cut off or damaged", archive->path);
}

static Status open_entry(Arena *arena, const Archive *archive, const char *name,
                         zip_file_t **entry) {
  *entry = zip_fopen(archive->zip, name, 0);
  return *entry ? arena_adopt(arena, *entry, close_entry) : damaged(archive);
}

// Times, names and other small things are often saved beside the data, with fewer than two axes.
static Status has_axes(const Archive *archive, const char *name, bool *found) {
  SCOPED_ARENA(arena);
  char header[256] = {0};
  zip_file_t *entry = NULL;
  TRY(open_entry(&arena, archive, name, &entry));
  if (zip_fread(entry, header, sizeof header - 1) < 0) return damaged(archive);
  const char *shape = strstr(header + 12, "shape"), *comma = shape ? strpbrk(shape, ",)") : NULL;
  *found = comma && *comma == ',' && comma[1] != ')';
  return SDBM_OK;
}

static Status list_arrays(Arena *arena, const Archive *archive, Words *names) {
  for (zip_int64_t i = 0; i < zip_get_num_entries(archive->zip, 0); i++) {
    const char *name = zip_get_name(archive->zip, (zip_uint64_t)i, 0);
    bool wanted = false;
    if (name && has_extension(name, ".npy")) TRY(has_axes(archive, name, &wanted));
    if (!wanted) continue;
    TRY(words_add(arena, names, name));
    *strrchr(names->items[names->count - 1], '.') = '\0';
  }
  return names->count
             ? SDBM_OK
             : BAD_INPUT("%s: this zip archive holds no NumPy array; save a spreadsheet as CSV",
                         archive->path);
}

static Status open_array(Arena *arena, void *user, const char *name, const ExpectedData *expected,
                         DataSource *source) {
  SCOPED_ARENA(scratch);
  const Archive *archive = user;
  char block[1 << 16], *file_name = NULL;
  zip_file_t *entry = NULL;
  FilePart part;
  zip_int64_t count = 0;
  FORMAT(&scratch, file_name, "%s.npy", name);
  TRY(open_entry(&scratch, archive, file_name, &entry));
  TRY(open_scratch_file(arena, &part));
  for (; (count = zip_fread(entry, block, sizeof block)) > 0; part.size += count)
    if (write(part.descriptor, block, (size_t)count) != count)
      return FAILED("%s: no room to unpack it as %s; set TMPDIR to another folder", archive->path,
                    part.path);
  if (count < 0) return damaged(archive);
  FORMAT(arena, part.path, "%s (%s)", archive->path, name);
  return npy_open_part(arena, part, expected, source);
}

Status npz_open(Arena *arena, const char *path, const ExpectedData *expected, DataSource *source) {
  Archive *archive = NULL;
  Words names = {NULL, 0};
  ALLOCATE(arena, archive, 1);
  *archive = (Archive){path, zip_open(path, ZIP_RDONLY, NULL)};
  if (!archive->zip) return damaged(archive);
  TRY(arena_adopt(arena, archive->zip, close_archive));
  TRY(list_arrays(arena, archive, &names));
  TRY(choose_arrays(path, &names));
  return join_parts(arena, names, open_array, archive, expected, source);
}
#else
Status npz_open(UNUSED Arena *arena, const char *path, UNUSED const ExpectedData *expected,
                UNUSED DataSource *source) {
  return BAD_INPUT(
      "%s: this build has no libzip to read a zip archive; unzip it, and give the .npy", path);
}
#endif
