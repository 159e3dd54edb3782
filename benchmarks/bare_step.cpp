// The floor of training: the generated update of a rule, on synapses that never leave the cache.
// Prints the vector width in bits, and ns for one update. Its arguments are the rule's parameters.
#include <chrono>
#include <cstdio>
#include <cstdlib>

#include RULE_SOURCE

int
main( const int count, const char** arguments )
{
  using namespace pynn_net;
  constexpr size_t N = SIDE_BY_SIDE, GROUPS = 16, STEPS = 10'000;
  std::vector< double > parameters( count - 1 );
  std::transform( arguments + 1, arguments + count, parameters.begin(), std::atof );
  Rule rule;
  rule.calibrate( parameters.data(), 1000 );
  std::vector< SynapseLanes< Rule, N > > groups( GROUPS );
  const auto update = [ & ]( const double step ) __attribute__( ( flatten, noinline ) )
  {
    for ( auto& lanes : groups )
    {
      lanes.own[ 0 ] = all< N >( 0.5 );
      lanes.target[ 0 ] = all< N >( step - 1 ) - lane_numbers< N >();
      rule.on_pre( lanes, all< N >( step ) );
    }
  };
  const auto start = std::chrono::steady_clock::now();
  for ( size_t step = 100; step < 100 + STEPS; ++step )
  {
    update( step );
  }
  const std::chrono::duration< double, std::nano > taken = std::chrono::steady_clock::now() - start;
  std::printf( "%zu %g\n", 64 * REGISTER_LANES, taken.count() / ( STEPS * GROUPS * N * REGISTER_LANES ) );
  return first_lane( groups[ 0 ].own[ 0 ] ) == 0.5;
}
