#include "report/film.h"

#include <math.h>
#include <stdlib.h>

#include "report/page.h"

enum { MOST_PIXELS = 128, MOST_BLOCKS = 48, MOST_FRAMES = 50 };

// Each canvas holds its frames as the hexadecimal digits of their colours, three to a pixel.
static const char PLAYER[] =
    "<p class='player'><button>Play</button><input type='range' min='0' max='%d' value='%d' "
    "aria-label='time step'><output></output></p>"
    "<script>{const "
    "bar=document.currentScript.previousElementSibling,[button,slider,label]=bar.children;let "
    "timer;"
    "const show=()=>{label.value='step '+slider.value*%d;"
    "for(const canvas of bar.parentNode.querySelectorAll('canvas')){"
    "const image=new "
    "ImageData(canvas.width,canvas.height),pixels=canvas.width*canvas.height,film=canvas.dataset."
    "film;"
    "for(let "
    "i=0;i<4*pixels;i++)image.data[i]=i%%4>2?255:17*parseInt(film[3*(slider.value*pixels+(i>>2))+i%"
    "%4],16);"
    "canvas.getContext('2d').putImageData(image,0,0)}};"
    "button.onclick=()=>{timer=timer?clearInterval(timer):setInterval(()=>{slider.value=(+slider."
    "value+1)%%(+slider.max+1);show()},120);"
    "button.textContent=timer?'Pause':'Play'};slider.oninput=show;show()}</script>\n";

// The axes along a row, down a column and across the plane, which is the shortest.
static Point film_axes(const Geometry *lattice) {
  const int32_t *size = lattice->size;
  if (lattice->dims < 3 || size[2] <= MIN(size[0], size[1])) return (Point){{0, 1, 2}};
  return size[0] <= size[1] ? (Point){{2, 1, 0}} : (Point){{2, 0, 1}};
}

PatchGrid film_pixels(const Geometry *lattice) {
  const Point axes = film_axes(lattice);
  const int longest = MAX(lattice->size[axes.at[0]], lattice->size[axes.at[1]]);
  return make_patch_grid(lattice, (longest + MOST_BLOCKS - 1) / MOST_BLOCKS);
}

Status film_create(Arena *arena, const char *caption, const PatchGrid *grid, int species, int steps,
                   Film *film) {
  const Point axes = film_axes(&grid->lattice);
  const int32_t size[2] = {grid->patches.size[axes.at[0]], grid->patches.size[axes.at[1]]};
  const int stride = (MAX(size[0], size[1]) + MOST_PIXELS - 1) / MOST_PIXELS,
            every = MAX(1, (steps + MOST_FRAMES - 1) / MOST_FRAMES);
  *film = (Film){caption,
                 *grid,
                 species,
                 stride,
                 (size[0] + stride - 1) / stride,
                 (size[1] + stride - 1) / stride,
                 steps / every + 1,
                 every,
                 NULL};
  ALLOCATE(arena, film->densities, (int64_t)film->frames * film->rows * film->columns * species);
  return SDBM_OK;
}

static void add_frame(Film *film, int step, const uint8_t *lattice, const PatchValue *patches) {
  const Geometry *grid = &film->grid.patches;
  const int pixels = film->rows * film->columns;
  const Point axes = film_axes(&film->grid.lattice);
  if (step % film->every || step / film->every >= film->frames) return;
  float *densities = film->densities + (int64_t)(step / film->every) * pixels * film->species;
  for (int pixel = 0; pixel < pixels; pixel++) {
    Point at = {{0}};
    at.at[axes.at[0]] = pixel % film->columns * film->stride;
    at.at[axes.at[1]] = pixel / film->columns * film->stride;
    at.at[axes.at[2]] = grid->size[axes.at[2]] / 2;
    const int64_t patch =
        at.at[0] + at.at[1] * axis_stride(grid, 1) + at.at[2] * axis_stride(grid, 2);
    const float sites = (float)patch_geometry(&film->grid, at).sites;
    int32_t counts[SYMBOLS];
    if (lattice) count_patch(&film->grid, at, lattice, film->species + 1, counts, NULL);
    for (int s = 0; s < film->species; s++)
      *densities++ =
          (float)(lattice ? counts[s + 1] : patches[s * grid->sites + patch].whole) / sites;
  }
}

void film_add_lattice(Film *film, int step, const uint8_t *lattice) {
  add_frame(film, step, lattice, NULL);
}

void film_add_patches(Film *film, int step, const PatchValue *counts) {
  add_frame(film, step, NULL, counts);
}

static int64_t pixel_count(const Film *film) {
  return (int64_t)film->frames * film->rows * film->columns;
}

// Squared weights let the locally commonest species show through.
static void add_pixel(Text *html, const float *densities, const double *peaks, int species) {
  double mixed[3] = {0}, weight = 1e-12, strength = 0;
  for (int s = 0; s < species; s++) {
    const double share = densities[s] / peaks[s];
    for (int i = 0; share > 0 && i < 3; i++)
      mixed[i] +=
          share * share * (double)(strtol(colour_of(s).text + 1, NULL, 16) >> (16 - 8 * i) & 0xFF);
    weight += share * share;
    strength = fmax(strength, sqrt(share));
  }
  for (int i = 0; i < 3; i++)
    text_append(html,
                &"0123456789abcdef"[lround((238 + strength * (mixed[i] / weight - 238)) / 17)], 1);
}

void film_play(Text *html, const char *heading, const Film *films, int count,
               const SpeciesList *species) {
  double peaks[MAX_SPECIES];
  for (int s = 0; s < species->count; s++) {
    peaks[s] = 1e-12;
    for (const Film *film = films; film < films + count; film++)
      for (int64_t i = 0; i < pixel_count(film); i++)
        peaks[s] = fmax(peaks[s], film->densities[i * species->count + s]);
  }
  page_section(html, heading,
               "A plane through the middle of the lattice. Each species has its full colour where "
               "it is densest.");
  species_legend(html, "Species:", species);
  text_printf(html, "<div class='films'>");
  for (const Film *film = films; film < films + count; film++) {
    text_printf(html,
                "<figure><figcaption>%s</figcaption><canvas width='%d' height='%d' data-film='",
                film->caption, film->columns, film->rows);
    for (int64_t i = 0; i < pixel_count(film); i++)
      add_pixel(html, film->densities + i * species->count, peaks, species->count);
    text_printf(html, "'></canvas></figure>\n");
  }
  text_printf(html, "</div>");
  text_printf(html, PLAYER, films->frames - 1, films->frames - 1, films->every);
}
