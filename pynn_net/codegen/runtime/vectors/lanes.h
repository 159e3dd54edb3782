// The arithmetic of generated code. Neurons and synapses are updated many at a time, one in each
// lane. A lane's result never depends on the other lanes, nor on the processor's vector width.
#pragma once

#include <algorithm>
#include <array>

#include "registers.h"

namespace pynn_net
{

// N registers that take each step together. A weight update is one long chain of steps, and
// several chains side by side keep the processor busy.
template < typename Element, size_t N >
struct Pack
{
  Element parts[ N ];

  // The compiler's own would copy half a register at a time, which stalls the next load.
  [[gnu::always_inline]] Pack&
  operator=( const Pack& other )
  {
#pragma GCC unroll 16
    for ( size_t k = 0; k < N; ++k )
    {
      parts[ k ] = other.parts[ k ];
    }
    return *this;
  }
};

template < size_t N >
using Numbers = Pack< Register, N >;
template < size_t N >
using Flags = Pack< Mask, N >;

// The pack of function( 0 ) to function( N - 1 ).
template < size_t N, typename Function >
[[gnu::always_inline]] inline auto
pack_of( const Function& function )
{
  return [ & ]< size_t... k >( std::index_sequence< k... > ) __attribute__( ( always_inline ) )
  { return Pack< decltype( function( 0 ) ), N > { { function( k )... } }; }( std::make_index_sequence< N >() );
}

#define FOR_EACH_PART( expression )                                                                                    \
  pack_of< N >( [ & ]( [[maybe_unused]] const size_t k ) __attribute__( ( always_inline ) ) { return expression; } )

template < size_t N >
Numbers< N >
all( const double value )
{
  return FOR_EACH_PART( in_every_lane( value ) );
}

template < size_t N, typename Value >
Numbers< N >
load( const Value* values )
{
  return FOR_EACH_PART( register_from( values + k * REGISTER_LANES ) );
}

template < size_t N >
Flags< N >
flags_from( const uint8_t* bytes )
{
  return FOR_EACH_PART( mask_from( bytes + k * REGISTER_LANES ) );
}

template < size_t N >
void
store( const Numbers< N >& x, double* values )
{
#pragma GCC unroll 16
  for ( size_t k = 0; k < N; ++k )
  {
    const Register part = x.parts[ k ]; // the address of the whole would keep it out of registers
    std::memcpy( values + k * REGISTER_LANES, &part, sizeof( Register ) );
  }
}

template < size_t N, typename Index >
Numbers< N >
gather( const double* values, const Index* indices )
{
  return FOR_EACH_PART(
    by_lane( [ & ]( const size_t lane ) { return values[ indices[ k * REGISTER_LANES + lane ] ]; } ) );
}

template < size_t N >
Numbers< N >
lane_numbers()
{
  return FOR_EACH_PART( by_lane( [ & ]( const size_t lane ) { return k * REGISTER_LANES + lane; } ) );
}

template < size_t N >
double
first_lane( const Numbers< N >& x )
{
  return x.parts[ 0 ][ 0 ];
}

template < size_t N >
double
lane_of( const Numbers< N >& x, const size_t lane )
{
  return x.parts[ lane / REGISTER_LANES ][ lane % REGISTER_LANES ];
}

template < size_t N >
void
set_lane( Numbers< N >& x, const size_t lane, const double value )
{
  x.parts[ lane / REGISTER_LANES ][ lane % REGISTER_LANES ] = value;
}

inline bool
have_same_bits( const double a, const double b )
{
  return std::bit_cast< int64_t >( a ) == std::bit_cast< int64_t >( b );
}

#define BINARY_OPERATOR( symbol )                                                                                      \
  template < typename Element, size_t N >                                                                              \
  auto operator symbol( const Pack< Element, N >& a, const Pack< Element, N >& b )                                     \
  {                                                                                                                    \
    return FOR_EACH_PART( a.parts[ k ] symbol b.parts[ k ] );                                                          \
  }

BINARY_OPERATOR( +)
BINARY_OPERATOR( -)
BINARY_OPERATOR( * )
BINARY_OPERATOR( / )

#define COMPARISON( symbol, expression )                                                                               \
  template < size_t N >                                                                                                \
  Flags< N > operator symbol( const Numbers< N >& a, const Numbers< N >& b )                                           \
  {                                                                                                                    \
    return FOR_EACH_PART( expression );                                                                                \
  }

COMPARISON( <, compared< LESS >( a.parts[ k ], b.parts[ k ] ) )
COMPARISON( <=, compared< AT_MOST >( a.parts[ k ], b.parts[ k ] ) )
COMPARISON( ==, compared< EQUAL >( a.parts[ k ], b.parts[ k ] ) )
COMPARISON( !=, compared< UNEQUAL >( a.parts[ k ], b.parts[ k ] ) )
COMPARISON( >=, compared< AT_MOST >( b.parts[ k ], a.parts[ k ] ) )
COMPARISON( >, compared< LESS >( b.parts[ k ], a.parts[ k ] ) )

template < size_t N >
Flags< N >
operator&&( const Flags< N >& a, const Flags< N >& b )
{
  return FOR_EACH_PART( Mask( a.parts[ k ] & b.parts[ k ] ) );
}

template < size_t N >
Flags< N >
operator||( const Flags< N >& a, const Flags< N >& b )
{
  return FOR_EACH_PART( Mask( a.parts[ k ] | b.parts[ k ] ) );
}

template < size_t N >
Flags< N >
operator!( const Flags< N >& x )
{
  return FOR_EACH_PART( Mask( ~x.parts[ k ] ) );
}

template < size_t N >
bool
any( const Flags< N >& x )
{
  Mask joined = x.parts[ 0 ];
  for ( size_t k = 1; k < N; ++k )
  {
    joined |= x.parts[ k ];
  }
  return any( joined );
}

template < size_t N >
Numbers< N >
select( const Flags< N >& condition, const Numbers< N >& yes, const Numbers< N >& no )
{
  return FOR_EACH_PART( select( condition.parts[ k ], yes.parts[ k ], no.parts[ k ] ) );
}

template < size_t N >
Flags< N >
select( const Flags< N >& condition, const Flags< N >& yes, const Flags< N >& no )
{
  return ( condition && yes ) || ( !condition && no );
}

// With a NaN these give their first argument, as std::min and std::max do.
template < size_t N >
Numbers< N >
min( const Numbers< N >& a, const Numbers< N >& b )
{
  return FOR_EACH_PART( lesser( a.parts[ k ], b.parts[ k ] ) );
}

template < size_t N >
Numbers< N >
max( const Numbers< N >& a, const Numbers< N >& b )
{
  return FOR_EACH_PART( greater( a.parts[ k ], b.parts[ k ] ) );
}

#define IN_VECTORS( name, expression )                                                                                 \
  template < size_t N >                                                                                                \
  Numbers< N > name( const Numbers< N >& x )                                                                           \
  {                                                                                                                    \
    return FOR_EACH_PART( expression );                                                                                \
  }

IN_VECTORS( negate, -x.parts[ k ] )
IN_VECTORS( abs, magnitude( x.parts[ k ] ) )
IN_VECTORS( ceil, rounded< UP >( x.parts[ k ] ) )
IN_VECTORS( floor, rounded< DOWN >( x.parts[ k ] ) )
IN_VECTORS( trunc, rounded< TOWARDS_ZERO >( x.parts[ k ] ) + 0.0 ) // an integer has no -0

// These two are exact, and so the same in any C library. portable_functions.h has all others.
#define LANE_BY_LANE( name )                                                                                           \
  template < size_t N, typename... More >                                                                              \
  [[gnu::noinline]] Numbers< N > name( const Numbers< N >& x, const More&... more )                                    \
  {                                                                                                                    \
    return FOR_EACH_PART(                                                                                              \
      by_lane( [ & ]( const auto lane ) { return std::name( x.parts[ k ][ lane ], more.parts[ k ][ lane ]... ); } ) ); \
  }

LANE_BY_LANE( round )
LANE_BY_LANE( fmod )

// For rules. The [7/6] Pade approximant p / q at x / 8, doubled three times; the error is below 1e-15.
// The eighth is folded into the coefficients, which as a power of two changes no rounding.
template < size_t N >
Numbers< N >
fast_tanh( const Numbers< N >& x )
{
  const auto c = all< N >;
  const auto within = min( max( x, c( -19 ) ), c( 19 ) );
  // This stops a weight that decays to its bound short of the slow subnormal numbers.
  const auto u = select( abs( x ) < c( 8 * 1e-17 ), c( 0 ), within );
  const auto z = u * u;
  const auto z2 = z * z;
  auto p = u * ( ( c( 135135 * 0x1p18 ) + c( 17325 * 0x1p12 ) * z ) + z2 * ( c( 378 * 0x1p6 ) + z ) );
  auto q = ( c( 135135 * 0x1p21 ) + c( 62370 * 0x1p15 ) * z ) + z2 * ( c( 3150 * 0x1p9 ) + c( 28 * 0x1p3 ) * z );
  for ( int doubling = 0; doubling < 3; ++doubling )
  {
    const auto product = p * q;
    q = p * p + q * q;
    p = product + product;
  }
  return p / q;
}

}
