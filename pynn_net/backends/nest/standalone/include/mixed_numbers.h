// NESTML accepts max( x, 0 ) for a real x, and prints it as std::max, which wants one type.
#pragma once

#include <algorithm>
#include <type_traits>

namespace mixed
{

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

}
