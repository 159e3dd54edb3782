// Access by name to the variables of a generated model. A model lists them in a function
// `visit( f )`, which calls f( name, variable ) for each.
#pragma once

#include <string>
#include <string_view>
#include <type_traits>

#include "dictionary.h"
#include "exceptions.h"

namespace pynn_net
{

template < typename Fields >
void
write_status( Fields fields, Dictionary& status )
{
  fields.visit(
    [ & ]( const char* name, auto value )
    {
      using Value = decltype( value );
      status[ name ] = std::conditional_t< std::is_same_v< Value, int32_t >, long, Value >( value );
    } );
}

template < typename Fields >
void
read_status( Fields& fields, const Dictionary& status )
{
  fields.visit(
    [ & ]( const char* name, auto& value )
    {
      if constexpr ( std::is_same_v< decltype( value ), int32_t& > )
      {
        status.update_integer_value( name, value );
      }
      else
      {
        status.update_value( name, value );
      }
    } );
}

// One variable of a model, found by name once and then read or written in many instances.
template < typename Fields >
class Field
{
public:
  explicit Field( const std::string_view wanted )
  {
    Fields sample;
    sample.visit(
      [ & ]( const char* name, auto& value )
      {
        using Value = std::remove_reference_t< decltype( value ) >;
        if ( name == wanted )
        {
          offset_ = reinterpret_cast< char* >( &value ) - reinterpret_cast< char* >( &sample );
          get_ = []( char* at ) -> double { return *reinterpret_cast< Value* >( at ); };
          set_ = []( char* at, double x ) { *reinterpret_cast< Value* >( at ) = static_cast< Value >( x ); };
        }
      } );
    if ( not get_ )
    {
      throw nest::BadProperty( "the model has no variable called " + std::string( wanted ) );
    }
  }

  void
  exchange( Fields& fields, double& value, const bool write ) const
  {
    char* const at = reinterpret_cast< char* >( &fields ) + offset_;
    if ( write )
    {
      set_( at, value );
    }
    else
    {
      value = get_( at );
    }
  }

private:
  std::ptrdiff_t offset_ = 0;
  double ( *get_ )( char* ) = nullptr;
  void ( *set_ )( char*, double ) = nullptr;
};

inline void
require( const bool holds, const char* guard )
{
  if ( not holds )
  {
    throw nest::BadProperty( std::string( "the model needs " ) + guard );
  }
}

}
