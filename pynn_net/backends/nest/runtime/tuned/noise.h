// Noise that is a pure function of (seed, neuron, step): the same on any threads or ranks,
// and with no state to save in a checkpoint.
#pragma once

#include <bit>
#include <cstdint>
#include <numbers>

#include "Random123/threefry.h"

#include "lanes.h"

namespace pynn_net
{

// Two normal numbers for each of some neurons. Threefry turns (seed, pair number) and
// (step, neuron) into two uniform numbers, and the Box-Muller transform makes them normal.
// They have single precision, and reach 6.6 standard deviations.
//
// The logarithm and sine are spelled out, because the library's do not run in vectors and
// may round differently on another machine.
template < size_t COUNT >
struct NormalPairs
{
  double first[ COUNT ];
  double second[ COUNT ];

  NormalPairs() = default;

  template < typename PairNumber >
  [[gnu::noinline, gnu::flatten]] NormalPairs( const uint32_t seed,
    const uint32_t* neurons,
    const uint32_t step,
    const PairNumber& pair_number )
  {
    uint32_t radius_bits[ COUNT ], angle_bits[ COUNT ];
    for ( size_t lane = 0; lane < COUNT; ++lane )
    {
      const auto words = r123::Threefry2x32()( { { step, neurons[ lane ] } }, { { seed, pair_number( lane ) } } );
      radius_bits[ lane ] = words[ 0 ];
      angle_bits[ lane ] = words[ 1 ];
    }
    for ( size_t lane = 0; lane < COUNT; ++lane )
    {
      const float uniform = ( static_cast< int32_t >( radius_bits[ lane ] >> 1 ) + 0.5f ) * 0x1p-31f;
      const float radius = std::sqrt( -2 * logarithm( uniform ) );
      // The lowest bit picks the half plane, and the others an angle within +-pi / 2.
      const float angle = static_cast< int32_t >( angle_bits[ lane ] ) * ( std::numbers::pi_v< float > * 0x1p-32f );
      const float side = 1 - 2 * static_cast< int32_t >( angle_bits[ lane ] & 1 );
      first[ lane ] = radius * sine( angle );
      second[ lane ] = radius * side * sine( std::numbers::pi_v< float > / 2 - std::abs( angle ) );
    }
  }

private:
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
};

// The draws of one register of neurons in one step, starting from their first pair.
struct StepNoise
{
  uint32_t seed;
  const uint32_t* neurons;
  uint32_t step;
  Numbers< 1 > first;
  Numbers< 1 > second;
  Numbers< 1 > drawn = all< 1 >( 0 );
  Flags< 1 > second_is_next { Register::mask_type( false ) };

  Numbers< 1 >
  normal( const Flags< 1 >& active, const Numbers< 1 >& mean, const Numbers< 1 >& deviation )
  {
    const auto needs_pair = active && drawn > all< 1 >( 1 ) && !second_is_next;
    if ( any( needs_pair ) ) [[unlikely]]
    {
      double pair_numbers[ REGISTER_LANES ];
      store( drawn * all< 1 >( 0.5 ), pair_numbers );
      const NormalPairs< REGISTER_LANES > pairs(
        seed, neurons, step, [ & ]( const size_t lane ) -> uint32_t { return int32_t( pair_numbers[ lane ] ); } );
      first = load< 1 >( pairs.first );
      second = load< 1 >( pairs.second );
    }
    const auto value = select( second_is_next, second, first );
    drawn = select( active, drawn + all< 1 >( 1 ), drawn );
    second_is_next = second_is_next != active;
    return mean + deviation * value;
  }
};

}
