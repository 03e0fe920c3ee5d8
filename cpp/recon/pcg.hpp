// Preconditioned conjugate gradients for (N + D^T weights D) x = b, on images laid out as in stencils.hpp.
#pragma once

#include <functional>

#include "core/interrupt.hpp"
#include "core/level1.hpp"
#include "recon/stencils.hpp"

namespace msso {

// Applies an operator to an image that the caller knows. The result stays valid until the next call.
template <class R>
using Operator = std::function<Cube<R>()>;

// r -= alpha product. Returns r . diagonal r, in the same pass.
template <class R>
double jacobi_update(R alpha, const R* product, const R* diagonal, R* r, Index count) {
  Pack<R> totals{};
  Index i = 0;
  for (; i + kLanes<R> <= count; i += kLanes<R>) {
    const Pack<R> next = load(r + i) - alpha * load(product + i);
    totals += next * load(diagonal + i) * next;
    store(r + i, next);
  }
  R total = sum<R>(totals);
  for (; i < count; ++i) {
    r[i] -= alpha * product[i];
    total += r[i] * diagonal[i] * r[i];
  }
  return total;
}

// Improves x, keeping residual == b - (N + D^T weights D) x, and returns the steps taken. It stops once the
// preconditioned norm of the residual has fallen by `tolerance`.
//
// `normal()` gives N direction, in an image that is then overwritten. `precondition()` gives P residual;
// without it, P is the diagonal `jacobi`.
template <class R>
Index conjugate_gradients(const Operator<R>& normal, const Operator<R>& precondition, Cube<const R> jacobi,
                          Field<const R> weights, Index parts, Cube<R> x, Cube<R> residual, Cube<R> direction,
                          Index steps, double tolerance, int threads) {
  const auto checked = [&](Cube<const R> image) {
    require(image.shape == x.shape, "the images differ in shape");
    return image.data;
  };
  const auto over_pixels = [&](const auto& work) { return sum_over_pieces(x.size(), kPiece, threads, work); };
  checked(residual);
  checked(direction);
  R *const r = residual.data, *const p = direction.data, *const solution = x.data;
  const R* const diagonal = precondition ? nullptr : checked(jacobi);
  const auto update_residual = [&](R length, const R* product) {
    return over_pixels([=](Index begin, Index end) {
      if (diagonal) return jacobi_update(length, product + begin, diagonal + begin, r + begin, end - begin);
      add_scaled(-length, product + begin, r + begin, end - begin);
      return 0.0;
    });
  };

  // x takes each step late, in the pass that next reads the direction.
  std::fill_n(p, x.size(), R(0));
  double energy = diagonal ? update_residual(0, p) : 0, first = 0, last = 0;
  R alpha = 0;
  Index step = 0;
  for (; step < steps; ++step) {
    check_interrupt();
    const R* z = diagonal ? nullptr : checked(precondition());
    if (z)
      energy = over_pixels([=](Index begin, Index end) { return dot(r + begin, z + begin, end - begin); });
    if (step == 0) first = energy;
    if (!(energy > tolerance * tolerance * first) || !(energy > 0)) break;
    const R beta = step ? R(energy / last) : 0;
    over_pixels([=](Index begin, Index end) {
      const auto advance = [=](auto preconditioned) {
#pragma omp simd
        for (Index i = begin; i < end; ++i) {
          solution[i] += alpha * p[i];
          p[i] = preconditioned(i) + beta * p[i];
        }
      };
      if (z) {
        advance([=](Index i) { return z[i]; });
      } else {
        advance([=](Index i) { return diagonal[i] * r[i]; });
      }
      return 0.0;
    });

    const Cube<R> product = normal();
    const double curvature = add_diffusion<R>(weights, direction, parts, product, 1, product, threads);
    if (!(curvature > 0)) return step;
    alpha = R(energy / curvature);
    last = energy;
    energy = update_residual(alpha, product.data);
  }
  add_scaled(alpha, p, solution, x.size());
  return step;
}

}  // namespace msso
