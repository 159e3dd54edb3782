// One vector register of doubles, and the few operations on it that depend on the processor.
#pragma once

#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <utility>

#ifdef __SSE2__
#include <immintrin.h>
#endif

namespace pynn_net
{

#if defined( __AVX512DQ__ )
constexpr size_t REGISTER_LANES = 8;
#elif defined( __AVX2__ )
constexpr size_t REGISTER_LANES = 4;
#else
constexpr size_t REGISTER_LANES = 2;
#endif

using Register [[gnu::vector_size( 8 * REGISTER_LANES )]] = double;
using Bits [[gnu::vector_size( 8 * REGISTER_LANES )]] = uint64_t;
using Truths = decltype( Register() < Register() ); // all bits of a lane are set, or none

// The register of value( 0 ), value( 1 ) and so on.
template < typename Function >
[[gnu::always_inline]] inline Register
by_lane( const Function& value )
{
  return [ & ]< size_t... lane >( std::index_sequence< lane... > ) __attribute__( ( always_inline ) )
  { return Register { double( value( lane ) )... }; }( std::make_index_sequence< REGISTER_LANES >() );
}

inline Register
in_every_lane( const double value )
{
  return value - Register(); // a sum would lose the sign of -0
}

template < typename Value >
Register
register_from( const Value* values )
{
  using Values [[gnu::vector_size( sizeof( Value ) * REGISTER_LANES )]] = Value;
  Values loaded;
  std::memcpy( &loaded, values, sizeof( Values ) );
  return __builtin_convertvector( loaded, Register );
}

#ifndef __AVX512DQ__
// Older processors cannot convert these in vectors. Each half goes into the digits of a double.
inline Register
register_from( const int64_t* values )
{
  Bits bits;
  std::memcpy( &bits, values, sizeof( Bits ) );
  const auto low = std::bit_cast< Register >( ( bits & 0xFFFF'FFFF ) | std::bit_cast< uint64_t >( 0x1p52 ) );
  const auto high = std::bit_cast< Register >( ( bits >> 32 ) ^ std::bit_cast< uint64_t >( 0x1p84 + 0x1p63 ) );
  return ( high - ( 0x1p84 + 0x1p63 + 0x1p52 ) ) + low;
}
#endif

enum Comparison // with the numbers that x86 gives them
{
  EQUAL = 0,
  UNEQUAL = 4,
  LESS = 17,
  AT_MOST = 18,
};

// A Mask has a flag for each lane, in whichever form the processor combines the fastest.
#ifdef __AVX512DQ__
using Mask = __mmask8;

template < Comparison WAY >
Mask
compared( const Register& a, const Register& b )
{
  return _mm512_cmp_pd_mask( a, b, WAY );
}

inline Register
select( const Mask mask, const Register& yes, const Register& no )
{
  return _mm512_mask_blend_pd( mask, no, yes );
}

// Set where a byte is not 0.
inline Mask
mask_from( const uint8_t* bytes )
{
  const __m512i wide = _mm512_maskz_cvtepu8_epi64( 0xFF, _mm_loadu_si64( bytes ) );
  return _mm512_test_epi64_mask( wide, wide );
}

inline bool
any( const Mask mask )
{
  return mask;
}

// A bit for each lane, from the lowest.
inline uint32_t
bits_of( const Mask mask )
{
  return mask;
}

inline bool
any( const Truths& truths )
{
  return _mm512_movepi64_mask( __m512i( truths ) );
}
#else
using Mask = Truths;

template < Comparison WAY >
Mask
compared( const Register& a, const Register& b )
{
  return WAY == EQUAL ? a == b : WAY == UNEQUAL ? a != b : WAY == LESS ? a < b : a <= b;
}

inline Register
select( const Mask& mask, const Register& yes, const Register& no )
{
  return mask < 0 ? yes : no;
}

inline Mask
mask_from( const uint8_t* bytes )
{
  return by_lane( [ & ]( const size_t lane ) { return bytes[ lane ]; } ) != 0;
}

inline uint32_t
bits_of( const Mask& mask )
{
#ifdef __AVX2__
  return _mm256_movemask_pd( __m256d( mask ) );
#else
  return ( mask[ 0 ] & 1 ) | ( mask[ 1 ] & 2 );
#endif
}

inline bool
any( const Mask& mask )
{
  return bits_of( mask );
}
#endif

enum Rounding // with the numbers that x86 gives them
{
  DOWN = 9,
  UP = 10,
  TOWARDS_ZERO = 11,
};

template < Rounding WAY >
Register
rounded( const Register& x )
{
#if defined( __AVX512DQ__ )
  return _mm512_maskz_roundscale_pd( 0xFF, x, WAY );
#elif defined( __AVX2__ )
  return _mm256_round_pd( x, WAY );
#else
  const auto of_one = []( const double y )
  {
    return WAY == DOWN ? std::floor( y ) : WAY == UP ? std::ceil( y ) : std::trunc( y );
  };
  return Register { of_one( x[ 0 ] ), of_one( x[ 1 ] ) };
#endif
}

// `a` unless `b` is less, or else greater. Beside a constant, g++ would take two instructions.
inline Register
lesser( const Register& a, const Register& b )
{
#if defined( __AVX512DQ__ )
  return _mm512_maskz_min_pd( 0xFF, b, a );
#elif defined( __AVX2__ )
  return _mm256_min_pd( b, a );
#else
  return b < a ? b : a;
#endif
}

inline Register
greater( const Register& a, const Register& b )
{
#if defined( __AVX512DQ__ )
  return _mm512_maskz_max_pd( 0xFF, b, a );
#elif defined( __AVX2__ )
  return _mm256_max_pd( b, a );
#else
  return a < b ? b : a;
#endif
}

inline Register
magnitude( const Register& x )
{
  return std::bit_cast< Register >( std::bit_cast< Bits >( x ) & ( UINT64_MAX >> 1 ) );
}

inline Register
with_sign_of( const Register& sign, const Register& size )
{
  return std::bit_cast< Register >( std::bit_cast< Bits >( size ) | ( std::bit_cast< Bits >( sign ) & 1ull << 63 ) );
}

}
