// Vector types and conventions of the library. pygld/_observables/native.py is its only caller.
//
// Arrays are contiguous, with the last index fastest. A box has its edge vectors as rows, and
// "fractions" are positions in units of these vectors, inside the box or not. Functions add to
// their output arrays.
#pragma once

#include <cstdint>
#include <cstring>
#include <new>

#define PYGLD_EXPORT extern "C" __attribute__((visibility("default")))

namespace pygld {

using Index = std::int64_t;

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif
using Floats = float __attribute__((vector_size(kVectorBytes)));
using Ints = std::int32_t __attribute__((vector_size(kVectorBytes)));
using Doubles = double __attribute__((vector_size(kVectorBytes)));
constexpr int kFloats = kVectorBytes / sizeof(float);
constexpr int kDoubles = kVectorBytes / sizeof(double);
// A long sum is split into this many interleaved parts. AVX2 and AVX-512 have the same number, so
// that they round alike: a run folder is bound to the exact numbers of its target.
constexpr int kParts = kFloats < 8 ? kFloats : 8;

template <class Vector, class Scalar> Vector load(const Scalar *from) {
  Vector values;
  std::memcpy(&values, from, sizeof values);
  return values;
}

template <class Vector, class Scalar> void store(Vector values, Scalar *to) {
  std::memcpy(to, &values, sizeof values);
}

template <class Vector> auto sum_lanes(Vector values) {
  auto total = values[0];
  for (unsigned lane = 1; lane < sizeof values / sizeof total; ++lane) total += values[lane];
  return total;
}

// The nearest whole number. Adding 1.5 * 2^52 rounds the fraction away, and unlike
// std::rint this becomes vector code for every instruction set.
inline double nearest_whole(double x) { return (x + 0x1.8p52) - 0x1.8p52; }
inline Doubles nearest_whole(Doubles x) { return (x + 0x1.8p52) - 0x1.8p52; }

inline Index round_up(Index count, Index multiple) {
  return (count + multiple - 1) / multiple * multiple;
}

// Runs `work` and returns 0, or 1 if memory ran out: no exception may pass into Python.
template <class Work> int status_of(Work work) {
  try {
    work();
    return 0;
  } catch (const std::bad_alloc &) {
    return 1;
  }
}

// The velocities of a stretch of frames, and the time origins among them.
struct History {
  Index particles, dimension;
  Index capacity;          // the length of a row, of which the last 64 entries are padding
  Index lags;              // including t = 0
  const float *velocities; // [particle, xyz, capacity]
  Index origins;
  const Index *frames;          // [origin], as positions in a row
  const std::uint8_t *forward;  // [origin]: whether lags - 1 frames follow it
  const std::uint8_t *backward; // [origin]: whether as many precede it

  const float *row(Index particle, Index axis) const {
    return velocities + (particle * dimension + axis) * capacity;
  }
};

// The positions of the particles in some frames.
struct Geometry {
  Index frames, particles, dimension, species;
  const Index *species_of;      // [particle]
  const double *fractions;      // [frame, particle, xyz]
  const double *boxes;          // [frame, edge, xyz]
  const double *heights;        // [frame, edge]: the distances between opposite faces
  const std::uint8_t *periodic; // [edge]
};

} // namespace pygld
