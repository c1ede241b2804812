// AVX-512 on any processor, with SIMDe's portable forms of the instructions.
#pragma once

#include <immintrin.h>

#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

// SIMDe 0.7 lacks these two.
#undef _mm512_cmpeq_epu8_mask
#undef _mm512_mask_cmpneq_epu8_mask
#define _mm512_cmpeq_epu8_mask simde_mm512_cmpeq_epi8_mask
#define _mm512_mask_cmpneq_epu8_mask(mask, a, b) ((mask) & ~simde_mm512_cmpeq_epi8_mask(a, b))

#include "cpu/vector/isa/avx512.h"
