// The rotations that any sampled waveform gives an ensemble of isochromats, and the adjoint of that.
//
// A tile's rows are the maps (as in fields.hpp), x and y, and then z and the off-resonance of each copy. The
// copies of a voxel share its field. In step t an isochromat turns by twice the vector whose part across is
// rf[t] . maps, and whose part along is moments[t] . (x, y, z, off-resonance).
#pragma once

#include <algorithm>
#include <complex>
#include <vector>

#include "core/interrupt.hpp"
#include "core/threads.hpp"
#include "pulse/fields.hpp"
#include "pulse/turns.hpp"

namespace msso {

template <class R>
class EnsemblePass {
 public:
  EnsemblePass(Cube<const R> tiles, Matrix<const std::complex<R>> rf, Matrix<const R> moments)
      : tiles_(tiles),
        moments_(moments),
        steps_(rf.shape[0]),
        channels_(rf.shape[1]),
        copies_((tiles.shape[1] - 3 * channels_ - 2) / 2),
        voxels_(tiles.shape[0] * kTile),
        strips_(voxels_ / kVoxels),
        strips_in_block_(std::max<Index>(1, kBlock / (kVoxels * std::max<Index>(copies_, 1)))),
        factors_(3 * channels_ * steps_) {
    require(copies_ > 0, "the tiles do not match the waveform");
    require_shape(tiles, tiles.shape[0], 3 * channels_ + 2 + 2 * copies_, kTile);
    require_shape(moments, steps_, kAxes);
    for (Index t = 0; t < steps_; ++t) {
      const Index start = t - t % kBatch;
      const Matrix<R> batch{factors_.data() + 3 * channels_ * start, factors(start).shape};
      for (Index p = 0; p < channels_; ++p) set_drive(batch, p, t - start, rf[t][p].real(), rf[t][p].imag());
    }
  }

  // Writes the spinors, as (Re a, Im a, Re b, Im b) by copy by voxel.
  void forward(Cube<R> spinors, int threads) const {
    require_shape(spinors, 4, copies_, voxels_);
    parallel_for(chunks_of(strips_, strips_in_block_), threads, [&](Index block) {
      std::vector<Spinor<R>> states(copies_);
      const Index first = block * strips_in_block_;
      for (Index strip = first; strip < std::min(first + strips_in_block_, strips_); ++strip) {
        std::fill(states.begin(), states.end(), Spinor<R>{Strip<R>::filled(1), {}, {}, {}});
        for (Index start = 0; start < steps_; start += kBatch) advance(strip, start, states.data());
        for (Index copy = 0; copy < copies_; ++copy) {
          const Spinor<R>& state = states[copy];
          Index part = 0;
          for (const Strip<R>* values : {&state.a_real, &state.a_imag, &state.b_real, &state.b_imag}) {
            std::memcpy(&spinors[part++][copy][strip * kVoxels], values, sizeof *values);
          }
        }
      }
    });
  }

  // From the torques at the end, as (x, y, z) by copy by voxel, to the slopes along the rf and the moments.
  void backward(Cube<const R> torques, Matrix<std::complex<R>> rf_slope, Matrix<R> moment_slope,
                int threads) const {
    require_shape(torques, 3, copies_, voxels_);
    require_shape(rf_slope, steps_, channels_);
    require_shape(moment_slope, steps_, kAxes);
    const Index blocks = chunks_of(strips_, strips_in_block_),
                tasks = std::clamp<Index>(blocks, 1, kMostTasks);
    Owned<R, 3> sums(tasks, steps_, 2 * channels_ + kAxes);
    parallel_for(tasks, threads, [&](Index task) {
      std::vector<Torque<R>> states(strips_in_block_ * copies_);
      std::vector<Slot<R>> slopes((3 * channels_ + kAxes) * kBatch);
      for (Index block = task; block < blocks; block += tasks) {
        retrace_block(block, torques, states.data(), &slopes[0].pack, sums[task]);
      }
    });
    for (Index task = 1; task < tasks; ++task) {
      for (Index i = 0; i < sums[0].size(); ++i) sums[0].data[i] += sums[task].data[i];
    }
    for (Index t = 0; t < steps_; ++t) {
      const R* total = sums[0][t].data;
      for (Index p = 0; p < channels_; ++p) rf_slope[t][p] = {total[2 * p], total[2 * p + 1]};
      std::copy_n(total + 2 * channels_, kAxes, moment_slope[t].data);
    }
  }

