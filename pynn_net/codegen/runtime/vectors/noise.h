// Noise that is a pure function of (seed, neuron, step): the same on any threads or ranks,
// and with no state to save in a checkpoint.
#pragma once

#include <bit>
#include <cstdint>
#include <cstring>
#include <numbers>

#include "lanes.h"

namespace pynn_net
{

// Threefry-2x32 with 20 rounds (Salmon et al. 2011), for COUNT counters at once. It is written
// round by round, since the processor idles through one counter's long chain of steps.
template < size_t COUNT >
void
threefry( uint32_t* first, uint32_t* second, const uint32_t first_key, const uint32_t* second_keys )
{
  constexpr size_t WIDTH = std::min( COUNT, 2 * REGISTER_LANES ), PARTS = COUNT / WIDTH;
  using Words [[gnu::vector_size( 4 * WIDTH )]] = uint32_t;
  constexpr int ROTATIONS[] = { 13, 15, 26, 6, 17, 29, 16, 24 };
  Words a[ PARTS ], b[ PARTS ], keys[ 3 ][ PARTS ];
#pragma GCC unroll 16
  for ( size_t k = 0; k < PARTS; ++k )
  {
    std::memcpy( &a[ k ], first + k * WIDTH, sizeof( Words ) );
    std::memcpy( &b[ k ], second + k * WIDTH, sizeof( Words ) );
    std::memcpy( &keys[ 1 ][ k ], second_keys + k * WIDTH, sizeof( Words ) );
    keys[ 0 ][ k ] = Words {} + first_key;
    keys[ 2 ][ k ] = keys[ 0 ][ k ] ^ keys[ 1 ][ k ] ^ 0x1BD11BDA;
  }
#pragma GCC unroll 21
  for ( uint32_t round = 0; round <= 20; ++round )
  {
#pragma GCC unroll 16
    for ( size_t k = 0; k < PARTS; ++k )
    {
      if ( round % 4 == 0 )
      {
        a[ k ] += keys[ round / 4 % 3 ][ k ];
        b[ k ] += keys[ ( round / 4 + 1 ) % 3 ][ k ] + round / 4;
      }
      if ( round < 20 )
      {
        a[ k ] += b[ k ];
        b[ k ] = ( b[ k ] << ROTATIONS[ round % 8 ] | b[ k ] >> ( 32 - ROTATIONS[ round % 8 ] ) ) ^ a[ k ];
      }
    }
  }
#pragma GCC unroll 16
  for ( size_t k = 0; k < PARTS; ++k )
  {
    std::memcpy( first + k * WIDTH, &a[ k ], sizeof( Words ) );
    std::memcpy( second + k * WIDTH, &b[ k ], sizeof( Words ) );
  }
}

// Two normal numbers for each of some neurons. Threefry turns (seed, pair number) and
// (step, neuron) into two uniform numbers, and the Box-Muller transform makes them normal.
// They have single precision, and reach 6.6 standard deviations.
//
// The logarithm and sine are spelled out, because the library's do not run in vectors and
// may round differently on another machine.
template < size_t COUNT >
struct NormalPairs
{
  float first[ COUNT ];
  float second[ COUNT ];

  template < typename PairNumber >
  [[gnu::noinline, gnu::flatten]] void
  draw( const uint32_t seed, const uint32_t* neurons, const uint32_t step, const PairNumber& pair_number )
  {
    uint32_t radius_bits[ COUNT ], angle_bits[ COUNT ], pair_numbers[ COUNT ];
    for ( size_t lane = 0; lane < COUNT; ++lane )
    {
      radius_bits[ lane ] = step;
      angle_bits[ lane ] = neurons[ lane ];
      pair_numbers[ lane ] = pair_number( lane );
    }
    threefry< COUNT >( radius_bits, angle_bits, seed, pair_numbers );
    // Two loops, whose passes are short enough to overlap.
    float radii[ COUNT ];
    for ( size_t lane = 0; lane < COUNT; ++lane )
    {
      const float uniform = ( static_cast< int32_t >( radius_bits[ lane ] >> 1 ) + 0.5f ) * 0x1p-31f;
      radii[ lane ] = std::sqrt( -2 * logarithm( uniform ) );
    }
    for ( size_t lane = 0; lane < COUNT; ++lane )
    {
      // The lowest bit picks the half plane, and the others an angle within +-pi / 2.
      const float angle = static_cast< int32_t >( angle_bits[ lane ] ) * ( std::numbers::pi_v< float > * 0x1p-32f );
      const float side = 1 - 2 * static_cast< int32_t >( angle_bits[ lane ] & 1 );
      first[ lane ] = radii[ lane ] * sine( angle );
      second[ lane ] = radii[ lane ] * side * sine( std::numbers::pi_v< float > / 2 - std::abs( angle ) );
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

// The draws of some neurons in one step, starting from their first pair.
template < size_t N >
struct StepNoise
{
  uint32_t seed;
  const uint32_t* neurons;
  uint32_t step;
  Numbers< N > next;
  Numbers< N > after_next;
  Numbers< N > drawn {};
  size_t calls = 0;

  Numbers< N >
  normal( const Flags< N >& active, const Numbers< N >& mean, const Numbers< N >& deviation )
  {
    if ( ++calls > 2 ) [[unlikely]]
    {
      refill( active );
    }
    const auto value = next;
    next = select( active, after_next, next );
    drawn = drawn + select( active, all< N >( 1 ), all< N >( 0 ) );
    return mean + deviation * value;
  }

private:
  void
  refill( const Flags< N >& active )
  {
    const auto pair = drawn * all< N >( 0.5 );
    const auto is_used_up = active && pair == floor( pair ) && pair > all< N >( 0 );
    if ( any( is_used_up ) )
    {
      double numbers[ N * REGISTER_LANES ];
      store( pair, numbers );
      NormalPairs< N * REGISTER_LANES > pairs;
      pairs.draw( seed, neurons, step, [ & ]( const size_t lane ) -> uint32_t { return int32_t( numbers[ lane ] ); } );
      next = select( is_used_up, load< N >( pairs.first ), next );
      after_next = select( is_used_up, load< N >( pairs.second ), after_next );
    }
  }
};

}
