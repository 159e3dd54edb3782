// Arithmetic for the code of NESTML's stock generator, on integers, reals, or one of each.
#pragma once

#include <algorithm>
#include <climits>
#include <stdexcept>
#include <type_traits>

namespace mixed
{

// NESTML accepts max( x, 0 ) for a real x, and prints it as std::max, which wants one type.
template < typename A, typename B >
auto
min( const A a, const B b )
{
  return std::min< std::common_type_t< A, B > >( a, b );
}

template < typename A, typename B >
auto
max( const A a, const B b )
{
  return std::max< std::common_type_t< A, B > >( a, b );
}

// Integers have 64 bits, literals too, and a result that does not fit stops the simulation.
template < typename A, typename B >
struct Operands
{
  static constexpr bool ARE_INTEGERS = std::is_integral_v< A > and std::is_integral_v< B >;
  using Wide = std::conditional_t< ARE_INTEGERS, __int128, double >;
  using Result = std::conditional_t< ARE_INTEGERS, long, double >;

  A a;
  B b;

  Result
  sum() const
  {
    return fitted( Wide( a ) + b );
  }

  Result
  difference() const
  {
    return fitted( Wide( a ) - b );
  }

  Result
  product() const
  {
    return fitted( Wide( a ) * b );
  }

  Result
  quotient() const
  {
    return fitted( Wide( a ) / divisor() );
  }

  Result
  remainder() const
  {
    return fitted( Wide( a ) % divisor() );
  }

  Result
  power() const
  {
    Result result = a;
    for ( int factors = 1; factors < b; ++factors )
    {
      result = fitted( Wide( result ) * a );
    }
    return result;
  }

private:
  Wide
  divisor() const
  {
    if ( ARE_INTEGERS and b == 0 )
    {
      throw std::range_error( "an integer is divided by zero" );
    }
    return b;
  }

  static Result
  fitted( const Wide value )
  {
    if ( ARE_INTEGERS and ( value < LONG_MIN or value > LONG_MAX ) )
    {
      throw std::range_error( "an integer reaches 2**63" );
    }
    return value;
  }
};

template < typename A, typename B >
Operands( A, B ) -> Operands< A, B >;

}
