// Bloch simulation without relaxation, dM/dt = gamma M x B, as a product of spinors.
#pragma once

#include <algorithm>
#include <vector>

#include "core/interrupt.hpp"
#include "core/series.hpp"
#include "core/threads.hpp"
#include "pulse/fields.hpp"

namespace msso {

// The rotations of a strip of voxels so far, as spinors (a, b) of any length.
class Spinors {
 public:
  using S = Strip<double>;

  // Turns by twice the vector (across, along), whose length h is at most `bound`. One sample is mostly a
  // small turn. Dividing its spinor by cos(h) then saves a polynomial and a quarter of the products.
  [[gnu::always_inline]] void turn(const ComplexStrip<double>& across, const Strip<double>& along,
                                   double bound) {
    static constexpr auto tanc = economised<double, 8>(quotient(taylor_series(1), taylor_series(0)), 0.25);
    static constexpr auto cosine = economised<double, 9>(taylor_series(0), 1.5);
    static constexpr auto sinc = economised<double, 8>(taylor_series(1), 1.5);
    const auto& [x, y] = across;
    const S square = x * x + y * y + along * along;
    if (bound < 0.25) {
      multiply(S::filled(1), polynomial(tanc, square), across, along);
    } else if (bound < 1.5) {
      multiply(polynomial(cosine, square), polynomial(sinc, square), across, along);
    } else {
      const S angle = (square + 1e-300).root();
      const auto [c, s] = phasor(angle * (0.5 / std::numbers::pi));
      multiply(c, s / angle, across, along);
    }
  }

  void normalise() {
    const S inverse =
        1 / (a_.real * a_.real + a_.imag * a_.imag + b_.real * b_.real + b_.imag * b_.imag).root();
    a_ = {a_.real * inverse, a_.imag * inverse};
    b_ = {b_.real * inverse, b_.imag * inverse};
  }

  // Where the normalised rotation of voxel m takes Mz = 1.
  void write(Index m, Complex& mxy, double& mz) const {
    const Index h = m / kLanes<double>, lane = m % kLanes<double>;
    const Complex a{a_.real[h][lane], a_.imag[h][lane]}, b{b_.real[h][lane], b_.imag[h][lane]};
    mxy = 2.0 * std::conj(a) * b;
    mz = squared(a) - squared(b);
  }

 private:
  // By the spinor (c + j s along, j s across). One vector at a time, as a strip of them would spill.
  [[gnu::always_inline]] void multiply(const S& c, const S& s, const ComplexStrip<double>& across,
                                       const S& along) {
#pragma GCC unroll 4
    for (Index h = 0; h < kStrip; ++h) {
      const Pack<double> u = s[h] * across.real[h], v = s[h] * across.imag[h], w = s[h] * along[h];
      const Pack<double> ar = a_.real[h], ai = a_.imag[h], br = b_.real[h], bi = b_.imag[h];
      a_.real[h] = c[h] * ar - w * ai + v * br - u * bi;
      a_.imag[h] = c[h] * ai + w * ar + v * bi + u * br;
      b_.real[h] = c[h] * br + w * bi - v * ar - u * ai;
      b_.imag[h] = c[h] * bi - w * br - v * ai + u * ar;
    }
  }

  ComplexStrip<double> a_{S::filled(1), {}}, b_{};
};

// For each step t, a bound on |weights[t] . rows[:, m]| over all m.
template <class T>
std::vector<double> product_bounds(Matrix<const T> weights, Matrix<const T> rows) {
  std::vector<double> bounds(weights.shape[0]);
  for (Index i = 0; i < rows.shape[0]; ++i) {
    double most = 0;
#pragma omp simd reduction(max : most)
    for (Index m = 0; m < rows.shape[1]; ++m) most = std::max(most, squared(rows[i][m]));
    for (Index t = 0; t < weights.shape[0]; ++t) bounds[t] += std::sqrt(most * squared(weights[t][i]));
  }
  return bounds;
}

// In step t, voxel m turns by twice the vector whose transverse part is rf[t] . maps[:, m] and whose
// longitudinal part is moments[t] . places[:, m]. Starts from Mz = 1.
inline void simulate_bloch(Matrix<const Complex> rf, Matrix<const double> moments, Matrix<const Complex> maps,
                           Matrix<const double> places, Vector<Complex> mxy, Vector<double> mz, int threads) {
  constexpr Index strip = Strip<double>::kSize, axes = 4, batch = 36;  // a batch of fields stays in cache
  const Index steps = rf.shape[0], channels = rf.shape[1], voxels = mz.size();
  require_shape(moments, steps, axes);
  require_shape(maps, channels, voxels);
  require_shape(places, axes, voxels);
  require_shape(mxy, voxels);

  std::vector<double> bounds = product_bounds(rf, maps), store(3 * channels * steps);
  const std::vector<double> along_bounds = product_bounds(moments, places);
  const auto factors = [&](Index start) {
    return Matrix<double>{store.data() + 3 * channels * start,
                          {3 * channels, std::min(batch, steps - start)}};
  };
  for (Index t = 0; t < steps; ++t) {
    bounds[t] = std::hypot(bounds[t], along_bounds[t]);
    for (Index p = 0; p < channels; ++p) {
      set_drive(factors(t - t % batch), p, t % batch, rf[t][p].real(), rf[t][p].imag());
    }
  }

  parallel_for(chunks_of(voxels, strip), threads, [&](Index chunk) {
    const Index first = chunk * strip, count = std::min(strip, voxels - first);
    std::vector<Strip<double>> strips(axes + 3 * channels);
    const Matrix<double> rows{reinterpret_cast<double*>(strips.data()), {axes + 3 * channels, strip}};
    for (Index i = 0; i < axes; ++i) std::copy_n(&places[i][first], count, rows[i].data);
    for (Index p = 0; p < channels; ++p) {
      for (Index m = 0; m < count; ++m) set_map(rows.range(axes, 3 * channels), p, m, maps[p][first + m]);
    }
    Spinors spinors;
    ComplexStrip<double> across[batch];
    for (Index start = 0; start < steps; start += batch) {
      if (start / batch % 128 == 127) check_interrupt();
      excite<double>({rows[axes].data, strip}, factors(start), across);
      for (Index t = start; t < std::min(start + batch, steps); ++t) {
        Strip<double> along = strips[0] * moments[t][0];
        for (Index i = 1; i < axes; ++i) along = along + strips[i] * moments[t][i];
        spinors.turn(across[t - start], along, bounds[t]);
      }
      spinors.normalise();
    }
    for (Index m = 0; m < count; ++m) spinors.write(m, mxy[first + m], mz[first + m]);
  });
}

}  // namespace msso
