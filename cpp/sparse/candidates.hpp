// How much each block would lower the residual.
#pragma once

#include <numeric>
#include <utility>
#include <vector>

#include "core/interrupt.hpp"
#include "sparse/basis.hpp"

namespace msso {

// A downdated Gram matrix is only good to rounding of its first values, so a pivot below this share is
// dependent.
inline constexpr double kDependentPivot = 1e-13;

// Solves G x = c for one semidefinite G after another, by elimination with pivoting.
template <class T>
class GramSolver {
 public:
  explicit GramSolver(Index width) : width_(width), gram_(width, width), rest_(width), order_(width) {}

  // Eliminates, and returns c^H pinv(G) c. `inverse` has the reciprocals of G's diagonal before projection.
  double gain(const T* gram, const T* correlation, const double* inverse) {
    std::copy_n(gram, gram_.size(), gram_.data);
    std::copy_n(correlation, width_, rest_.data);
    std::iota(order_.data, order_.data + width_, 0);
    double total = 0;
    for (left_ = width_; left_ > 0;) {
      Index place = 0;
      double best = 0;
      for (Index i = 0; i < left_; ++i) {
        const double share = std::real(gram_[order_[i]][order_[i]]) * inverse[order_[i]];
        place = share > best ? i : place;
        best = std::max(best, share);
      }
      if (best <= kDependentPivot) break;
      const Index pivot = order_[place];
      std::swap(order_[place], order_[--left_]);
      const T* row = gram_[pivot].data;
      const double reciprocal = 1 / std::real(row[pivot]);
      total += squared(rest_[pivot]) * reciprocal;
      for (Index i = 0; i < left_; ++i) {
        const T factor = -conjugate(row[order_[i]]) * reciprocal;
        add_scaled(factor, row, gram_[order_[i]].data, width_);
        rest_[order_[i]] += factor * rest_[pivot];
      }
    }
    return total;
  }

  // The x of the last elimination, which is zero at dependent columns.
  Owned<T, 2> solution() const {
    Owned<T, 2> x(1, width_);
    for (Index i = left_; i < width_; ++i) {
      const Index pivot = order_[i];
      T rest = rest_[pivot];
      for (Index j = left_; j < i; ++j) rest -= gram_[pivot][order_[j]] * x[0][order_[j]];
      x[0][pivot] = rest / std::real(gram_[pivot][pivot]);
    }
    return x;
  }

 private:
  Index width_, left_ = 0;
  Owned<T, 2> gram_;
  Owned<T, 1> rest_;
  Owned<Index, 1> order_;  // the columns that are left, then the pivots from the last to the first
};

// The Gram matrix G and correlation c of every block, whose gain is c^H pinv(G) c.
template <class T>
class Candidates {
 public:
  explicit Candidates(const Basis<T>& basis)
      : problem_(basis.problem()),
        count_(problem_->systems.count),
        width_(problem_->systems.width),
        length_(problem_->systems.length),
        grams_(count_, width_, width_),
        correlations_(count_, width_),
        inverses_(count_, width_) {
    problem_->systems.grams(grams_);
    for (Index n = 0; n < count_; ++n) {
      for (Index p = 0; p < width_; ++p) {
        grams_[n][p][p] += problem_->ridge;
        const double diagonal = std::real(grams_[n][p][p]);
        inverses_[n][p] = diagonal > 0 ? 1 / diagonal : 0;
      }
    }
    add_correlations(1, problem_->data.data());
  }

  // The dimension of the span that the blocks are projected off.
  Index rank() const { return rank_; }

  // The block of largest gain, and that gain. Of blocks that tie but for rounding, the first.
  std::pair<Index, double> best(const std::vector<Index>& excluded) const {
    std::vector<double> gains(count_);
    GramSolver<T> solver(width_);
    for (Index n = 0; n < count_; ++n)
      gains[n] = solver.gain(grams_[n].data, correlations_[n].data, inverses_[n].data);
    for (const Index n : excluded) gains.at(n) = 0;
    const double enough = *std::max_element(gains.begin(), gains.end()) * (1 - 1e-11);
    Index block = 0;
    while (gains[block] < enough) ++block;
    return {block, gains[block]};
  }

