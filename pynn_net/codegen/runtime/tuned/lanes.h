// The arithmetic of generated code. Neurons and synapses are updated many at a time, one in each
// lane. A lane's result never depends on the other lanes, nor on the processor's vector width.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <experimental/simd>
#include <utility>

namespace pynn_net
{

using Register = std::experimental::native_simd< double >;
constexpr size_t REGISTER_LANES = Register::size();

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
using Flags = Pack< Register::mask_type, N >;

// The pack of function( 0 ) to function( N - 1 ).
template < size_t N, typename Function >
[[gnu::always_inline]] inline auto
pack_of( const Function& function )
{
  return [ & ]< size_t... k >( std::index_sequence< k... > ) __attribute__( ( always_inline ) )
  {
    return Pack< decltype( function( 0 ) ), N > { { function( k )... } };
  }( std::make_index_sequence< N >() );
}

#define FOR_EACH_PART( expression ) \
  pack_of< N >( [ & ]( [[maybe_unused]] const size_t k ) __attribute__( ( always_inline ) ) { return expression; } )

template < size_t N >
Numbers< N >
all( const double value )
{
  return FOR_EACH_PART( Register( value ) );
}

template < size_t N, typename Value >
Numbers< N >
load( const Value* values )
{
  return FOR_EACH_PART( Register( values + k * REGISTER_LANES, std::experimental::element_aligned ) );
}

template < size_t N >
void
store( const Numbers< N >& x, double* values )
{
  for ( size_t k = 0; k < N; ++k )
  {
    x.parts[ k ].copy_to( values + k * REGISTER_LANES, std::experimental::element_aligned );
  }
}

template < size_t N, typename Index >
Numbers< N >
gather( const double* values, const Index* indices )
{
  return FOR_EACH_PART(
    Register( [ & ]( const auto lane ) { return values[ indices[ k * REGISTER_LANES + lane ] ]; } ) );
}

template < size_t N >
Numbers< N >
lane_numbers()
{
  return FOR_EACH_PART( Register( [ & ]( const auto lane ) { return double( k * REGISTER_LANES + lane ); } ) );
}

template < size_t N >
double
first_lane( const Numbers< N >& x )
{
  return x.parts[ 0 ][ 0 ];
}

#define BINARY_OPERATOR( symbol )                                                   \
  template < typename Element, size_t N >                                           \
  auto operator symbol( const Pack< Element, N >& a, const Pack< Element, N >& b )  \
  {                                                                                 \
    return FOR_EACH_PART( a.parts[ k ] symbol b.parts[ k ] );                       \
  }

BINARY_OPERATOR( + )
BINARY_OPERATOR( - )
BINARY_OPERATOR( * )
BINARY_OPERATOR( / )
BINARY_OPERATOR( < )
BINARY_OPERATOR( <= )
BINARY_OPERATOR( == )
BINARY_OPERATOR( != )
BINARY_OPERATOR( >= )
BINARY_OPERATOR( > )
BINARY_OPERATOR( && )
BINARY_OPERATOR( || )

template < size_t N >
Flags< N >
operator!( const Flags< N >& x )
{
  return FOR_EACH_PART( !x.parts[ k ] );
}

template < size_t N >
bool
any( const Flags< N >& x )
{
  auto joined = x.parts[ 0 ];
  for ( size_t k = 1; k < N; ++k )
  {
    joined = joined || x.parts[ k ];
  }
  return any_of( joined );
}

inline Register
select( const Register::mask_type& condition, const Register& yes, Register no )
{
  where( condition, no ) = yes;
  return no;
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

// In this form the compiler finds the one instruction for it.
inline Register
if_less( const Register& left, const Register& right, const Register& yes, const Register& no )
{
  using Plain [[gnu::vector_size( sizeof( Register ) )]] = double;
  const auto plain = []( const Register& x ) { return std::bit_cast< Plain >( x ); };
  return std::bit_cast< Register >( plain( left ) < plain( right ) ? plain( yes ) : plain( no ) );
}

// With a NaN these give their first argument, as std::min and std::max do.
template < size_t N >
Numbers< N >
min( const Numbers< N >& a, const Numbers< N >& b )
{
  return FOR_EACH_PART( if_less( b.parts[ k ], a.parts[ k ], b.parts[ k ], a.parts[ k ] ) );
}

template < size_t N >
Numbers< N >
max( const Numbers< N >& a, const Numbers< N >& b )
{
  return FOR_EACH_PART( if_less( a.parts[ k ], b.parts[ k ], b.parts[ k ], a.parts[ k ] ) );
}

#define IN_VECTORS( name, expression )        \
  template < size_t N >                       \
  Numbers< N > name( const Numbers< N >& x )  \
  {                                           \
    return FOR_EACH_PART( expression );       \
  }

IN_VECTORS( negate, -x.parts[ k ] )
IN_VECTORS( abs, std::experimental::abs( x.parts[ k ] ) )
IN_VECTORS( ceil, std::experimental::ceil( x.parts[ k ] ) )
IN_VECTORS( floor, std::experimental::floor( x.parts[ k ] ) )
IN_VECTORS( trunc, std::experimental::trunc( x.parts[ k ] ) + 0.0 ) // an integer has no -0

// The C library's own, since vector versions round differently from one width to another.
#define LANE_BY_LANE( name )                                                                           \
  template < size_t N, typename... More >                                                              \
  [[gnu::noinline]] Numbers< N > name( const Numbers< N >& x, const More&... more )                    \
  {                                                                                                    \
    return FOR_EACH_PART( Register(                                                                    \
      [ & ]( const auto lane ) { return std::name( x.parts[ k ][ lane ], more.parts[ k ][ lane ]... ); } ) ); \
  }

LANE_BY_LANE( exp )
LANE_BY_LANE( expm1 )
LANE_BY_LANE( log )
LANE_BY_LANE( log10 )
LANE_BY_LANE( sin )
LANE_BY_LANE( cos )
LANE_BY_LANE( tan )
LANE_BY_LANE( sinh )
LANE_BY_LANE( cosh )
LANE_BY_LANE( tanh )
LANE_BY_LANE( erf )
LANE_BY_LANE( erfc )
LANE_BY_LANE( round )
LANE_BY_LANE( pow )
LANE_BY_LANE( fmod )

// For rules. The [7/6] Pade approximant p / q at x / 8, doubled three times; the error is below 1e-15.
// The eighth is folded into the coefficients, which as a power of two changes no rounding.
template < size_t N >
Numbers< N >
fast_tanh( const Numbers< N >& x )
{
  const auto c = all< N >;
  const auto within =
    FOR_EACH_PART( std::experimental::min( std::experimental::max( x.parts[ k ], Register( -19 ) ), Register( 19 ) ) );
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
