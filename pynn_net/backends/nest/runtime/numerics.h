// The arithmetic of the generated code: vectors of lanes, and fast functions exact to rounding.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <experimental/simd>
#include <vector>

namespace pynn_net
{

// Neurons and synapses are updated many at a time, one in each lane of a vector. A lane's
// result never depends on the other lanes, nor on the processor's vector width. Neurons go one
// register at a time; a weight update is one long chain, so synapses fill several at once.
using Register = std::experimental::native_simd< double >;
constexpr size_t LANES = 32;
using Lanes = std::experimental::fixed_size_simd< double, LANES >;
using Mask = Lanes::mask_type;

template < typename Vector = Lanes >
Vector
load( const double* values )
{
  return Vector( values, std::experimental::element_aligned );
}

template < typename Vector >
void
store( const Vector& lanes, double* values )
{
  lanes.copy_to( values, std::experimental::element_aligned );
}

// The generated code calls these on single numbers and on lanes alike.
using std::abs, std::ceil, std::cos, std::cosh, std::erf, std::erfc, std::exp, std::expm1, std::floor;
using std::log, std::log10, std::pow, std::round, std::sin, std::sinh, std::tan, std::tanh;

template < typename A, typename B = A >
using Common = decltype( std::declval< A >() * 1.0 * std::declval< B >() );

template < typename Condition, typename Yes, typename No >
auto
choose( const Condition& condition, const Yes& yes, const No& no )
{
  if constexpr ( std::experimental::is_simd_mask_v< Condition > )
  {
    using Vector = typename Condition::simd_type;
    Vector result = no;
    where( condition, result ) = Vector( yes );
    return result;
  }
  else
  {
    return condition ? Common< Yes, No >( yes ) : Common< Yes, No >( no );
  }
}

template < typename A, typename B >
auto
larger( const A& a, const B& b )
{
  return choose( a > b, a, b );
}

template < typename A, typename B >
auto
smaller( const A& a, const B& b )
{
  return choose( a < b, a, b );
}

template < typename A, typename B >
auto
both( const A& a, const B& b )
{
  using Result = std::conditional_t< std::is_same_v< A, bool >, B, A >;
  return Result( a ) && Result( b );
}

template < typename A, typename B >
auto
either( const A& a, const B& b )
{
  return not both( not a, not b );
}

template < typename T >
Common< T >
real( const T& x )
{
  return x;
}

// The [7/6] Pade approximant p / q at x / 8, doubled three times. The error is below 1e-15.
inline Register
register_tanh( const Register& x )
{
  Register u = min( max( x, Register( -19 ) ), Register( 19 ) ) * 0.125;
  // This stops a weight that decays to its bound short of the slow subnormal numbers.
  where( abs( u ) < 1e-17, u ) = 0;
  const Register z = u * u;
  const Register z2 = z * z;
  Register p = u * ( ( 135135 + 17325 * z ) + z2 * ( 378 + z ) );
  Register q = ( 135135 + 62370 * z ) + z2 * ( 3150 + 28 * z );
  for ( int doubling = 0; doubling < 3; ++doubling )
  {
    const Register product = p * q;
    q = p * p + q * q;
    p = product + product;
  }
  return p / q;
}

inline Lanes
tanh( const Lanes& x )
{
  alignas( 64 ) double values[ LANES ];
  store( x, values );
  for ( size_t first = 0; first < LANES; first += Register::size() )
  {
    const Register part( values + first, std::experimental::vector_aligned );
    register_tanh( part ).copy_to( values + first, std::experimental::vector_aligned );
  }
  return load( values );
}

// A function of a whole number of steps, tabulated out to where both tails are constant.
class StepTable
{
public:
  template < typename Function >
  void
  fill( const Function& function )
  {
    reach_ = 64;
    while ( not( flat_tails_ = is_flat_beyond( reach_, function ) ) and reach_ < LARGEST_REACH )
    {
      reach_ += reach_ / 4;
    }
    values_.clear();
    for ( int32_t n = -reach_; n <= reach_; ++n )
    {
      values_.push_back( function( n ) );
    }
  }

  template < typename Function >
  Lanes
  at( const Lanes& n, const Function& function ) const
  {
    const Lanes inside = min( max( n, Lanes( -reach_ ) ), Lanes( reach_ ) );
    const auto index = std::experimental::static_simd_cast< int32_t >( inside ) + reach_;
    Lanes result( [ & ]( auto lane ) { return values_[ index[ lane ] ]; } );
    if ( not flat_tails_ and any_of( inside != n ) ) [[unlikely]]
    {
      for ( size_t lane = 0; lane < LANES; ++lane )
      {
        result[ lane ] = function( n[ lane ] );
      }
    }
    return result;
  }

private:
  static constexpr int32_t LARGEST_REACH = 1 << 16;

  template < typename Function >
  static bool
  is_flat_beyond( const int32_t reach, const Function& function )
  {
    for ( int64_t n = reach; n <= INT32_MAX; n += n / 16 )
    {
      if ( function( n ) != function( reach ) or function( -n ) != function( -reach ) )
      {
        return false;
      }
    }
    return true;
  }

  std::vector< double > values_;
  int32_t reach_ = 0;
  bool flat_tails_ = false;
};

// Integers add up to the same sum in any order, which floating-point numbers do not.
template < int FRACTION_BITS >
struct FixedPoint
{
  static constexpr double ONE = int64_t( 1 ) << FRACTION_BITS;
  static constexpr double LARGEST = int64_t( 1 ) << ( 63 - FRACTION_BITS );

  static int64_t
  encode( const double x )
  {
    return std::llrint( x * ONE );
  }

  static double
  decode( const int64_t n )
  {
    return n / ONE;
  }
};

}
