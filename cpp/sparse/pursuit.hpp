// The recursive projection updates of least-squares matching pursuit.
#pragma once

#include <cstdint>
#include <numeric>
#include <vector>

#include "core/blas.hpp"
#include "core/level1.hpp"

namespace msso {

// A column is dependent once projection leaves less than this share of its energy.
inline constexpr double kDependentColumn = 1e-22;
// The same for a downdated Gram matrix, whose entries are only good to rounding of their first values.
inline constexpr double kDependentPivot = 1e-13;

// Takes the span of `basis` out of the rows of `vectors`; `along` receives their coordinates in it.
template <class T>
void project_off(Matrix<const T> basis, Matrix<T> vectors, Matrix<T> along) {
  blas::multiply<T>(1, vectors, basis, blas::Op::adjoint, 0, along);
  blas::multiply<T>(-1, along, basis, blas::Op::plain, 1, vectors);
}

// Appends the independent part of `columns` to the first `rank` orthonormal rows of `basis`, and returns how
// many rows that added. New row i comes from columns[pivots[i]]. Keeps columns == coordinates basis.
template <class T>
Index extend_basis(Matrix<T> basis, Index rank, Matrix<const T> columns, Matrix<T> coordinates,
                   Vector<std::int64_t> pivots) {
  const auto [width, length] = columns.shape;
  require(0 <= rank && rank <= basis.shape[0] && basis.shape[1] == length, "the basis does not fit");
  require_shape(coordinates, width, basis.shape[0]);
  require_shape(pivots, width);
  std::vector<T> rest_store(columns.data, columns.data + columns.size()), along(width * rank);
  std::vector<double> whole(width);
  const Matrix<T> rest{rest_store.data(), {width, length}};
  project_off<T>(basis.range(0, rank), rest, {along.data(), {width, rank}});
  std::fill_n(coordinates.data, coordinates.size(), T(0));
  for (Index p = 0; p < width; ++p) {
    whole[p] = energy(columns[p].data, length);
    std::copy_n(along.data() + p * rank, rank, coordinates[p].data);
  }

  Index added = 0;
  for (; added < std::min(width, basis.shape[0] - rank); ++added) {
    Index pivot = -1;
    double best = kDependentColumn;
    for (Index p = 0; p < width; ++p) {
      const double share = whole[p] > 0 ? energy(rest[p].data, length) / whole[p] : 0;
      if (share > best * (1 + 1e-9)) best = share, pivot = p;
    }
    if (pivot < 0) break;
    T* unit = basis[rank + added].data;
    std::copy_n(rest[pivot].data, length, unit);
    scale(1 / std::sqrt(energy(unit, length)), unit, length);
    for (Index p = 0; p < width; ++p) {
      if (whole[p] == 0) continue;
      coordinates[p][rank + added] = dot(unit, rest[p].data, length);
      add_scaled(-coordinates[p][rank + added], unit, rest[p].data, length);
    }
    pivots[added] = pivot;
    whole[pivot] = 0;
  }

  // Normalising a small remainder magnifies what rounding left of the old basis, so go over it again.
  const Matrix<T> fresh = basis.range(rank, added);
  project_off<T>(basis.range(0, rank), fresh, {along.data(), {added, rank}});
  for (Index i = 0; i < added; ++i) {
    T* unit = fresh[i].data;
    for (Index j = 0; j < i; ++j) add_scaled(-dot(fresh[j].data, unit, length), fresh[j].data, unit, length);
    scale(1 / std::sqrt(energy(unit, length)), unit, length);
  }
  return added;
}

// Projects every block off (sign = -1) or back onto (sign = 1) orthonormal vectors Q, given the overlaps
// Q^H C_n, stored (P, vectors, N), and the coefficients Q^H data.
template <class T>
void project_blocks(Cube<T> grams, Matrix<T> correlations, Cube<const T> overlaps,
                    Vector<const T> coefficients, double sign) {
  const auto [width, vectors, count] = overlaps.shape;
  require_shape(grams, count, width, width);
  require_shape(correlations, count, width);
  require_shape(coefficients, vectors);
  std::vector<T> local_store(vectors * width);
  const Matrix<T> local{local_store.data(), {vectors, width}};
  for (Index n = 0; n < count; ++n) {
    for (Index p = 0; p < width; ++p) {
      for (Index j = 0; j < vectors; ++j) local[j][p] = overlaps[p][j][n];
    }
    for (Index j = 0; j < vectors; ++j) {
      for (Index p = 0; p < width; ++p) {
        const T factor = sign * conjugate(local[j][p]);
        add_scaled(factor, local[j].data, grams[n][p].data, width);
        correlations[n][p] += factor * coefficients[j];
      }
    }
  }
}

// gains[n] = c^H pinv(G) c, by Cholesky with pivoting. `energies` holds the diagonals of G before projection.
template <class T>
void block_gains(Cube<const T> grams, Matrix<const T> correlations, Matrix<const double> energies,
                 Vector<double> gains) {
  const auto [count, width] = correlations.shape;
  require_shape(grams, count, width, width);
  require_shape(energies, count, width);
  require_shape(gains, count);
  std::vector<T> gram(width * width), correlation(width);
  std::vector<double> inverse(width);
  std::vector<Index> left(width);
  for (Index n = 0; n < count; ++n) {
    std::copy_n(grams[n].data, width * width, gram.data());
    std::copy_n(correlations[n].data, width, correlation.data());
    for (Index p = 0; p < width; ++p) inverse[p] = energies[n][p] > 0 ? 1 / energies[n][p] : 0;
    std::iota(left.begin(), left.end(), 0);
    gains[n] = 0;
    for (Index remaining = width; remaining > 0;) {
      Index place = 0;
      double best = 0;
      for (Index i = 0; i < remaining; ++i) {
        const double share = std::real(gram[left[i] * (width + 1)]) * inverse[left[i]];
        place = share > best ? i : place;
        best = std::max(best, share);
      }
      if (best <= kDependentPivot) break;
      const Index pivot = left[place];
      left[place] = left[--remaining];
      const T* row = &gram[pivot * width];
      const double reciprocal = 1 / std::real(row[pivot]);
      gains[n] += squared(correlation[pivot]) * reciprocal;
      for (Index i = 0; i < remaining; ++i) {
        const T factor = -conjugate(row[left[i]]) * reciprocal;
        add_scaled(factor, row, &gram[left[i] * width], width);
        correlation[left[i]] += factor * correlation[pivot];
      }
    }
  }
}

}  // namespace msso