 private:
  static constexpr Index kTile = 256 / sizeof(R), kVoxels = Strip<R>::kSize, kAxes = 4;
  static constexpr Index kBatch = 9;    // steps whose fields and slopes stay in the first-level cache
  static constexpr Index kBlock = 768;  // isochromats that share one summing of the slopes over their lanes
  static constexpr Index kMostTasks = 64;  // each has a sum for every step

  // The parts along, and the squared lengths, of a batch of steps.
  struct Batch {
    Strip<R> along[kBatch], square[kBatch];
  };

  Matrix<const R> factors(Index start) const {
    return {factors_.data() + 3 * channels_ * start, {3 * channels_, std::min(kBatch, steps_ - start)}};
  }

  StripRows<R> rows_of(Index strip) const {
    return {tiles_[strip * kVoxels / kTile].data + strip * kVoxels % kTile, kTile};
  }

  Index row_of(Index axis, Index copy) const { return 3 * channels_ + axis + (axis < 2 ? 0 : 2 * copy); }

  // Fills the batch, and calls work.operator()<Range>() with the least range that holds it.
  [[gnu::always_inline]] void with_reach(StripRows<R> rows, Index copy, Index start,
                                         const ComplexStrip<R>* fields, Batch& batch,
                                         const auto& work) const {
    const Strip<R> x = rows[row_of(0, copy)], y = rows[row_of(1, copy)];
    const Strip<R> z = rows[row_of(2, copy)], offset = rows[row_of(3, copy)];
    const auto larger = [](Pack<R> a, Pack<R> b) { return a > b ? a : b; };
    Pack<R> most{};
    for (Index t = 0; t < factors(start).shape[1]; ++t) {
      const R* moment = moments_[start + t].data;
      const Strip<R> along = x * moment[0] + y * moment[1] + z * moment[2] + offset * moment[3];
      const Strip<R> square =
          along * along + fields[t].real * fields[t].real + fields[t].imag * fields[t].imag;
      batch.along[t] = along;
      batch.square[t] = square;
      most = larger(most, larger(larger(square[0], square[1]), larger(square[2], square[3])));
    }
    const R longest = largest<R>(most);
    if (longest <= R(kSmallTurn * kSmallTurn)) return work.template operator()<Reach::kSmall>();
    if (longest <= R(kMediumTurn * kMediumTurn)) return work.template operator()<Reach::kMedium>();
    work.template operator()<Reach::kAny>();
  }

  void advance(Index strip, Index start, Spinor<R>* states) const {
    if (start / kBatch % 512 == 511) check_interrupt();
    const StripRows<R> rows = rows_of(strip);
    const Index count = factors(start).shape[1];
    ComplexStrip<R> fields[kBatch];
    Batch batch;
    excite<R>(rows, factors(start), fields);
    for (Index copy = 0; copy < copies_; ++copy) {
      with_reach(rows, copy, start, fields, batch, [&]<Reach Range>() {
        Spinor<R> state = states[copy];
        for (Index t = 0; t < count; ++t) turn<Range>(fields[t], batch.along[t], batch.square[t], state);
        states[copy] = state;
      });
    }
  }

