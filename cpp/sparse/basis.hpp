// An orthonormal basis of the chosen blocks, and the least-squares fit on them.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "core/blas.hpp"
#include "core/level1.hpp"
#include "sparse/blocks.hpp"

namespace msso {

// A column is dependent once projection leaves less than this share of its energy.
inline constexpr double kDependentColumn = 1e-22;

// Takes the span of `basis` out of the rows of `vectors`; `along` receives their coordinates in it.
template <class T>
void project_off(Matrix<const T> basis, Matrix<T> vectors, Matrix<T> along) {
  if (basis.shape[0] == 0) return;
  blas::multiply<T>(1, vectors, basis, blas::Op::adjoint, 0, along);
  blas::multiply<T>(-1, along, basis, blas::Op::plain, 1, vectors);
}

// One pass of Gram-Schmidt over the rows.
template <class T>
void orthonormalise(Matrix<T> rows) {
  const auto [count, length] = rows.shape;
  for (Index i = 0; i < count; ++i) {
    T* unit = rows[i].data;
    for (Index j = 0; j < i; ++j) add_scaled(-dot(rows[j].data, unit, length), rows[j].data, unit, length);
    scale(1 / std::sqrt(energy(unit, length)), unit, length);
  }
}

// Fits minimise |data - blocks rows|^2 + ridge |rows|^2.
template <class T>
struct SparseProblem {
  Systems<T> systems;
  std::vector<T> data;
  double ridge;
};

// Orthonormal vectors, as rows, and the data's coefficients along them.
template <class T>
struct Span {
  Owned<T, 2> vectors;
  Owned<T, 1> coefficients;
};

// The QR factorisation of a growing list of blocks. Keeps chosen columns == coordinates vectors.
//
// A ridge lengthens every column: the block in place i has sqrt(ridge) I in rows of its own, after the M of
// the data. A candidate is zero in the rows of all chosen blocks, so its overlaps need only the first M.
template <class T>
class Basis {
 public:
  Basis(std::shared_ptr<const SparseProblem<T>> problem, Index capacity)
      : problem_(std::move(problem)),
        width_(problem_->systems.width),
        length_(problem_->systems.length + (problem_->ridge > 0 ? capacity * width_ : 0)),
        coordinates_(capacity * width_, std::min(length_, capacity * width_)),
        residual_(problem_->data) {
    residual_.resize(length_);
  }

  const auto& problem() const { return problem_; }
  const std::vector<std::int64_t>& support() const { return support_; }
  Index rank() const { return ranks_.back(); }
  Matrix<const T> vectors() const { return {vectors_.data(), {rank(), length_}}; }
  Vector<const T> coefficients() const { return {coefficients_.data(), {rank()}}; }
  const T* residual() const { return residual_.data(); }

  // The root of the cost, ridge included.
  double residual_norm() const { return std::sqrt(energy(residual(), length_)); }

  void add(std::int64_t block) {
    const Index first = Index(support_.size()) * width_, rows = problem_->systems.length, old = rank();
    require(first < coordinates_.shape[0], "the basis is full");
    Owned<T, 2> columns(width_, length_);
    problem_->systems.gather({&block, {1}}, {columns.data, {1, width_, rows}});
    for (Index p = width_ - 1; p >= 0 && length_ > rows; --p) {  // spreads them to their full length
      std::memmove(columns[p].data, columns.data + p * rows, rows * sizeof(T));
      std::fill_n(&columns[p][rows], length_ - rows, T(0));
      columns[p][rows + first + p] = std::sqrt(problem_->ridge);
    }
    extend(columns, first);
    support_.push_back(block);
    ranks_.push_back(sources_.size());
    for (Index i = old; i < rank(); ++i) {
      coefficients_.push_back(dot(vectors()[i].data, residual(), length_));
      add_scaled(-coefficients_[i], vectors()[i].data, residual_.data(), length_);
    }
  }

  // Takes out the block in the given place.
  void remove(Index place) {
    require_place(place);
    const std::vector later(support_.begin() + place + 1, support_.end());
    for (Index i = ranks_[place]; i < rank(); ++i) {
      add_scaled(coefficients_[i], vectors()[i].data, residual_.data(), length_);
    }
    support_.resize(place);
    ranks_.resize(place + 1);
    sources_.resize(rank());
    coefficients_.resize(rank());
    for (const auto block : later) add(block);
  }

  // The part of the span that is orthogonal to the independent columns of all blocks but the one in `place`.
  Span<T> own_span(Index place) const {
    require_place(place);
    const Index first = ranks_[place], width = ranks_[place + 1] - first, tail = rank() - first;
    const Owned<T, 2> directions(width, tail);  // columns of the inverse of the triangle
    for (Index c = 0; c < width; ++c) {
      for (Index i = c; i < tail; ++i) {
        const T* row = &coordinates_[sources_[first + i]][first];
        directions[c][i] = (T(i == c) - dot(row, directions[c].data, i)) / std::real(row[i]);
      }
    }
    orthonormalise(directions);
    orthonormalise(directions);
    Span<T> span{Owned<T, 2>(width, length_), Owned<T, 1>(width)};
    blas::multiply<T>(1, directions, vectors().range(first, tail), blas::Op::plain, 0, span.vectors);
    for (Index c = 0; c < width; ++c)
      span.coefficients[c] = dot(directions[c].data, &coefficients_[first], tail);
    return span;
  }

