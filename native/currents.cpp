// The particle currents j(k) = sum of v exp(i k.x), for wave vectors of the periodic box.
//
// With whole numbers n and fractions f, k.x = 2 pi n.f. So exp(i k.x) is a product of powers of
// exp(2 pi i f), one for each edge, and these powers are tabulated for a tile of particles.
#include "common.h"

#include <algorithm>
#include <cstdlib>
#include <vector>

namespace pygld {
namespace {

constexpr int kTileVectors = 16, kTile = kTileVectors * kFloats;

struct Phase {
  Floats re, im;
  Phase operator*(const Phase &other) const {
    return {re * other.re - im * other.im, re * other.im + im * other.re};
  }
};

// exp(2 pi i f) for |f| <= 1/2: the square of the Taylor series at half the angle, good to 1e-7.
Phase unit_phase(Floats fraction) {
  const Floats angle = 3.14159265358979f * fraction, square = angle * angle;
  Floats cosine = Floats{} + 1.0f, sine = cosine;
  for (int order = 12; order > 0; order -= 2) {
    cosine = 1.0f - square * cosine * (1.0f / (order * (order - 1)));
    sine = 1.0f - square * sine * (1.0f / (order * (order + 1)));
  }
  const Phase half = {cosine, angle * sine};
  return half * half;
}

class Tile {
public:
  Tile(Index dimension, const Index *indices, Index waves) : dimension_(dimension) {
    for (Index k = 0; k < waves * dimension; ++k)
      highest_[k % dimension] = std::max<Index>(highest_[k % dimension], std::abs(indices[k]));
    for (int axis = 0; axis < 3; ++axis) powers_[axis].resize((highest_[axis] + 1) * kTileVectors);
  }

  // Takes up to kTile particles. The lanes that are left over get the velocity 0.
  void fill(const double *fractions, const float *velocities, Index count) {
    vectors_ = round_up(count, kFloats) / kFloats;
    for (int axis = 0; axis < 3; ++axis) {
      float fraction[kTile] = {}, velocity[kTile] = {};
      for (Index i = 0; i < count && axis < dimension_; ++i) {
        const double value = fractions[i * dimension_ + axis];
        fraction[i] = float(value - nearest_whole(value));
        velocity[i] = velocities[i * dimension_ + axis];
      }
      Phase *powers = powers_[axis].data();
      for (int v = 0; v < vectors_; ++v) {
        velocity_[v][axis] = load<Floats>(velocity + v * kFloats);
        const Phase unit = unit_phase(load<Floats>(fraction + v * kFloats));
        powers[v] = {Floats{} + 1.0f, Floats{}};
        for (Index n = 1; n <= highest_[axis]; ++n)
          powers[n * kTileVectors + v] = powers[(n - 1) * kTileVectors + v] * unit;
      }
    }
  }

  // Adds the tile's current at the indices n [edge] to `current` [component, re or im], with the
  // components along the rows of `basis`.
  void add_current(const Index *n, const float *basis, float *current) const {
    const Phase *factors[3];
    float sign[3]; // a negative power is the complex conjugate
    for (int axis = 0; axis < 3; ++axis) {
      const Index power = axis < dimension_ ? n[axis] : 0;
      factors[axis] = powers_[axis].data() + std::abs(power) * kTileVectors;
      sign[axis] = power < 0 ? -1 : 1;
    }
    Phase sums[3] = {};
    for (int v = 0; v < vectors_; ++v) {
      const auto factor = [&](int axis) {
        return Phase{factors[axis][v].re, sign[axis] * factors[axis][v].im};
      };
      const Phase phase = factor(0) * factor(1) * factor(2);
      for (int axis = 0; axis < 3; ++axis) {
        sums[axis].re += velocity_[v][axis] * phase.re;
        sums[axis].im += velocity_[v][axis] * phase.im;
      }
    }
    for (int component = 0; component < dimension_; ++component) {
      const float *row = basis + component * dimension_, z = dimension_ == 3 ? row[2] : 0;
      current[2 * component] +=
          sum_lanes(row[0] * sums[0].re + row[1] * sums[1].re + z * sums[2].re);
      current[2 * component + 1] +=
          sum_lanes(row[0] * sums[0].im + row[1] * sums[1].im + z * sums[2].im);
    }
  }

private:
  const Index dimension_;
  Index highest_[3] = {};
  int vectors_ = 0;
  std::vector<Phase> powers_[3]; // [edge][power, vector of particles]
  Floats velocity_[kTileVectors][3];
};

} // namespace

// `fractions` and `velocities` are [frame, particle, xyz], and species a has the particles from
// bounds[a] to bounds[a + 1]. `indices` is [wave, edge], `bases` [wave, component, xyz], and
// `currents` [frame, species, wave, component, re or im].
PYGLD_EXPORT int particle_currents(const double *fractions, const float *velocities, Index frames,
                                   Index dimension, const Index *bounds, Index species,
                                   const Index *indices, const float *bases, Index waves,
                                   float *currents) {
  return status_of([&] {
    Tile tile(dimension, indices, waves);
    for (Index frame = 0; frame < frames; ++frame)
      for (Index a = 0; a < species; ++a)
        for (Index first = bounds[a]; first < bounds[a + 1]; first += kTile) {
          const Index offset = (frame * bounds[species] + first) * dimension;
          tile.fill(fractions + offset, velocities + offset,
                    std::min<Index>(kTile, bounds[a + 1] - first));
          for (Index wave = 0; wave < waves; ++wave)
            tile.add_current(indices + wave * dimension, bases + wave * dimension * dimension,
                             currents + ((frame * species + a) * waves + wave) * dimension * 2);
        }
  });
}

} // namespace pygld