  // Adds to `slopes`: a row for each factor, then one for each moment.
  void retrace(Index strip, Index start, Torque<R>* states, Pack<R>* slopes) const {
    const StripRows<R> rows = rows_of(strip);
    const Index count = factors(start).shape[1];
    ComplexStrip<R> fields[kBatch], field_slopes[kBatch];
    Batch batch;
    excite<R>(rows, factors(start), fields);
#pragma GCC unroll 9
    for (Index t = 0; t < kBatch; ++t) field_slopes[t] = {Strip<R>::filled(0), Strip<R>::filled(0)};
    for (Index copy = 0; copy < copies_; ++copy) {
      with_reach(rows, copy, start, fields, batch, [&]<Reach Range>() {
        Torque<R> state = states[copy];
        for (Index t = count - 1; t >= 0; --t) {
          batch.along[t] =
              turn_back<Range>(fields[t], batch.along[t], batch.square[t], state, field_slopes[t]);
        }
        states[copy] = state;
      });
      for (Index axis = 0; axis < kAxes; ++axis) {
        const Strip<R> place = rows[row_of(axis, copy)];
        Pack<R>* slope = slopes + (3 * channels_ + axis) * count;
        for (Index t = 0; t < count; ++t) {
          const Strip<R>& along = batch.along[t];
          slope[t] = slope[t] + place[0] * along[0] + place[1] * along[1] + place[2] * along[2] +
                     place[3] * along[3];
        }
      }
    }
    add_adjoint<false, R>(rows, nullptr, field_slopes, channels_, count, slopes);
  }

  void retrace_block(Index block, Cube<const R> torques, Torque<R>* states, Pack<R>* slopes,
                     Matrix<R> sums) const {
    const Index first = block * strips_in_block_, strips = std::min(strips_in_block_, strips_ - first);
    for (Index i = 0; i < strips * copies_; ++i) {
      const Index copy = i % copies_, voxel = (first + i / copies_) * kVoxels;
      Index axis = 0;
      for (Strip<R>* values : {&states[i].x, &states[i].y, &states[i].z}) {
        std::memcpy(values, &torques[axis++][copy][voxel], sizeof *values);
      }
    }
    for (Index batch = chunks_of(steps_, kBatch) - 1; batch >= 0; --batch) {
      if (batch % 64 == 0) check_interrupt();
      const Index start = batch * kBatch, count = factors(start).shape[1];
      std::fill_n(slopes, (3 * channels_ + kAxes) * count, Pack<R>{});
      for (Index i = 0; i < strips; ++i) retrace(first + i, start, states + i * copies_, slopes);
      for (Index t = 0; t < count; ++t) {
        const auto slope = [&](Index row) { return slopes[row * count + t]; };
        R* total = sums[start + t].data;
        for (Index p = 0; p < channels_; ++p) {
          const Pack<R> second = slope(channels_ + p), third = slope(2 * channels_ + p);
          total[2 * p] += sum<R>(slope(p) - second - third);
          total[2 * p + 1] += sum<R>(second - third);
        }
        for (Index axis = 0; axis < kAxes; ++axis) {
          total[2 * channels_ + axis] += sum<R>(slope(3 * channels_ + axis));
        }
      }
    }
  }

  Cube<const R> tiles_;
  Matrix<const R> moments_;
  Index steps_, channels_, copies_, voxels_, strips_, strips_in_block_;
  std::vector<R> factors_;
};

template <class R>
void rotate_ensemble(Cube<const R> tiles, Matrix<const std::complex<R>> rf, Matrix<const R> moments,
                     Cube<R> spinors, int threads) {
  EnsemblePass<R>(tiles, rf, moments).forward(spinors, threads);
}

template <class R>
void ensemble_adjoint(Cube<const R> tiles, Matrix<const std::complex<R>> rf, Matrix<const R> moments,
                      Cube<const R> torques, Matrix<std::complex<R>> rf_slope, Matrix<R> moment_slope,
                      int threads) {
  EnsemblePass<R>(tiles, rf, moments).backward(torques, rf_slope, moment_slope, threads);
}

}  // namespace msso
