// Counter-based normal numbers: Threefry-4x32-20 (Salmon et al., SC11) and Box-Muller.
// Compiled without fused multiply-adds, so that every instruction set gives the same bits.
#include "vector.h"

namespace gld::GLD_ISA {
namespace {

using Bits = Vector<std::uint32_t>;
using Signed = Vector<std::int32_t>;
using Floats = Vector<float>;

GLD_INLINE void mix(Bits &a, Bits &b, int turn) {
  a += b;
  b = ((b << turn) | (b >> (32 - turn))) ^ a;
}

GLD_INLINE void threefry(Bits (&x)[4], const Bits (&key)[5]) {
  constexpr int turns[8][2] = {{10, 26}, {11, 21}, {13, 27}, {23, 5},
                               {6, 20},  {17, 11}, {25, 10}, {18, 20}};
  for (int i = 0; i < 4; ++i) x[i] += key[i];
#pragma GCC unroll 20
  for (int round = 0; round < 20; ++round) {
    mix(x[0], x[round % 2 ? 3 : 1], turns[round % 8][0]);
    mix(x[2], x[round % 2 ? 1 : 3], turns[round % 8][1]);
    if (round % 4 == 3) {
      const std::uint32_t injection = round / 4 + 1;
      for (int i = 0; i < 4; ++i) x[i] += key[(injection + i) % 5];
      x[3] += injection;
    }
  }
}

GLD_INLINE Floats to_float(Bits bits) { return __builtin_convertvector(Signed(bits), Floats); }

// sqrt(-2 ln u), with u = (bits / 2 + 1/2) / 2^31.
GLD_INLINE Floats radius(Bits bits) {
  const Bits u = Bits(to_float(bits >> 1) + 0.5f);
  // u = 2^exponent * mantissa, with the mantissa between sqrt(1/2) and sqrt(2).
  const Bits exponent = (u - 0x3f3504f3u) >> 23;
  const Floats mantissa = Floats(u - (exponent << 23));
  const Floats s = (mantissa - 1.f) / (mantissa + 1.f), s2 = s * s;
  const Floats atanh = s + s * s2 * (1.f / 3 + s2 * (1.f / 5 + s2 * (1.f / 7 + s2 * (1.f / 9))));
  const Floats doublings = __builtin_convertvector(31 - (Signed(exponent << 23) >> 23), Floats);
  Floats square = doublings * 1.386294361f - 4.f * atanh;
  for (int i = 0; i < width<float>; ++i) square[i] = root(square[i]);
  return square;
}

// The angle is 2 pi bits / 2^32: a quadrant, and a rest of at most pi/4 to either side.
GLD_INLINE void direction(Bits bits, Floats &cos, Floats &sin) {
  const Bits quadrant = (bits + 0x20000000u) >> 30;
  const Floats a = to_float(bits - (quadrant << 30)) * 1.4629180793e-9f, a2 = a * a;
  const Floats s =
      a + a * a2 * (-1.f / 6 + a2 * (1.f / 120 + a2 * (-1.f / 5040 + a2 * (1.f / 362880))));
  const Floats c = 1.f + a2 * (-0.5f + a2 * (1.f / 24 + a2 * (-1.f / 720 + a2 * (1.f / 40320))));
  const Signed odd = (quadrant & 1u) != 0u;
  cos = Floats(Bits(odd ? s : c) ^ (((quadrant + 1u) & 2u) << 30));
  sin = Floats(Bits(odd ? c : s) ^ ((quadrant & 2u) << 30));
}

} // namespace

void white_noise(const NoiseKey *keys, int count, std::uint32_t seed, std::int64_t step,
                 std::uint32_t stream, float *out) {
  const auto counter = std::uint64_t(step);
  std::uint32_t words[3][chunk_rows] = {};
  for (int i = 0; i < count; ++i) {
    words[0][i] = std::uint32_t(keys[i].id);
    words[1][i] = std::uint32_t(keys[i].id >> 32);
    words[2][i] = keys[i].birth;
  }
  for (int i = 0; i < chunk_rows; i += width<float>) {
    Bits key[5] = {load(words[0] + i), load(words[1] + i), load(words[2] + i), Bits{} + seed};
    key[4] = key[0] ^ key[1] ^ key[2] ^ key[3] ^ 0x1bd11bdau;
    Bits x[4] = {Bits{} + std::uint32_t(counter), Bits{} + std::uint32_t(counter >> 32),
                 Bits{} + stream};
    threefry(x, key);
    Floats cos, sin;
    direction(x[1], cos, sin);
    const Floats first = radius(x[0]);
    store(out + i, first * cos);
    store(out + chunk_rows + i, first * sin);
    direction(x[3], cos, sin);
    store(out + 2 * chunk_rows + i, radius(x[2]) * cos);
  }
}

} // namespace gld::GLD_ISA
