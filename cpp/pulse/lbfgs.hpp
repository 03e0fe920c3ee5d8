// Limited-memory BFGS with a backtracking line search.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "core/interrupt.hpp"
#include "core/level1.hpp"

namespace msso {

// Why a descent ended, the best reason first.
enum Stop : int { kConverged, kOutOfSteps, kLineSearchFailed, kNotFinite };

// Minimises cost(x, gradient) from x, for at most `steps` steps, of which it remembers `memory`. It has
// converged when the quadratic model promises less than `tolerance` of the cost, or less than rounding hides.
// Returns the cost.
template <class R, class Cost>
std::pair<R, Stop> minimise(Cost& cost, R* x, Index unknowns, Index steps, Index memory, R tolerance) {
  constexpr int kMostTries = 12;
  constexpr R kRounding = std::numeric_limits<R>::epsilon();
  const Index packs = (unknowns + kLanes<R> - 1) / kLanes<R>, size = packs * kLanes<R>;  // padded with zeros
  std::vector<Slot<R>> store((2 * memory + 4) * packs);
  const Matrix<R> rows{reinterpret_cast<R*>(store.data()), {2 * memory + 4, size}};
  const Matrix<R> moves = rows.range(0, memory), changes = rows.range(memory, memory);
  R *gradient = rows[2 * memory].data, *next_gradient = gradient + size;
  R *direction = gradient + 2 * size, *trial = gradient + 3 * size;
  std::vector<R> inverse_curvature(memory), alpha(memory);
  R length_scale = R(0.5);
  Index pairs = 0;

  R value = cost(x, gradient);
  if (!std::isfinite(value)) return {value, kNotFinite};
  for (Index step = 0; step < steps; ++step) {
    if (step % 8 == 7) check_interrupt();
    for (Index i = 0; i < size; ++i) direction[i] = -gradient[i];
    const Index kept = std::min(pairs, memory), newest = (pairs + memory - 1) % memory;
    const auto slot = [&](Index age) { return newest - age + (age > newest ? memory : 0); };
    for (Index age = 0; age < kept; ++age) {
      const Index j = slot(age);
      alpha[j] = inverse_curvature[j] * dot(moves[j].data, direction, size);
      add_scaled(-alpha[j], changes[j].data, direction, size);
    }
    scale(length_scale, direction, size);
    for (Index age = kept - 1; age >= 0; --age) {
      const Index j = slot(age);
      const R beta = inverse_curvature[j] * dot(changes[j].data, direction, size);
      add_scaled(alpha[j] - beta, moves[j].data, direction, size);
    }
    const R slope = dot(gradient, direction, size);
    if (!std::isfinite(slope)) return {value, kNotFinite};
    if (-slope <= tolerance * value) return {value, kConverged};

    R length = 1;
    R next_value;
    for (int tries = 0;; ++tries) {
      if (tries == kMostTries) {
        const bool hidden = -slope <= std::sqrt(kRounding) * value + kRounding;
        return {value, hidden ? kConverged : kLineSearchFailed};
      }
      for (Index i = 0; i < unknowns; ++i) trial[i] = x[i] + length * direction[i];
      next_value = cost(trial, next_gradient);
      if (next_value < value + R(1e-4) * length * slope) break;
      const R parabola = -slope * length / (2 * (next_value - value - slope * length));
      length *= parabola > R(0.1) ? std::min(parabola, R(0.5)) : R(0.1);
    }

    for (Index i = 0; i < size; ++i) gradient[i] = next_gradient[i] - gradient[i];
    const R curvature = length * dot(direction, gradient, size), change = energy(gradient, size);
    if (curvature > R(1e-6) * -slope * length && change > std::numeric_limits<R>::min()) {
      const Index j = pairs++ % memory;
      for (Index i = 0; i < size; ++i) {
        moves[j][i] = length * direction[i];
        changes[j][i] = gradient[i];
      }
      inverse_curvature[j] = 1 / curvature;
      length_scale = curvature / change;
    } else {
      pairs = 0;  // the cost bends down here, so the stored model is wrong
      length_scale *= 2 * length;
    }
    std::swap(gradient, next_gradient);
    std::copy_n(trial, unknowns, x);
    value = next_value;
  }
  return {value, kOutOfSteps};
}

}  // namespace msso
