// The costs of a spokes pulse, and local descent on the weights and positions of many candidate pulses.
#pragma once

#include <tuple>

#include "pulse/equal_amplitudes.hpp"
#include "pulse/lbfgs.hpp"
#include "pulse/limits.hpp"
#include "pulse/rotation_cost.hpp"
#include "pulse/spokes_cost.hpp"

namespace msso {

// The most steps, how many of them L-BFGS remembers, its tolerance, whether the positions move, and whether
// all channels of a spoke have one amplitude.
using Effort = std::tuple<Index, Index, double, bool, bool>;

template <class R, class Cost>
double evaluate(Cost cost, Matrix<const R> spokes, Matrix<R> gradient) {
  require_shape(spokes, cost.size() / cost.width(), cost.width());
  require_shape(gradient, spokes.shape[0], spokes.shape[1]);
  return cost(spokes.data, gradient.data);
}

// Improves each of `pulses` in place and writes its cost, with the limits' penalty. Returns the worst
// reason for which any of them stopped.
template <class R>
int refine(const auto& make_cost, Index weights, const LimitModel<R>& limits, Cube<R> pulses,
           Vector<double> costs, const Effort& effort, int threads) {
  require_shape(costs, pulses.shape[0]);
  std::vector<Stop> stops(costs.size() + 1, kConverged);
  parallel_for(costs.size(), threads, [&](Index i) {
    const auto [steps, memory, tolerance, move, phase_only] = effort;
    const bool still = !move, equalise = phase_only;
    auto cost = make_cost();
    const Matrix<R> pulse = pulses[i];
    require_shape(pulse, cost.size() / cost.width(), cost.width());
    require(memory > 0, "L-BFGS needs a memory");
    LimitPenalty<R> penalty(limits, pulse.shape, weights);
    EqualAmplitudes<R> equal(pulse.shape, weights / 2);
    const auto total = [&](const R* variables, R* gradient) {
      const R* x = equalise ? equal.forward(variables) : variables;
      R value = cost(x, gradient);
      value += penalty.add({x, pulse.shape}, {gradient, pulse.shape});
      if (equalise) equal.backward(variables, gradient);
      if (!still) return value;
      for (Index k = 0; k < pulse.shape[0]; ++k) {
        std::fill(gradient + k * cost.width() + weights, gradient + (k + 1) * cost.width(), R(0));
      }
      return value;
    };
    std::tie(costs[i], stops[i]) = minimise<R>(total, pulse.data, cost.size(), steps, memory, R(tolerance));
    if (equalise) std::copy_n(equal.forward(pulse.data), pulse.size(), pulse.data);
  });
  return *std::max_element(stops.begin(), stops.end());
}

template <class R>
double spokes_cost(Cube<const R> tiles, Vector<const R> penalty, Vector<const R> delays, bool free_phase,
                   Matrix<const R> spokes, Matrix<R> gradient, int threads) {
  return evaluate<R>(SpokesCost<R>(tiles, penalty, delays, free_phase, threads), spokes, gradient);
}

template <class R>
double rotation_cost(Cube<const R> tiles, Vector<const R> penalty, Vector<const R> delays, bool free_phase,
                     SubPulseModel<R> subpulse, Matrix<const R> spokes, Matrix<R> gradient, int threads) {
  return evaluate<R>(RotationCost<R>(tiles, penalty, delays, free_phase, subpulse, threads), spokes,
                     gradient);
}

template <class R>
int refine_spokes(Cube<const R> tiles, Vector<const R> penalty, Vector<const R> delays, bool free_phase,
                  LimitModel<R> limits, Cube<R> pulses, Vector<double> costs, Effort effort, int threads) {
  const auto make_cost = [&] { return SpokesCost<R>(tiles, penalty, delays, free_phase, threads); };
  return refine<R>(make_cost, 2 * penalty.size(), limits, pulses, costs, effort, threads);
}

template <class R>
int refine_rotations(Cube<const R> tiles, Vector<const R> penalty, Vector<const R> delays, bool free_phase,
                     SubPulseModel<R> subpulse, LimitModel<R> limits, Cube<R> pulses, Vector<double> costs,
                     Effort effort, int threads) {
  const auto make_cost = [&] {
    return RotationCost<R>(tiles, penalty, delays, free_phase, subpulse, threads);
  };
  return refine<R>(make_cost, 2 * penalty.size(), limits, pulses, costs, effort, threads);
}

}  // namespace msso
