// Masks from PNG and TIFF files. A pixel is inside unless it is black or transparent, and the axes
// are those that NumPy gives the image: any pages, the rows, and the columns.
#include <string.h>

#include "data/files.h"
#include "data/lattices/masks.h"

#ifdef SDBM_HAVE_PNG
#include <png.h>

static void free_png(png_image *image) {
  png_image_free(image);
}

// Each depth is read as it is, since a conversion would round the darkest labels to black.
static Status read_png(Arena *arena, const char *path, Mask *mask) {
  SCOPED_ARENA(scratch);
  png_image image __attribute__((cleanup(free_png))) = {.version = PNG_IMAGE_VERSION};
  uint8_t *pixels = NULL;
  if (!png_image_begin_read_from_file(&image, path)) return BAD_INPUT("%s", image.message);
  TRY(mask_create(arena, 2, (int64_t[]){image.height, image.width}, mask));
  const int64_t width = image.format & PNG_FORMAT_FLAG_LINEAR ? 2 : 1;
  image.format = width == 2 ? PNG_FORMAT_LINEAR_RGB_ALPHA : PNG_FORMAT_RGBA;
  ALLOCATE(&scratch, pixels, 4 * width * mask->geometry.sites);
  if (!png_image_finish_read(&image, NULL, pixels, 0, NULL)) return BAD_INPUT("%s", image.message);
  for (int64_t site = 0; site < mask->geometry.sites; site++) {
    uint8_t colour = 0, opacity = 0;
    for (int64_t k = 0; k < 4 * width; k++) *(k < 3 * width ? &colour : &opacity) |= *pixels++;
    mask->inside[site] = colour && opacity;
  }
  return SDBM_OK;
}
#else
static Status read_png(UNUSED Arena *arena, UNUSED const char *path, UNUSED Mask *mask) {
  return BAD_INPUT("this build cannot read PNG; install libpng-dev and build again, or use .npy");
}
#endif

#ifdef SDBM_HAVE_TIFF
#include <tiffio.h>

static void close_tiff(void *tiff) {
  TIFFClose(tiff);
}

// Grey pages are read by their numbers, as labels; any other is turned into colours.
static Status read_page(TIFF *tiff, int64_t rows, int64_t columns, uint8_t *inside) {
  SCOPED_ARENA(arena);
  uint32_t width = 0, height = 0, *colours = NULL;
  uint16_t samples = 1, bits = 1;
  uint8_t *line = NULL;
  TIFFGetField(tiff, TIFFTAG_IMAGEWIDTH, &width);
  TIFFGetField(tiff, TIFFTAG_IMAGELENGTH, &height);
  TIFFGetField(tiff, TIFFTAG_SAMPLESPERPIXEL, &samples);
  TIFFGetField(tiff, TIFFTAG_BITSPERSAMPLE, &bits);
  if (width != columns || height != rows) return BAD_INPUT("its pages differ in size");
  if (samples == 1 && bits % 8 == 0 && bits <= 64 && !TIFFIsTiled(tiff)) {
    ALLOCATE(&arena, line, MAX(TIFFScanlineSize(tiff), columns * bits / 8));
    for (uint32_t row = 0; row < height; row++, inside += columns) {
      if (TIFFReadScanline(tiff, line, row, 0) < 0) return BAD_INPUT("the image is damaged");
      for (int64_t i = 0; i < columns * bits / 8; i++) inside[i * 8 / bits] |= line[i] != 0;
    }
    return SDBM_OK;
  }
  ALLOCATE(&arena, colours, rows * columns);
  if (bits > 8 || !TIFFReadRGBAImageOriented(tiff, width, height, colours, ORIENTATION_TOPLEFT, 1))
    return BAD_INPUT("this kind of TIFF cannot be read; save it with 8 bits, or as .npy");
  for (int64_t i = 0; i < rows * columns; i++) inside[i] = colours[i] << 8 && TIFFGetA(colours[i]);
  return SDBM_OK;
}

static Status read_pages(Arena *arena, const char *path, Mask *mask) {
  SCOPED_ARENA(handles);
  TIFF *tiff = TIFFOpen(path, "rm");
  uint32_t width = 0, height = 0;
  if (!tiff) return BAD_INPUT("the image is damaged");
  TRY(arena_adopt(&handles, tiff, close_tiff));
  TIFFGetField(tiff, TIFFTAG_IMAGEWIDTH, &width);
  TIFFGetField(tiff, TIFFTAG_IMAGELENGTH, &height);
  const int64_t sides[3] = {TIFFNumberOfDirectories(tiff), height, width};
  TRY(mask_create(arena, 2 + (sides[0] > 1), sides + (sides[0] <= 1), mask));
  for (int64_t page = 0; page < sides[0]; page++) {
    if (page && !TIFFReadDirectory(tiff)) return BAD_INPUT("the image is damaged");
    TRY(read_page(tiff, height, width, mask->inside + page * height * width));
  }
  return SDBM_OK;
}

static Status read_tiff(Arena *arena, const char *path, Mask *mask) {
  const TIFFErrorHandler on_error = TIFFSetErrorHandler(NULL),
                         on_warning = TIFFSetWarningHandler(NULL);
  const Status status = read_pages(arena, path, mask);
  TIFFSetErrorHandler(on_error);
  TIFFSetWarningHandler(on_warning);
  return status;
}
#else
static Status read_tiff(UNUSED Arena *arena, UNUSED const char *path, UNUSED Mask *mask) {
  return BAD_INPUT("this build cannot read TIFF; install libtiff-dev and build again, or use .npy");
}
#endif

Status image_read_mask(Arena *arena, const char *path, Mask *mask) {
  FileStart start;
  TRY(peek_file(path, &start));
  if (!memcmp(start.bytes, "\x89PNG", 4)) return read_png(arena, path, mask);
  if (!memcmp(start.bytes, "II", 2) || !memcmp(start.bytes, "MM", 2))
    return read_tiff(arena, path, mask);
  return BAD_INPUT("a mask is a .npy array, or a PNG or TIFF image");
}
