// Compiles a function twice, and lets the loader pick the version for newer processors where it
// can. Contraction is off, so both give the same bits.
#pragma once

#if defined(__x86_64__) && !defined(__clang__) && __GNUC__ >= 12
#define CLONED __attribute__((target_clones("arch=x86-64-v3", "default"), flatten))
#else
#define CLONED
#endif
