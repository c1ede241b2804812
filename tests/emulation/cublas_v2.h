// The one cuBLAS product that the backend uses.
#pragma once

#include "cuda_runtime.h"

enum cublasStatus_t { CUBLAS_STATUS_SUCCESS, CUBLAS_STATUS_INVALID_VALUE };
enum cublasOperation_t { CUBLAS_OP_N, CUBLAS_OP_T };
using cublasHandle_t = int *;

inline cublasStatus_t cublasCreate_v2(cublasHandle_t *handle) {
  *handle = new int;  // So that a leak shows.
  return CUBLAS_STATUS_SUCCESS;
}

inline cublasStatus_t cublasDestroy_v2(cublasHandle_t handle) {
  delete handle;
  return CUBLAS_STATUS_SUCCESS;
}

inline cublasStatus_t cublasSetStream_v2(cublasHandle_t handle, cudaStream_t) {
  return handle ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_INVALID_VALUE;
}

// Column-major A times B transposed. It sums backward, because a real device promises no order.
inline cublasStatus_t cublasDgemmStridedBatched(
    cublasHandle_t handle, cublasOperation_t a_operation, cublasOperation_t b_operation,
    int64_t rows, int64_t columns, int64_t depth, const double *alpha, const double *a,
    int64_t a_lead, int64_t a_stride, const double *b, int64_t b_lead, int64_t b_stride,
    const double *beta, double *c, int64_t c_lead, int64_t c_stride, int64_t batches) {
  const auto fits = [batches](const double *matrix, int64_t height, int64_t width, int64_t lead,
                              int64_t stride) {
    return lead >= height &&
           emulation::on_device(
               matrix, static_cast<size_t>((batches - 1) * stride + (width - 1) * lead + height) *
                           sizeof(double));
  };
  if (!handle || a_operation != CUBLAS_OP_N || b_operation != CUBLAS_OP_T || *beta != 0 ||
      !fits(a, rows, depth, a_lead, a_stride) || !fits(b, columns, depth, b_lead, b_stride) ||
      !fits(c, rows, columns, c_lead, c_stride))
    return CUBLAS_STATUS_INVALID_VALUE;
  emulation::counters().products++;
  emulation::enqueue([=, scale = *alpha] {
    for (int64_t entry = 0; entry < batches * rows * columns; entry++) {
      const int64_t batch = entry / (rows * columns), row = entry % rows,
                    column = entry / rows % columns;
      double sum = -0.0;
      for (int64_t k = depth - 1; k >= 0; k--)
        sum += a[batch * a_stride + k * a_lead + row] * b[batch * b_stride + k * b_lead + column];
      c[batch * c_stride + column * c_lead + row] = scale * sum;
    }
  });
  return CUBLAS_STATUS_SUCCESS;
}
