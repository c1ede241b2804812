// model.h5, which docs/formats.md describes.
#pragma once

#include "models/model.h"

Status model_store(const Model *model, Text *image);
// Applies the request's overrides to the stored config, as far as the table of keys allows.
Status model_load(Arena *arena, Request *request, const char *path, Model **model);