  // LSMP: projects the blocks and the data off the vectors that `basis` has gained since the last call.
  void project(const Basis<T>& basis) {
    require(basis.problem() == problem_ && rank_ <= basis.rank(), "that is another basis");
    const Index fresh = basis.rank() - rank_;
    update(basis.vectors().range(rank_, fresh), basis.coefficients().range(rank_, fresh), -1);
  }

  // Undoes the projection for what only the block in `place` spans. Returns the energy that the fit loses.
  double release(const Basis<T>& basis, Index place) {
    require(basis.problem() == problem_ && rank_ == basis.rank(), "that is another basis");
    const Span<T> span = basis.own_span(place);
    update(span.vectors, span.coefficients, 1);
    return energy(span.coefficients.data, span.coefficients.size());
  }

  // OMP: correlates the blocks, as they are, with the residual of `basis`.
  void correlate(const Basis<T>& basis) {
    require(basis.problem() == problem_, "that is another basis");
    std::fill_n(correlations_.data, correlations_.size(), T(0));
    add_correlations(1, basis.residual());
  }

  // MP: takes the best fit by one block out of the data.
  void subtract(std::int64_t block) {
    require(0 <= block && block < count_, "no such block");
    GramSolver<T> solver(width_);
    solver.gain(grams_[block].data, correlations_[block].data, inverses_[block].data);
    const Owned<T, 2> step = solver.solution(), columns(width_, length_), fit(1, length_);
    problem_->systems.gather({&block, {1}}, {columns.data, {1, width_, length_}});
    blas::multiply<T>(1, step, columns, blas::Op::plain, 0, fit);
    add_correlations(-1, fit.data);
    add_scaled(T(-problem_->ridge), step.data, correlations_[block].data, width_);
  }

 private:
  // Q^H C_n for the first M entries of the rows Q of `vectors`, stored (P, vectors, N).
  Owned<T, 3> overlaps(Matrix<const T> vectors) const {
    const Owned<T, 2> conjugates(vectors.shape[0], length_);
    for (Index j = 0; j < vectors.shape[0]; ++j) {
      for (Index m = 0; m < length_; ++m) conjugates[j][m] = conjugate(vectors[j][m]);
    }
    Owned<T, 3> products(width_, vectors.shape[0], count_);
    problem_->systems.multiply(conjugates, products);
    return products;
  }

  void add_correlations(double sign, const T* vector) {
    const Owned<T, 3> products = overlaps({vector, {1, length_}});
    for (Index n = 0; n < count_; ++n) {
      for (Index p = 0; p < width_; ++p) correlations_[n][p] += sign * conjugate(products[p][0][n]);
    }
  }

  // Projects every block off (sign = -1) or back onto (sign = 1) orthonormal vectors.
  void update(Matrix<const T> vectors, Vector<const T> coefficients, double sign) {
    const Index total = vectors.shape[0], step = std::max<Index>(width_, 32);
    for (Index first = 0; first < total; first += step) {
      check_interrupt();
      const Index part = std::min(step, total - first);
      const Owned<T, 3> products = overlaps(vectors.range(first, part));
      const Owned<T, 2> local(part, width_);
      for (Index n = 0; n < count_; ++n) {
        for (Index p = 0; p < width_; ++p) {
          for (Index j = 0; j < part; ++j) local[j][p] = products[p][j][n];
        }
        for (Index j = 0; j < part; ++j) {
          for (Index p = 0; p < width_; ++p) {
            const T factor = sign * conjugate(local[j][p]);
            add_scaled(factor, local[j].data, grams_[n][p].data, width_);
            correlations_[n][p] += factor * coefficients[first + j];
          }
        }
      }
    }
    rank_ -= Index(sign) * total;
  }

  std::shared_ptr<const SparseProblem<T>> problem_;
  Index count_, width_, length_, rank_ = 0;
  Owned<T, 3> grams_;
  Owned<T, 2> correlations_;
  Owned<double, 2> inverses_;  // of the diagonals before projection
};

}  // namespace msso
