// exp, log and the like, in vectors. They use only +, -, * and /, and so give the same bits on any
// processor and with any C library. tests/codegen/test_functions.py holds each to its error bound.
#pragma once

#include <cfloat>
#include <numbers>

#include "lanes.h"

namespace pynn_net::portable
{
namespace one_register
{

// ln 2 in two parts, of which the first has so few digits that its multiples are exact.
constexpr double LN2_HIGH = 0x1.62e42ffp-1, LN2_LOW = -0x1.718432a1b0e26p-35;
// Adding this rounds to a whole number, which then stands in the lowest bits.
constexpr double SHIFT = 0x1.8p52;

// The sum of term( FIRST + i ) x^i over COUNT terms, as a tree whose branches run side by side.
template < auto term, size_t COUNT, size_t FIRST = 0 >
[[gnu::always_inline]] inline Register
series( const Register& x )
{
  if constexpr ( COUNT == 1 )
  {
    constexpr double value = term( FIRST );
    return in_every_lane( value );
  }
  else
  {
    constexpr size_t HALF = std::bit_floor( COUNT - 1 );
    Register power = x;
    for ( size_t reached = 1; reached < HALF; reached *= 2 )
    {
      power *= power;
    }
    return series< term, HALF, FIRST >( x ) + power * series< term, COUNT - HALF, FIRST + HALF >( x );
  }
}

constexpr double
factorial( const size_t n )
{
  return n ? n * factorial( n - 1 ) : 1;
}

// Of the Taylor series, after the terms that are added by hand.
constexpr auto EXP_TERM = []( const size_t i ) { return 1 / factorial( i + 2 ); };
constexpr auto SINE_TERM = []( const size_t i ) { return ( i % 2 ? 1 : -1 ) / factorial( 2 * i + 3 ); };
constexpr auto COSINE_TERM = []( const size_t i ) { return ( i % 2 ? 1 : -1 ) / factorial( 2 * i + 2 ); };
constexpr auto ERF_TERM = []( const size_t i ) { return ( i % 2 ? -1 : 1 ) / ( factorial( i ) * ( 2 * i + 1 ) ); };
constexpr auto ATANH_TERM = []( const size_t i ) { return 1.0 / ( 2 * i + 3 ); };

inline Register
two_to_the( const Register& whole )
{
  return std::bit_cast< Register >( std::bit_cast< Bits >( whole + ( SHIFT + 1023 ) ) << 52 );
}

// exp( x ) is 2^doublings * ( 1 + excess ).
struct Exponential
{
  Register doublings, excess;

