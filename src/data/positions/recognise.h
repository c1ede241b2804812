// Picks the reader of a file of positions. The readers know nothing of this.
#pragma once

#include "data/positions/position_rows.h"

// Recognises the format by content, and streams the file's rows.
Status stream_position_rows(RowStream *stream);
