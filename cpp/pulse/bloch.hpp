// Bloch simulation without relaxation, dM/dt = gamma M x B, as a product of spinors.
#pragma once

#include <algorithm>
#include <vector>

#include "core/interrupt.hpp"
#include "core/scalar.hpp"
#include "core/simd.hpp"
#include "core/threads.hpp"

namespace msso {

// cos(h) and sin(h) / h from h^2, given a bound on h. Short series serve the small angles of one sample.
inline void cos_and_sinc(Pack<double> square, double bound, Pack<double>& cosine, Pack<double>& sinc) {
  if (bound < 0.25) {
    cosine = taylor<double, 0, 6>(square), sinc = taylor<double, 1, 6>(square);
  } else if (bound < 1.5) {
    cosine = taylor<double, 0, 11>(square), sinc = taylor<double, 1, 10>(square);
  } else {
    const Pack<double> angle = square_root<double>(square + 1e-300);
    phasor<double>(angle * (0.5 / std::numbers::pi), cosine, sinc);
    sinc /= angle;
  }
}

// In step t, voxel m turns by twice the vector whose transverse part is rf[t] . maps[:, m] and whose
// longitudinal part is moments[t] . places[:, m]. Starts from Mz = 1.
inline void simulate_bloch(Matrix<const Complex> rf, Matrix<const double> moments, Matrix<const Complex> maps,
                           Matrix<const double> places, Vector<Complex> mxy, Vector<double> mz, int threads) {
  using V = Pack<double>;
  constexpr Index lanes = kLanes<double>, group = 4, tile = group * lanes, axes = 4;
  const Index steps = rf.shape[0], channels = rf.shape[1], voxels = mz.size();
  require_shape(moments, steps, axes);
  require_shape(maps, channels, voxels);
  require_shape(places, axes, voxels);
  require_shape(mxy, voxels);

  std::vector<double> bounds(steps);
  for (Index i = 0; i < channels + axes; ++i) {
    const bool is_rf = i < channels;
    double most = 0;
    for (Index m = 0; m < voxels; ++m) {
      most = std::max(most, is_rf ? squared(maps[i][m]) : squared(places[i - channels][m]));
    }
    for (Index t = 0; t < steps; ++t) {
      bounds[t] += std::sqrt(most * (is_rf ? squared(rf[t][i]) : squared(moments[t][i - channels])));
    }
  }

  parallel_for(chunks_of(voxels, tile), threads, [&](Index chunk) {
    const Index first = chunk * tile, count = std::min(tile, voxels - first);
    struct Row {
      V part[group];
    };
    std::vector<Row> rows(2 * channels + axes, Row{});
    for (Index m = 0; m < count; ++m) {
      const auto put = [&](Index row, double value) { rows[row].part[m / lanes][m % lanes] = value; };
      for (Index i = 0; i < axes; ++i) put(i, places[i][first + m]);
      for (Index p = 0; p < channels; ++p) {
        put(axes + 2 * p, maps[p][first + m].real()), put(axes + 2 * p + 1, maps[p][first + m].imag());
      }
    }
    V a_re[group], a_im[group] = {}, b_re[group] = {}, b_im[group] = {};
    std::fill_n(a_re, group, broadcast(1.0));
    for (Index t = 0; t < steps; ++t) {
      if (t % 4096 == 4095) check_interrupt();
      V x[group] = {}, y[group] = {}, z[group] = {};
      for (Index i = 0; i < axes; ++i) {
        for (Index h = 0; h < group; ++h) z[h] += rows[i].part[h] * moments[t][i];
      }
      for (Index p = 0; p < channels; ++p) {
        const double real = rf[t][p].real(), imag = rf[t][p].imag();
        const Row &map_re = rows[axes + 2 * p], &map_im = rows[axes + 2 * p + 1];
        for (Index h = 0; h < group; ++h) {
          x[h] += map_re.part[h] * real, x[h] -= map_im.part[h] * imag;
          y[h] += map_re.part[h] * imag, y[h] += map_im.part[h] * real;
        }
      }
#pragma GCC unroll 4
      for (Index h = 0; h < group; ++h) {
        V c, s;
        cos_and_sinc(x[h] * x[h] + y[h] * y[h] + z[h] * z[h], bounds[t], c, s);
        const V u = s * x[h], v = s * y[h], w = s * z[h];
        const V ar = a_re[h], ai = a_im[h], br = b_re[h], bi = b_im[h];
        a_re[h] = c * ar - w * ai + v * br - u * bi;
        a_im[h] = c * ai + w * ar + v * bi + u * br;
        b_re[h] = c * br + w * bi - v * ar - u * ai;
        b_im[h] = c * bi - w * br - v * ai + u * ar;
      }
    }
    for (Index m = 0; m < count; ++m) {
      const Index h = m / lanes, lane = m % lanes;
      const Complex a{a_re[h][lane], a_im[h][lane]}, b{b_re[h][lane], b_im[h][lane]};
      mxy[first + m] = 2.0 * std::conj(a) * b;
      mz[first + m] = squared(a) - squared(b);
    }
  });
}

}  // namespace msso
