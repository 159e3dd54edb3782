// Stands in for the compiler's own header, which clang may lack.
//
// What we build links no OpenMP library, and so runs on the one that NEST has loaded. A second
// library would have threads of its own, and NEST would take each of them for its first.
#pragma once

extern "C"
{
  int omp_get_thread_num();
  int omp_get_num_threads();
}

#if defined( __clang__ ) and defined( NEST_HAS_GNU_OPENMP )

#include <array>
#include <cstdarg>
#include <cstdint>
#include <cstdlib>
#include <tuple>

extern "C" void GOMP_parallel( void ( *work )( void* ), void* data, unsigned threads, unsigned flags );

// clang turns `#pragma omp parallel` into this call, which only LLVM's library has. The region's
// body gets two thread numbers, and then a pointer to each variable that it shares.
extern "C" [[gnu::visibility( "hidden" )]] void
__kmpc_fork_call( void* /* the place in the source */, const int32_t shared_count, void* body, ... )
{
  struct Region
  {
    void* body;
    std::array< void*, 12 > shared;
  } region { body, {} };

  if ( size_t( shared_count ) > region.shared.size() )
  {
    std::abort();
  }
  std::va_list arguments;
  va_start( arguments, body );
  for ( int32_t i = 0; i < shared_count; ++i )
  {
    region.shared[ i ] = va_arg( arguments, void* );
  }
  va_end( arguments );

  const auto on_one_thread = []( void* data )
  {
    const Region& region = *static_cast< Region* >( data );
    int32_t thread = omp_get_thread_num();
    // A function ignores any arguments beyond its own.
    const auto call = [ & ]( auto... shared )
    {
      reinterpret_cast< void ( * )( int32_t*, int32_t*, decltype( shared )... ) >( region.body )(
        &thread, &thread, shared... );
    };
    std::apply( call, region.shared );
  };
  GOMP_parallel( on_one_thread, &region, 0, 0 );
}

#endif