  // Writes the least-squares weights, of least norm where there is a choice, into their columns of `weights`.
  // Returns the norm of their residual, without the ridge.
  double fit(Matrix<T> weights) const {
    const auto& [systems, data, ridge] = *problem_;
    require_shape(weights, width_, systems.count);
    const Index count = support_.size() * width_;
    const std::vector<T> flat = solution();
    for (Index i = 0; i < count; ++i) weights[i % width_][support_[i / width_]] = flat[i];
    const double size = energy(flat.data(), count) * energy(coordinates_.data, count * coordinates_.shape[1]);
    if (size <= 1e12 * energy(data.data(), systems.length))
      return std::sqrt(energy(residual(), systems.length));

    // The weights are so large that their rounding shows in the fit.
    std::vector<T> rest = data;
    const Owned<T, 3> block(1, width_, systems.length);
    for (Index i = 0; i < count; ++i) {
      if (i % width_ == 0) systems.gather({&support_[i / width_], {1}}, block);
      add_scaled(-flat[i], block[0][i % width_].data, rest.data(), systems.length);
    }
    return std::sqrt(energy(rest.data(), systems.length));
  }

 private:
  void require_place(Index place) const {
    require(0 <= place && place < Index(support_.size()), "no such place");
  }

  // Appends the independent part of `rest`, the chosen columns from `first` on, by Gram-Schmidt with
  // pivoting.
  void extend(Matrix<T> rest, Index first) {
    const Index old = rank(), most = coordinates_.shape[1];
    const Matrix<T> coordinates = coordinates_.range(first, width_);
    const Owned<T, 2> along(width_, old);
    std::vector<double> whole(width_);
    for (Index p = 0; p < width_; ++p) whole[p] = energy(rest[p].data, length_);
    project_off<T>(vectors(), rest, along);
    std::fill_n(coordinates.data, coordinates.size(), T(0));
    for (Index p = 0; p < width_; ++p) std::copy_n(along[p].data, old, coordinates[p].data);

    vectors_.reserve(most * length_);
    vectors_.resize(old * length_);
    for (Index next = old; next < std::min(old + width_, most); ++next) {
      Index pivot = -1;
      double best = kDependentColumn;
      for (Index p = 0; p < width_; ++p) {
        const double share = whole[p] > 0 ? energy(rest[p].data, length_) / whole[p] : 0;
        if (share > best * (1 + 1e-9)) {
          best = share;
          pivot = p;
        }
      }
      if (pivot < 0) break;
      vectors_.insert(vectors_.end(), rest[pivot].data, rest[pivot].data + length_);
      T* unit = &vectors_[next * length_];
      scale(1 / std::sqrt(best * whole[pivot]), unit, length_);
      for (Index p = 0; p < width_; ++p) {
        if (whole[p] == 0) continue;
        coordinates[p][next] = dot(unit, rest[p].data, length_);
        add_scaled(-coordinates[p][next], unit, rest[p].data, length_);
      }
      sources_.push_back(first + pivot);
      whole[pivot] = 0;
    }

    // Normalising a small remainder magnifies what rounding left of the old basis, so go over it again.
    const Index added = Index(sources_.size()) - old;
    const Matrix<T> fresh{vectors_.data() + old * length_, {added, length_}};
    project_off<T>(vectors(), fresh, along.range(0, added));
    orthonormalise(fresh);
  }

  // The weight of each chosen column.
  std::vector<T> solution() const {
    const Index count = support_.size() * width_;
    std::vector<Index> used;
    for (Index i = 0; i < count; ++i) {
      if (energy(coordinates_[i].data, rank()) > 0) used.push_back(i);
    }
    std::vector<T> flat(count), goal = coefficients_;
    if (Index(used.size()) == rank()) {
      for (Index i = rank() - 1; i >= 0; --i) {
        const T* row = coordinates_[sources_[i]].data;
        flat[sources_[i]] = goal[i] / std::real(row[i]);
        add_scaled(-flat[sources_[i]], row, goal.data(), i);
      }
      return flat;
    }
    const Owned<T, 2> matrix(used.size(), rank());
    for (Index i = 0; i < matrix.shape[0]; ++i)
      std::copy_n(coordinates_[used[i]].data, rank(), matrix[i].data);
    goal.resize(used.size());
    blas::solve_least_norm(matrix, goal.data());
    for (Index i = 0; i < matrix.shape[0]; ++i) flat[used[i]] = goal[i];
    return flat;
  }

  std::shared_ptr<const SparseProblem<T>> problem_;
  Index width_, length_;
  Owned<T, 2> coordinates_;  // of each chosen column
  std::vector<T> residual_, vectors_, coefficients_;
  std::vector<std::int64_t> support_;
  std::vector<Index> ranks_{0};  // before each block, and after the last
  std::vector<Index> sources_;   // the chosen column behind each vector
};

}  // namespace msso
