// Sums with known answers, which a compiler must get right before it may build a model.
// They use the runtime's own arithmetic, and nothing that differs between C libraries.

#include <cfloat>

#include "../tuned/neuron_group.h"
#include "../tuned/step_table.h"

namespace pynn_net
{
namespace
{

constexpr size_t N = 2, LANES = N * REGISTER_LANES;

// As g++ gives them without optimisation. Every other way of building must agree.
constexpr uint64_t NETWORK_DIGEST = 0xA3660DEBE3F891D3, WINDOW_DIGEST = 0x02AA147A62177765;

// A number that the compiler cannot know ahead, so that the processor has to do the work.
Numbers< N >
given( const double value )
{
  volatile double hidden = value;
  return all< N >( hidden );
}

bool
has_bits( const Numbers< N >& x, const auto& expected_in_lane )
{
  double values[ LANES ];
  store( x, values );
  bool is_right = true;
  for ( size_t lane = 0; lane < LANES; ++lane )
  {
    volatile uint64_t bits = std::bit_cast< uint64_t >( values[ lane ] );
    is_right &= bits == std::bit_cast< uint64_t >( double( expected_in_lane( lane ) ) );
  }
  return is_right;
}

bool
is( const Numbers< N >& x, const double expected )
{
  return has_bits( x, [ & ]( size_t ) { return expected; } );
}

struct Digest
{
  uint64_t value = 0;

  void
  add( const double number )
  {
    value = std::rotl( value, 23 ) * 0x9E3779B97F4A7C15 + std::bit_cast< uint64_t >( number );
  }
};

// A QIF neuron with truncated noise and one port, in the form that the tuned generator writes.
struct Neuron : Batch< N, 1, 1 >
{
  static constexpr size_t N = pynn_net::N, STATE = 1, PARAMETERS = 1, CONSTANTS = 1, PORTS = 1;
  static constexpr std::array< size_t, 1 > HANDLED_PORTS { 0 };
  static constexpr std::array< size_t, 0 > PORTS_READ_ANYWHERE {};
  static constexpr bool DRAWS_NOISE = true, RUNS_A_STEP_BEHIND = false;
  static inline const std::vector< std::vector< size_t > > INPUTS_OF_DERIVED;

  static Numbers< N >
  derived( size_t, const auto&, const Numbers< N >& )
  {
    return {};
  }

  Numbers< N >
  inline_value( size_t )
  {
    return {};
  }

  void
  update( const Flags< N >& in_use )
  {
    auto xi = all< N >( 0 );
    auto redraws = in_use;
    for ( int32_t passes = 0; any( redraws ); count_pass( passes ) )
    {
      xi = select( redraws, noise->normal( redraws, all< N >( 0 ), all< N >( 0.06 ) ), xi );
      redraws = redraws && abs( xi ) > all< N >( 0.1 );
    }
    const auto v = state[ 0 ];
    state[ 0 ] = max( all< N >( -10 ), v + all< N >( 0.05 ) * ( v * v + constants[ 0 ] ) + xi );
  }

  void
  on_receive( size_t, const Flags< N >& active )
  {
    state[ 0 ] = select( active, state[ 0 ] + sums[ 0 ] / all< N >( 3 ), state[ 0 ] );
  }

  void
  on_condition( const Flags< N >& in_use )
  {
    const auto fires = in_use && state[ 0 ] >= all< N >( 10 );
    spikes = select( fires, all< N >( 1 ), spikes );
    state[ 0 ] = select( fires, all< N >( -10 ), state[ 0 ] );
  }

  void
  take_current( const Numbers< N >&, const Flags< N >& )
  {
  }
};

uint64_t
digest_of_a_network()
{
  constexpr uint32_t SIZE = 107;
  std::vector< uint32_t > streams, spiking;
  std::vector< double > weights;
  for ( uint32_t cell = 0; cell < SIZE; ++cell )
  {
    streams.push_back( cell + 1 );
    weights.push_back( ( int( cell % 7 ) - 3 ) / 10.0 );
  }
  GroupOf< Neuron > cells( streams, 7, 1000 );
  for ( uint32_t cell = 0; cell < SIZE; ++cell )
  {
    cells.set( 1, cell, cell / 50.0 );
  }
  Digest digest;
  for ( uint32_t step = 1; step <= 500; ++step )
  {
    cells.update( step, step, spiking );
    for ( const uint32_t cell : std::exchange( spiking, {} ) )
    {
      digest.add( step * SIZE + cell );
      cells.inbox( 0 ).add_row( 0, weights.data(), SIZE );
    }
  }
  for ( uint32_t cell = 0; cell < SIZE; ++cell )
  {
    const uint32_t place = cell;
    double value;
    cells.read( 0, { &place, 1 }, &value );
    digest.add( value );
  }
  return digest.value;
}

uint64_t
digest_of_a_window()
{
  const auto window = []( const Numbers< 1 >& steps ) { return fast_tanh( steps / all< 1 >( 37 ) ); };
  StepTable table;
  table.fill( window );
  Digest digest;
  for ( int first = -960; first < 960; first += LANES )
  {
    double values[ LANES ];
    store( table.at( lane_numbers< N >() + given( first ), window ), values );
    std::ranges::for_each( values, [ & ]( const double value ) { digest.add( value ); } );
  }
  return digest.value;
}

}

// What is wrong, or null.
extern "C" [[gnu::visibility( "default" )]] const char*
first_wrong_answer()
{
  const auto lanes = lane_numbers< N >() + given( 0 ), odd = fmod( lanes, given( 2 ) );
  const auto not_a_number = given( INFINITY ) - given( INFINITY ), large = given( 0x1p53 );
  if ( not is( given( 1 + 0x1p-30 ) * given( 1 - 0x1p-30 ) - given( 1 ), 0 ) )
  {
    return "it fuses multiplications with additions";
  }
  if ( not is( given( 1 ) + large - large, 0 ) or not is( given( 5 ) / all< N >( 3 ), 0x1.aaaaaaaaaaaabp0 ) )
  {
    return "it rearranges sums or divisions";
  }
  if ( __FINITE_MATH_ONLY__ or not any( not_a_number != not_a_number )
    or not is( given( DBL_MIN ) / given( 4 ), 0x1p-1024 ) )
  {
    return "it passes over NaN or very small numbers";
  }
  if ( not has_bits( select( odd == given( 1 ), lanes, given( -1 ) ), []( const int i ) { return i % 2 ? i : -1; } )
    or not has_bits( min( lanes, given( 1.5 ) ), []( const int i ) { return i < 2 ? i : 1.5; } ) )
  {
    return "it picks the wrong elements of a vector";
  }
  if ( digest_of_a_network() != NETWORK_DIGEST )
  {
    return "a small network fires other spikes";
  }
  return digest_of_a_window() != WINDOW_DIGEST ? "a learning window has other values" : nullptr;
}

}
