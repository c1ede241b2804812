// The basis functions of a time-evolution function: Q3 Hermite elements, or monomials.
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
  MAX_Q3_ARGUMENTS = 4,
  MAX_ARGUMENTS = 24,
  MAX_DEGREE = 6,
  MAX_CORNERS = 1 << MAX_Q3_ARGUMENTS,
  MAX_BASIS = 512,
  BASIS_LANES = 4  // Nodes are padded to whole vectors of this many numbers.
};

// Functions come in nodes. For Q3 a node is a vertex of an unbounded grid, with one function for
// its value and each mixed derivative, and a point touches the corners of its cell. Monomials form
// a single node that every point touches.
typedef struct {
  int degree;  // 0 for Q3.
  int arguments;
  double origin[MAX_ARGUMENTS];  // The centre of a cell, or the point that monomials expand about.
  double cell[MAX_ARGUMENTS];
  double reach[MAX_ARGUMENTS];  // An argument is held within this of the origin; 0 for no limit.
  int width, stride, corners;   // Functions a node, padded, and nodes a point.
  // Each monomial is an earlier one times one argument.
  int16_t parent[MAX_BASIS];
  uint8_t times[MAX_BASIS];
} Basis;

typedef struct {
  int32_t cell[MAX_Q3_ARGUMENTS];
  double local[MAX_ARGUMENTS];  // From 0 to 1 within the cell, or the distance from the origin.
  uint32_t held;                // A bit for each argument that is at its limit.
  double values[MAX_BASIS] __attribute__((aligned(32)));  // [corner][stride]
} BasisPoint;

// Derives the sizes from the degree and arguments. False when there would be too many functions.
bool basis_prepare(Basis *basis);
// False when the point is not finite or absurdly far away.
bool basis_evaluate(const Basis *basis, const double *arguments, BasisPoint *point);
// The gradient, by the arguments, of the functions summed with `weights`, which are overwritten.
void basis_gradient(const Basis *basis, const BasisPoint *point, double *weights, double *gradient);
