// Local descent on the weights and positions of many candidate pulses.
#pragma once

#include <tuple>

#include "pulse/lbfgs.hpp"
#include "pulse/spokes_cost.hpp"

namespace msso {

// Improves each of `pulses` in place and writes its cost. Returns the most steps that any of them took.
template <class R>
Index refine_spokes(Cube<const R> tiles, Vector<const R> penalty, Vector<const R> delays, bool free_phase,
                    Cube<R> pulses, Vector<double> costs, Index steps, double tolerance, int threads) {
  require_shape(costs, pulses.shape[0]);
  std::vector<Index> taken(costs.size() + 1);
  parallel_for(costs.size(), threads, [&](Index i) {
    SpokesCost<R> cost(tiles, penalty, delays, free_phase, threads);
    require_shape(pulses[i], delays.size(), cost.width());
    std::tie(costs[i], taken[i]) = minimise<R>(cost, pulses[i].data, cost.size(), steps, R(tolerance));
  });
  return *std::max_element(taken.begin(), taken.end());
}

}  // namespace msso
