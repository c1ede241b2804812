#include "data/files.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/file.h>

#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/host.h"

bool path_exists(const char *path) {
  struct stat status;
  return lstat(path, &status) == 0;
}

bool is_folder(const char *path) {
  struct stat status;
  return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

bool has_extension(const char *path, const char *extension) {
  const char *dot = strrchr(path, '.');
  return dot && !strcasecmp(dot, extension);
}

Status peek_file(const char *path, FileStart *start) {
  struct stat status;
  if (stat(path, &status)) return BAD_INPUT("%s: %s", path, strerror(errno));
  if (!S_ISREG(status.st_mode)) return BAD_INPUT("%s: this is not an ordinary file", path);
  FILE *file = fopen(path, "rbe");
  if (!file) return BAD_INPUT("%s: %s", path, strerror(errno));
  start->size = fread(start->bytes, 1, sizeof start->bytes, file);
  fclose(file);
  return SDBM_OK;
}

static void close_descriptor(void *descriptor) {
  close(*(int *)descriptor);
}

static Status adopt_descriptor(Arena *arena, int descriptor) {
  int *owned = arena_take(arena, 1, sizeof *owned);
  if (!owned) {
    close(descriptor);
    return SDBM_FAILED;
  }
  *owned = descriptor;
  return arena_adopt(arena, owned, close_descriptor);
}

Status open_whole_file(Arena *arena, const char *path, FilePart *part) {
  TRY(peek_file(path, &(FileStart){0}));
  const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return BAD_INPUT("%s: %s", path, strerror(errno));
  *part = (FilePart){path, descriptor, 0, lseek(descriptor, 0, SEEK_END)};
  return adopt_descriptor(arena, descriptor);
}

// A file with no name cannot outlive a killed process. Where the file system has none, the name
// lasts an instant. Leaves the descriptor negative, and errno set, if the folder refuses.
static Status open_nameless(Arena *arena, const char *folder, FilePart *part) {
  char *path = NULL;
  FORMAT(arena, path, "%s/sdbm-gpu-XXXXXX", folder);
  *part = (FilePart){path, open(folder, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600), 0, 0};
  if (part->descriptor < 0) {
    part->descriptor = mkostemp(path, O_CLOEXEC);
    if (part->descriptor < 0) return SDBM_OK;
    unlink(path);
  }
  return adopt_descriptor(arena, part->descriptor);
}

Status open_scratch_file(Arena *arena, FilePart *part) {
  const char *folder = getenv("TMPDIR");
  TRY(open_nameless(arena, folder && *folder ? folder : "/tmp", part));
  if (part->descriptor < 0)
    return FAILED("%s: %s; set TMPDIR to a folder with room", part->path, strerror(errno));
  return SDBM_OK;
}

static Status make_folders(const char *folder) {
  SCOPED_ARENA(arena);
  char *partial = NULL;
  FORMAT(&arena, partial, "%s/", folder);
  for (char *slash = strchr(partial + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
    *slash = '\0';
    if (!is_folder(partial) && mkdir(partial, 0777) && !is_folder(partial))
      return BAD_INPUT("%s: cannot create the folder: %s", partial,
                       errno == EEXIST ? "a file has its name" : strerror(errno));
    *slash = '/';
  }
  return SDBM_OK;
}

Status prepare_folder(const char *folder, double bytes) {
  SCOPED_ARENA(arena);
  TRY(make_folders(folder));
  struct statvfs disk;
  if (!statvfs(folder, &disk) && disk.f_blocks &&
      (double)disk.f_bavail * (double)disk.f_frsize < bytes)
    return BAD_INPUT("%s: the output needs %.1f MB of disk space, and %.1f MB are free", folder,
                     bytes * 1e-6, (double)disk.f_bavail * (double)disk.f_frsize * 1e-6);
  FilePart probe;
  TRY(open_nameless(&arena, folder, &probe));
  if (probe.descriptor < 0 || pwrite(probe.descriptor, "", 1, 0) < 0)
    return BAD_INPUT("%s: cannot write in this folder: %s", folder, strerror(errno));
  return SDBM_OK;
}

Status refuse_overwrite(const char *path, bool force) {
  struct stat status;
  if (lstat(path, &status)) return SDBM_OK;
  if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
    return BAD_INPUT(
        "%s is a link, pipe or device, which a result would replace; name an ordinary file", path);
  if (force) return SDBM_OK;
  return BAD_INPUT("%s exists already; choose another --out, or replace it with --force", path);
}

Status prepare_file(const char *path, double bytes, bool force) {
  SCOPED_ARENA(arena);
  TRY(refuse_overwrite(path, force));
  struct rlimit limit;
  if (!getrlimit(RLIMIT_FSIZE, &limit) && limit.rlim_cur != RLIM_INFINITY &&
      (double)limit.rlim_cur < bytes)
    return BAD_INPUT("%s: the file needs %.1f MB, above this process's limit on file size", path,
                     bytes * 1e-6);
  char *copy = NULL;
  FORMAT(&arena, copy, "%s", path);
  return prepare_folder(dirname(copy), bytes);
}

// The kernel drops a lock with its process. A file system without locks goes unguarded.
static bool take_lock(int descriptor) {
  return !flock(descriptor, LOCK_EX | LOCK_NB) || errno != EWOULDBLOCK;
}

Status lock_folder(Arena *arena, const char *folder) {
  const int descriptor = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor < 0) return SDBM_OK;
  TRY(adopt_descriptor(arena, descriptor));
  return take_lock(descriptor) ? SDBM_OK
                               : BAD_INPUT("%s: another run is writing in this folder", folder);
}

// The file itself if it exists, and otherwise its folder and name.
static char *true_path(Arena *arena, const char *path) {
  char resolved[PATH_MAX], *folder = arena_format(arena, "%s", path);
  const char *slash = strrchr(path, '/');
  if (realpath(path, resolved)) return arena_format(arena, "%s", resolved);
  return folder && realpath(dirname(folder), resolved)
             ? arena_format(arena, "%s/%s", resolved, slash ? slash + 1 : path)
             : arena_format(arena, "%s", path);
}

Status refuse_same_file(const char *output, const char *other) {
  SCOPED_ARENA(arena);
  const char *first = output && other ? true_path(&arena, output) : NULL,
             *second = first ? true_path(&arena, other) : NULL;
  return second && !strcmp(first, second)
             ? BAD_INPUT("%s: this output would replace %s, which the command also uses", output,
                         other)
             : SDBM_OK;
}

static void abandon(void *resource) {
  const PendingFile *file = resource;
  if (file->descriptor >= 0) close(file->descriptor);
  if (!file->committed) unlink(file->temporary);
  close(file->lock);
}

static Status write_failure(const PendingFile *file) {
  const int cause = errno;
  set_error("%s: cannot write: %s", file->path, strerror(cause));
  errno = cause;
  return SDBM_FAILED;
}

Status pending_create(Arena *arena, const char *path, PendingFile **file) {
  ALLOCATE(arena, *file, 1);
  FORMAT(arena, (*file)->path, "%s", path);
  // A fixed name lets the next run clear away what a killed one left.
  FORMAT(arena, (*file)->temporary, "%s.partial", path);
  struct stat named, opened;
  if (!lstat((*file)->temporary, &named) && !S_ISREG(named.st_mode)) unlink((*file)->temporary);
  const int lock = (*file)->lock =
      open((*file)->temporary, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0666);
  if (lock < 0) return write_failure(*file);
  // Its last holder may have renamed the file between our opening and locking it.
  if (!take_lock(lock) || fstat(lock, &opened) || lstat((*file)->temporary, &named) ||
      named.st_ino != opened.st_ino) {
    close(lock);
    return BAD_INPUT("%s: another run is writing this file", path);
  }
  (*file)->descriptor = dup(lock);
  TRY(arena_adopt(arena, *file, abandon));
  return (*file)->descriptor < 0 || ftruncate(lock, 0) ? write_failure(*file) : SDBM_OK;
}

Status pending_write(PendingFile *file, int64_t offset, const void *bytes, size_t count) {
  for (size_t done = 0; done < count;) {
    const ssize_t written =
        pwrite(file->descriptor, (const char *)bytes + done, count - done, offset + (int64_t)done);
    if (written < 0 && errno != EINTR) return write_failure(file);
    if (written > 0) done += (size_t)written;
  }
  return SDBM_OK;
}

Status pending_flush(PendingFile *file, int64_t *position, Text *text) {
  TRY(text_status(text));
  TRY(pending_write(file, *position, text->bytes, text->length));
  *position += (int64_t)text->length;
  text->length = 0;
  return SDBM_OK;
}

Status pending_close(PendingFile *file) {
  if (file->descriptor < 0) return SDBM_OK;
  if (fsync(file->descriptor) && errno != EINVAL) return write_failure(file);
  const int result = close(file->descriptor);
  file->descriptor = -1;
  return result ? write_failure(file) : SDBM_OK;
}

Status pending_commit(PendingFile *file) {
  TRY(pending_close(file));
  if (rename(file->temporary, file->path)) return write_failure(file);
  file->committed = true;
  // The new name is on the disk only once its folder is.
  SCOPED_ARENA(arena);
  char *folder = NULL;
  FORMAT(&arena, folder, "%s", file->path);
  const int descriptor = open(dirname(folder), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor >= 0) fsync(descriptor);
  if (descriptor >= 0) close(descriptor);
  return SDBM_OK;
}

static Status write_pending(Arena *arena, const char *path, const Text *content,
                            PendingFile **file) {
  TRY(text_status(content));
  TRY(pending_create(arena, path, file));
  TRY(pending_write(*file, 0, content->bytes, content->length));
  return pending_close(*file);
}

Status file_set_add_path(FileSet *set, const char *path, const Text *content) {
  return write_pending(set->arena, path, content, &set->files[set->count++]);
}

Status file_set_add(FileSet *set, const char *name, const Text *content) {
  char *path = NULL;
  FORMAT(set->arena, path, "%s/%s", set->folder, name);
  return file_set_add_path(set, path, content);
}

Status file_set_adopt(FileSet *set, PendingFile *file) {
  set->files[set->count++] = file;
  return pending_close(file);
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int kind,
                        UNUSED struct FTW *walk) {
  return remove(path);
}

void remove_folder(const char *path) {
  nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

static void discard_series(void *series) {
  remove_folder(((FileSeries *)series)->staging);
}

Status series_create(Arena *arena, const char *staging, FileSeries **series) {
  ALLOCATE(arena, *series, 1);
  **series = (FileSeries){.arena = arena, .staging = staging};
  remove_folder(staging);
  TRY(arena_adopt(arena, *series, discard_series));
  return make_folders(staging);
}

Status series_add(FileSeries *series, const char *path, const Text *content) {
  SCOPED_ARENA(arena);
  char *staged = NULL;
  FORMAT(&arena, staged, "%s/%d", series->staging, series->paths.count);
  TRY(words_add(series->arena, &series->paths, path));
  return write_whole_file(staged, content);
}

static Status commit_series(const FileSeries *series) {
  SCOPED_ARENA(arena);
  for (int i = 0; i < series->paths.count; i++) {
    char *staged = NULL;
    FORMAT(&arena, staged, "%s/%d", series->staging, i);
    if (rename(staged, series->paths.items[i]))
      return FAILED("%s: cannot write: %s", series->paths.items[i], strerror(errno));
  }
  return SDBM_OK;
}

Status file_set_commit(FileSet *set) {
  if (set->series) TRY(commit_series(set->series));
  for (int i = 0; i < set->count; i++) TRY(pending_commit(set->files[i]));
  for (int i = 0; set->series && i < set->series->stale.count; i++)
    unlink(set->series->stale.items[i]);
  return SDBM_OK;
}

Status write_whole_file(const char *path, const Text *content) {
  SCOPED_ARENA(arena);
  PendingFile *file = NULL;
  TRY(write_pending(&arena, path, content, &file));
  return pending_commit(file);
}
