// Coordinate descent on 1/2 |residual|^2 + lam sum_n |rows[n]|. Each keeps residual == data - blocks rows.
#pragma once

#include <algorithm>
#include <vector>

#include "core/blas.hpp"
#include "core/interrupt.hpp"
#include "core/level2.hpp"

namespace msso {

// The root of an increasing, concave function that lies above `floor`. From anywhere, a Newton step lands
// left of the root, and later steps climb to it. `newton_step(t)` returns -f(t) / f'(t).
template <class Step>
double concave_root(double guess, double floor, Step newton_step) {
  double t = std::max(guess, floor);
  for (int i = 0; i < 100; ++i) {
    const double next = std::max(t + newton_step(t), floor);
    if (!(std::abs(next - t) > 1e-8 * next)) return next;
    t = next;
  }
  return t;
}

// The length of the best row, given its pull's length, and the energy of that along each eigenvector of its
// Gram matrix. The eigenvalues ascend.
inline double best_length(const double* values, const double* squares, Index width, double lam, double pull,
                          double guess) {
  return concave_root(guess, (pull - lam) / values[width - 1], [&](double length) {
    double total = 0, slope = 0;
#pragma omp simd reduction(+ : total, slope)
    for (Index i = 0; i < width; ++i) {
      const double inverse = 1 / (values[i] * length + lam), term = squares[i] * inverse * inverse;
      total += term, slope += term * values[i] * inverse;
    }
    return total * (std::sqrt(total) - 1) / slope;
  });
}

// The best value of one entry, whose column has the energy g and the pull v. Its magnitude t solves
// g t + lam t / sqrt(t^2 + rest) = |v|, where `rest` is the energy of the rest of its row.
template <class T>
T best_entry(T v, double g, double rest, double lam, T old) {
  const double size = std::sqrt(squared(v));
  if (!(g > 0 && size > 0)) return 0;
  double t = std::max(size - lam, 0.0) / g;
  if (rest > 0) {
    t = concave_root(std::sqrt(squared(old)), std::max(t, size / (g + lam / std::sqrt(rest))), [&](double x) {
      const double inverse = 1 / (x * x + rest), shrink = lam * std::sqrt(inverse);
      return (size - (g + shrink) * x) / (g + shrink * rest * inverse);
    });
  }
  return v * (t / size);
}

// Passes over the rows. `rule(n, pull, next)` gets pull = C^H (residual + C row), known to be longer than
// lam, and returns whether it wrote a new row. A row with a shorter pull becomes zero.
template <class T, class Rule>
void visit_rows(Cube<const T> blocks, Cube<const T> grams, double lam, Matrix<T> rows, Vector<T> residual,
                Rule rule) {
  const auto [count, width, length] = blocks.shape;
  require_shape(grams, count, width, width);
  require_shape(rows, count, width);
  require_shape(residual, length);
  std::vector<T> pull(width), next(width), fall(width);
  for (Index n = 0; n < count; ++n) {
    if (n % 64 == 63) check_interrupt();
    T* row = rows[n].data;
    dot_rows(blocks[n], residual.data, pull.data());
    for (Index p = 0; p < width; ++p) {
      if (row[p] == T(0)) continue;
      for (Index q = 0; q < width; ++q) pull[q] += conjugate(grams[n][p][q]) * row[p];
    }
    if (energy(pull.data(), width) <= lam * lam) {
      std::fill(next.begin(), next.end(), T(0));
    } else if (!rule(n, pull.data(), next.data())) {
      continue;
    }
    for (Index p = 0; p < width; ++p) fall[p] = row[p] - next[p], row[p] = next[p];
    add_rows(fall.data(), blocks[n], residual.data);
  }
}

// RBRS: minimises over each row in turn. The new row has parts b_i t / (values_i t + lam) along the
// eigenvectors of grams[n], where t is its length. Most blocks never need those, so they are found on first
// use, and kept: values[n], ascending and all zero until then, and the rows of vectors[n].
template <class T>
void sweep_rows(Cube<const T> blocks, Cube<const T> grams, Matrix<double> values, Cube<T> vectors, double lam,
                Matrix<T> rows, Vector<T> residual) {
  const Index count = blocks.shape[0], width = blocks.shape[1];
  require_shape(values, count, width);
  require_shape(vectors, count, width, width);
  std::vector<T> parts(width);
  std::vector<double> squares(width);
  visit_rows(blocks, grams, lam, rows, residual, [&](Index n, const T* pull, T* next) {
    double* value = values[n].data;
    if (value[width - 1] == 0) {
      blas::eigenvectors<T>(grams[n], values[n], vectors[n]);
      for (Index i = 0; i < width; ++i) value[i] = std::max(value[i], 0.0);
    }
    for (Index i = 0; i < width; ++i) {
      parts[i] = dot(vectors[n][i].data, pull, width);
      squares[i] = squared(parts[i]);
    }
    const double t = best_length(value, squares.data(), width, lam, std::sqrt(energy(pull, width)),
                                 std::sqrt(energy(rows[n].data, width)));
    std::fill_n(next, width, T(0));
    for (Index i = 0; i < width; ++i) {
      add_scaled(parts[i] * (t / (value[i] * t + lam)), vectors[n][i].data, next, width);
    }
    return true;
  });
}

// Zeroes each row that is best at zero, and moves each zero row that is not along its pull. Steps on single
// entries can do neither, and reweighting never leaves zero.
template <class T>
void gate_rows(Cube<const T> blocks, Cube<const T> grams, double lam, Matrix<T> rows, Vector<T> residual) {
  const Index width = blocks.shape[1];
  visit_rows(blocks, grams, lam, rows, residual, [&](Index n, const T* pull, T* next) {
    if (energy(rows[n].data, width) > 0) return false;
    double curvature = 0;
    for (Index p = 0; p < width; ++p) {
      for (Index q = 0; q < width; ++q) curvature += std::real(conjugate(pull[p]) * grams[n][p][q] * pull[q]);
    }
    const double norm = std::sqrt(energy(pull, width));
    for (Index p = 0; p < width; ++p) next[p] = pull[p] * (norm * (norm - lam) / curvature);
    return true;
  });
}

// CBCS: gates the rows, then minimises over each entry of the others, one system after another.
template <class T>
void sweep_columns(Cube<const T> blocks, Cube<const T> grams, double lam, Matrix<T> rows,
                   Vector<T> residual) {
  gate_rows(blocks, grams, lam, rows, residual);
  const auto [count, width, length] = blocks.shape;
  std::vector<Index> active;
  active.reserve(count);
  for (Index n = 0; n < count; ++n) {
    if (energy(rows[n].data, width) > 0) active.push_back(n);
  }
  for (Index p = 0; p < width; ++p) {
    if (blocks.size() > 1 << 20) check_interrupt();
    for (const Index n : active) {
      const T old = rows[n][p];
      const double g = std::real(grams[n][p][p]);
      double rest = 0;
      for (Index q = 0; q < width; ++q) rest += q == p ? 0 : squared(rows[n][q]);
      if (rest == 0 && old == T(0)) continue;
      const T v = dot(blocks[n][p].data, residual.data, length) + g * old;
      const T next = best_entry(v, g, rest, lam, old);
      add_scaled(old - next, blocks[n][p].data, residual.data, length);
      rows[n][p] = next;
    }
  }
}

}  // namespace msso
