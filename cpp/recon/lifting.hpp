// The Gram matrix of a block-Toeplitz lifting, in the Hartley basis of its filters, where it is real.
//
// For a filter of (rows, columns) taps and tables of (2 rows - 1, 2 columns - 1) entries,
//   gram[(i, j), (k, l)] = differences[k - i + rows - 1][l - j + columns - 1] + sums[k + i][l + j].
// Both kernels touch only the upper triangle.
#pragma once

#include "core/threads.hpp"
#include "core/view.hpp"

namespace msso {

// Calls `work(entries, differences, sums, count)` on each run of one matrix row that lies along a table row.
template <class Entry, class Table, class Work>
void for_each_run(Matrix<Entry> matrix, Matrix<Table> differences, Matrix<Table> sums, int threads,
                  const Work& work) {
  const Index rows = (sums.shape[0] + 1) / 2, columns = (sums.shape[1] + 1) / 2;
  require_shape(differences, 2 * rows - 1, 2 * columns - 1);
  require_shape(sums, 2 * rows - 1, 2 * columns - 1);
  require_shape(matrix, rows * columns, rows * columns);
  parallel_for(rows, threads, [=](Index i) {
    constexpr Index kAhead = 4;
    const Entry* end = matrix.data + matrix.size();
    for (Index j = 0; j < columns; ++j) {
      Entry* entries = &matrix[i * columns + j][i * columns];
      for (Index k = i; k < rows; ++k, entries += columns) {
        // Fetches the run that comes kAhead later, as the hardware stops at each page and at each row's end.
        const Index ahead = (kAhead + (k + kAhead < rows ? 0 : i)) * columns, skip = k == i ? j : 0;
        if (ahead + columns <= end - entries) {
          for (Index l = 0; l < columns; l += 64 / sizeof(Entry)) __builtin_prefetch(entries + ahead + l);
        }
        work(entries + skip, &differences[k - i + rows - 1][columns - 1 - j + skip], &sums[k + i][j + skip],
             columns - skip);
      }
    }
  });
}

template <class R>
void lifted_gram(Matrix<const double> differences, Matrix<const double> sums, Matrix<R> gram, int threads) {
  for_each_run(gram, differences, sums, threads,
               [](R* entries, const double* a, const double* b, Index count) {
#pragma omp simd
                 for (Index l = 0; l < count; ++l) entries[l] = R(a[l] + b[l]);
               });
}

// The adjoint: adds each entry to the two table entries that it would have been read from.
template <class R>
void lifted_sums(Matrix<const R> matrix, Matrix<double> differences, Matrix<double> sums) {
  for_each_run(matrix, differences, sums, 1, [](const R* entries, double* a, double* b, Index count) {
#pragma omp simd
    for (Index l = 0; l < count; ++l) {
      a[l] += entries[l];
      b[l] += entries[l];
    }
  });
}

}  // namespace msso