  explicit Exponential( const Register& x )
    : doublings( ( x * std::numbers::log2e + SHIFT ) - SHIFT )
  {
    const Register rest = ( x - doublings * LN2_HIGH ) - doublings * LN2_LOW;
    excess = rest + rest * rest * series< +EXP_TERM, 12 >( rest );
  }
};

// The power of two is applied in two halves, since it may not be a double itself.
[[gnu::noinline, gnu::cold]] inline Register
exp_of_extremes( const Register x )
{
  const Exponential parts( x < -746 ? -746 : x > 710 ? 710 : x );
  const Register half = rounded< DOWN >( parts.doublings * 0.5 );
  return ( 1 + parts.excess ) * two_to_the( half ) * two_to_the( parts.doublings - half );
}

inline Register
exp( const Register& x )
{
  if ( any( magnitude( x ) > 700 ) ) [[unlikely]]
  {
    return exp_of_extremes( x );
  }
  const Exponential parts( x );
  return ( 1 + parts.excess ) * two_to_the( parts.doublings );
}

// For x up to 700.
inline Register
moderate_expm1( const Register& x )
{
  const Exponential parts( x < -700 ? -700 : x );
  const Register scale = two_to_the( parts.doublings );
  return scale * parts.excess + ( scale - 1 );
}

inline Register
expm1( const Register& x )
{
  return any( x > 700 ) ? ( x > 700 ? exp_of_extremes( x ) : moderate_expm1( x ) ) : moderate_expm1( x );
}

inline Register
tanh( const Register& x )
{
  const Register less_one = moderate_expm1( -2 * magnitude( x ) );
  return with_sign_of( x, magnitude( less_one ) / ( less_one + 2 ) );
}

// exp( x ) / 2, also where exp( x ) would overflow.
inline Register
half_of_exp( const Register& x )
{
  const Register root = exp( 0.5 * x );
  return 0.5 * root * root;
}

inline Register
sinh( const Register& x )
{
  const Register size = magnitude( x ), less_one = moderate_expm1( size );
  return with_sign_of( x, size > 40 ? half_of_exp( size ) : 0.5 * ( less_one + less_one / ( less_one + 1 ) ) );
}

inline Register
cosh( const Register& x )
{
  const Register size = magnitude( x ), growing = exp( size );
  return size > 700 ? half_of_exp( size ) : 0.5 * growing + 0.5 / growing;
}

// x is m 2^e with m within a factor sqrt(2) of 1, and ln m = 2 atanh( (m - 1) / (m + 1) ).
inline Register
log( const Register& x )
{
  const Truths is_tiny = x < DBL_MIN;
  const Bits bits = std::bit_cast< Bits >( is_tiny ? x * 0x1p54 : x );
  constexpr uint64_t ONE = std::bit_cast< uint64_t >( 1.0 );
  const Bits biased = ( bits + ( ONE - std::bit_cast< uint64_t >( std::numbers::sqrt2 / 2 ) ) ) >> 52;
  const Register m = std::bit_cast< Register >( bits - ( biased << 52 ) + ONE );
  const Register plain = std::bit_cast< Register >( biased | std::bit_cast< uint64_t >( 0x1p52 ) ) - ( 0x1p52 + 1023 );
  const Register e = is_tiny ? plain - 54 : plain;
  const Register y = ( m - 1 ) / ( m + 1 ), square = y * y;
  // 2 y equals ( m - 1 ) - y ( m - 1 ), whose first term is exact.
  const Register correction = y * ( ( m - 1 ) - 2 * square * series< +ATANH_TERM, 10 >( square ) );
  const Register result = e * LN2_HIGH + ( ( m - 1 ) - ( correction - e * LN2_LOW ) );
  const Register special = x == 0 ? -double( INFINITY ) : x < 0 ? double( NAN ) : x;
  return ( x > 0 ) & ( x <= DBL_MAX ) ? result : special;
}

// A whole power of ten has a whole logarithm, which rounding errors must not spoil.
inline Register
log10( const Register& x )
{
  const Register result = log( x ) * std::numbers::log10e, whole = ( result + SHIFT ) - SHIFT;
  return magnitude( result - whole ) < magnitude( whole ) * DBL_EPSILON ? whole : result;
}

// A whole power below 64 is a product, so that 2 ** 10 is exact and a negative base is allowed.
inline Register
pow( const Register& base, const Register& exponent )
{
  const Truths is_whole = rounded< DOWN >( exponent ) == exponent;
  const Truths is_product = is_whole & ( magnitude( exponent ) < 64 );
  Register result = in_every_lane( 1 ), factor = base;
  for ( Register left = is_product ? magnitude( exponent ) : 0; any( left > 0 ); factor *= factor )
  {
    const Register half = rounded< DOWN >( 0.5 * left );
    result = left > 2 * half ? result * factor : result;
    left = half;
  }
  result = exponent < 0 ? 1 / result : result;
  if ( any( ~is_product ) )
  {
    const Register size = magnitude( base ) == 1 ? 1 : exp( exponent * log( magnitude( base ) ) );
    const Truths is_odd = 2 * rounded< DOWN >( 0.5 * exponent ) != exponent;
    const Register of_negative = is_whole ? ( is_odd ? -size : size ) : base < -DBL_MAX ? size : double( NAN );
    result = is_product ? result : base < 0 ? of_negative : size;
  }
  return result;
}

// The sine of x plus so many quarter turns. pi / 2 is taken off in parts, whose multiples are
// exact up to 2^27 of them. Beyond that, the error is that of rounding x itself.
inline Register
turned_sine( const Register& x, const uint64_t more_turns )
{
  const Register shifted = x * ( 2 * std::numbers::inv_pi ) + SHIFT, turns = shifted - SHIFT;
  Register rest = x;
  for ( const double part : { 0x1.921fb5p0, 0x1.110b46p-26, 0x1.1a6263p-54, 0x1.8a2e03707344ap-81 } )
  {
    rest -= turns * part;
  }
  const Register square = rest * rest;
  const Register sine = rest + rest * square * series< +SINE_TERM, 8 >( square );
  const Register cosine = 1 + square * series< +COSINE_TERM, 8 >( square );
  const Bits quadrant = std::bit_cast< Bits >( shifted ) + more_turns;
  const Register size = ( quadrant & 1 ) != 0 ? cosine : sine;
  return magnitude( x ) < 0x1p50 ? ( ( quadrant & 2 ) != 0 ? -size : size ) : double( NAN );
}

// erf( x ) for x from -1 to 1, by its Taylor series.
inline Register
erf_near_zero( const Register& x )
{
  return x * ( 2 * std::numbers::inv_sqrtpi ) * series< +ERF_TERM, 20 >( x * x );
}

// erfc( x ) for x from 1 up, by Laplace's continued fraction in the form that has x^2.
inline Register
erfc_of_large( const Register& given )
{
  const Register x = given > 30 ? 30 : given, twice_the_square = 2 * x * x;
  Register tail = in_every_lane( 0 );
  for ( int n = 100; n > 0; --n )
  {
    tail = double( 2 * n * ( 2 * n - 1 ) ) / ( twice_the_square + double( 4 * n + 1 ) - tail );
  }
  // The square of a number with few digits is exact, so exp magnifies no rounding error.
  const Register coarse = ( x + 0x1p32 ) - 0x1p32;
  const Register rest = exp( ( coarse - x ) * ( coarse + x ) ) * x / ( twice_the_square + 1 - tail );
  return 2 * std::numbers::inv_sqrtpi * rest * exp( -coarse * coarse );
}

inline Register
erf( const Register& x )
{
  const Truths is_large = magnitude( x ) > 1;
  return any( is_large ) ? ( is_large ? with_sign_of( x, 1 - erfc_of_large( magnitude( x ) ) ) : erf_near_zero( x ) )
                         : erf_near_zero( x );
}

inline Register
erfc( const Register& x )
{
  return any( x > 1 ) ? ( x > 1 ? erfc_of_large( x ) : 1 - erf( x ) ) : 1 - erf( x );
}

}

IN_VECTORS( exp, one_register::exp( x.parts[ k ] ) )
IN_VECTORS( expm1, one_register::expm1( x.parts[ k ] ) )
IN_VECTORS( log, one_register::log( x.parts[ k ] ) )
IN_VECTORS( log10, one_register::log10( x.parts[ k ] ) )
IN_VECTORS( sinh, one_register::sinh( x.parts[ k ] ) )
IN_VECTORS( cosh, one_register::cosh( x.parts[ k ] ) )
IN_VECTORS( tanh, one_register::tanh( x.parts[ k ] ) )
IN_VECTORS( erf, one_register::erf( x.parts[ k ] ) )
IN_VECTORS( erfc, one_register::erfc( x.parts[ k ] ) )
IN_VECTORS( sin, one_register::turned_sine( x.parts[ k ], 0 ) )
IN_VECTORS( cos, one_register::turned_sine( x.parts[ k ], 1 ) )
IN_VECTORS( tan, one_register::turned_sine( x.parts[ k ], 0 ) / one_register::turned_sine( x.parts[ k ], 1 ) )

template < size_t N >
Numbers< N >
pow( const Numbers< N >& base, const Numbers< N >& exponent )
{
  if ( not any( exponent != all< N >( 1 ) ) ) // as is usual in a rule's dependence on its weight
  {
    return base;
  }
  return FOR_EACH_PART( one_register::pow( base.parts[ k ], exponent.parts[ k ] ) );
}

}
