// Noise that is a pure function of (seed, neuron, step): the same on any threads or ranks,
// and with no state to save in a checkpoint.
#pragma once

#include <bit>
#include <cstdint>
#include <numbers>

#include "Random123/threefry.h"

#include "numerics.h"

namespace pynn_net
{

// The draws of a batch of neurons in one step. Threefry turns (seed, pair number) and
// (step, neuron) into two uniform numbers, and the Box-Muller transform these into a pair of
// normal ones. They have single precision, and reach 6.6 standard deviations.
//
// The logarithm and sine are spelled out, because the library's do not run in vectors and
// may round differently on another machine.
class StepNoise
{
public:
  StepNoise( const uint32_t seed, const uint32_t* neurons, const uint32_t* steps )
    : seed_( seed )
    , neurons_( neurons )
    , steps_( steps )
  {
  }

  Lanes
  normal( const Mask& active, const Lanes& mean, const Lanes& deviation )
  {
    if ( any_of( active && !has_second_ ) )
    {
      draw_pairs();
    }
    const Lanes value = choose( has_second_, load( second_ ), load( first_ ) );
    where( active && has_second_, pairs_used_ ) += 1;
    has_second_ ^= active;
    return mean + deviation * value;
  }

private:
  [[gnu::noinline, gnu::flatten]] void
  draw_pairs()
  {
    double pairs_used[ LANES ];
    store( pairs_used_, pairs_used );
    uint32_t radius_bits[ LANES ], angle_bits[ LANES ];
    for ( size_t lane = 0; lane < LANES; ++lane )
    {
      const uint32_t pair = static_cast< int32_t >( pairs_used[ lane ] );
      const auto words = r123::Threefry2x32()( { { steps_[ lane ], neurons_[ lane ] } }, { { seed_, pair } } );
      radius_bits[ lane ] = words[ 0 ];
      angle_bits[ lane ] = words[ 1 ];
    }
    for ( size_t lane = 0; lane < LANES; ++lane )
    {
      const float uniform = ( static_cast< int32_t >( radius_bits[ lane ] >> 1 ) + 0.5f ) * 0x1p-31f;
      const float radius = std::sqrt( -2 * logarithm( uniform ) );
      // The lowest bit picks the half plane, and the others an angle within +-pi / 2.
      const float angle = static_cast< int32_t >( angle_bits[ lane ] ) * ( std::numbers::pi_v< float > * 0x1p-32f );
      const float side = 1 - 2 * static_cast< int32_t >( angle_bits[ lane ] & 1 );
      first_[ lane ] = radius * sine( angle );
      second_[ lane ] = radius * side * sine( std::numbers::pi_v< float > / 2 - std::abs( angle ) );
    }
  }

  // x = m 2^e with m within a factor sqrt(2) of 1, and ln m = 2 atanh( (m - 1) / (m + 1) ).
  static float
  logarithm( const float x )
  {
    const int32_t bits = std::bit_cast< int32_t >( x );
    const int32_t e = ( bits - std::bit_cast< int32_t >( std::numbers::sqrt2_v< float > / 2 ) ) >> 23;
    const float m = std::bit_cast< float >( bits - ( e << 23 ) );
    const float y = ( m - 1 ) / ( m + 1 );
    const float z = y * y;
    return e * std::numbers::ln2_v< float > + y * ( 2 + z * ( 2.f / 3 + z * ( 2.f / 5 + z * ( 2.f / 7 ) ) ) );
  }

  // The Taylor series, good to 6e-8 for |x| <= pi / 2.
  static float
  sine( const float x )
  {
    const float z = x * x;
    const float tail = 1.f / 5040 - z * ( 1.f / 362880 - z * ( 1.f / 39916800 ) );
    return x * ( 1 - z * ( 1.f / 6 - z * ( 1.f / 120 - z * tail ) ) );
  }

  uint32_t seed_;
  const uint32_t* neurons_;
  const uint32_t* steps_;
  Lanes pairs_used_ = 0;
  Mask has_second_ { false };
  double first_[ LANES ];
  double second_[ LANES ];
};

}
