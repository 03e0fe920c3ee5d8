// The scalar equations behind the shrinkage of a group, and of one of its entries.
#pragma once

#include <algorithm>

#include "core/level1.hpp"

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

// The length of a group's best weights, given that of its correlation, and the energy of that along each
// eigenvector of its Gram matrix. The eigenvalues ascend.
inline double best_length(const double* values, const double* squares, Index width, double lam,
                          double correlation, double guess) {
  return concave_root(guess, (correlation - lam) / values[width - 1], [&](double length) {
    double total = 0, slope = 0;
#pragma omp simd reduction(+ : total, slope)
    for (Index i = 0; i < width; ++i) {
      const double inverse = 1 / (values[i] * length + lam), term = squares[i] * inverse * inverse;
      total += term;
      slope += term * values[i] * inverse;
    }
    return total * (std::sqrt(total) - 1) / slope;
  });
}

// The best value of one entry, whose column has the energy g and the correlation v. Its magnitude t solves
// g t + lam t / sqrt(t^2 + rest) = |v|, where `rest` is the energy of the rest of its group.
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

}  // namespace msso
