// The sections of report.html: one page that needs no network.
#pragma once

#include "report/chart.h"

#include "report/tables.h"

void page_begin(Text *html, const char *title);
void page_paragraph(Text *html, const char *text);
// Starts a section whose figures sit in a grid. `explanation` is our own markup.
void page_section(Text *html, const char *heading, const char *explanation);
void page_preformatted(Text *html, const char *text);
void page_verdict(Text *html, const char *grade, const char *text);
void page_warning(Text *html, const char *text);
// `config` may be NULL.
void page_end(Text *html, const Config *config);

void page_errors(Text *html, const MomentTable *table);
// Data against model, for each observable whose order is not 0.
void page_observables(Text *html, const MomentTable *table);
// `curve` holds pairs of a step and a value.
void page_training_curve(Text *html, const double *curve, int points, const char *explanation);
// One value for each of the table's frames, `stride` apart.
Series over_time(const MomentTable *table, const char *label, int colour, LineStyle style,
                 const double *values, int64_t stride);
// How much the data's counts change in the later half of the steps, on a logarithmic scale.
double liveliness_of(const MomentTable *table, int condition);
// The first lively condition, of the test split if there is one.
int featured_condition(const MomentTable *table);
