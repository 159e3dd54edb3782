// What the core, which is compiled once against NEST, asks of the library of one tuned model.
// Variables go by the numbers that the generator gives them, and all values are doubles.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "inbox.h"

namespace pynn_net
{

using Indices = std::span< const uint32_t >;

// Rows lie all over the memory. Asking for their starts together lets them be fetched side by side.
template < typename Value >
void
prefetch( const std::span< Value > values )
{
  constexpr size_t LINE = 64, MOST = 24 * LINE;
  const char* const first = reinterpret_cast< const char* >( values.data() );
  for ( size_t offset = 0; offset < std::min( MOST, values.size_bytes() ); offset += LINE )
  {
    __builtin_prefetch( first + offset );
  }
}

inline bool
are_in_a_run( const Indices indices )
{
  return std::ranges::adjacent_find( indices, []( auto a, auto b ) { return b != a + 1; } ) == indices.end();
}

// The cells of one Population on one thread.
class NeuronGroup
{
public:
  virtual ~NeuronGroup() = default;

  virtual void read( size_t variable, Indices cells, double* values ) = 0;
  virtual void set( size_t variable, size_t cell, double value ) = 0;
  virtual void set_parameter( size_t variable, const double* of_all_cells ) = 0;
  virtual bool is_finite() const = 0; // all of the state

  virtual void set_noise_stream( size_t cell, uint32_t stream ) = 0;
  virtual void set_noise_seed( uint32_t seed ) = 0;

  // The input of the next update.
  virtual Inbox& inbox( size_t port ) = 0;
  virtual void add_current( size_t cell, double current ) = 0;
  virtual void add_currents( const double* of_all_cells ) = 0;
  virtual void empty_inputs() = 0;

  // Make the step that ends at `step`, and append a cell to `spiking` for each of its spikes.
  virtual void update( int64_t step, uint32_t noise_step, std::vector< uint32_t >& spiking ) = 0;

  // For rules that read their target. `show` gives a variable of some cells as it stands at the end
  // of the last step. A neuron that runs a step behind has yet to make that step, so `look_ahead`
  // must first try it, with the arguments of the coming update.
  virtual void look_ahead( int64_t step, uint32_t noise_step ) = 0;
  virtual void show( size_t variable, Indices cells, double* values ) = 0;
};

using MakeNeuronGroup = NeuronGroup*( Indices noise_streams, uint32_t seed, double tics_per_step );

// A row's slots. In a full row slot i is column i, and `gap` is a slot without a synapse.
struct RowShape
{
  static constexpr size_t NO_GAP = SIZE_MAX;

  const uint32_t* columns; // null in a full row
  size_t size;
  size_t gap;

  template < typename Function >
  void
  for_each_synapse( const Function& function ) const
  {
    for ( size_t slot = 0; slot < size; ++slot )
    {
      if ( slot != gap )
      {
        function( slot, columns ? columns[ slot ] : slot );
      }
    }
  }
};

// The synapses of one Projection on one thread. There is a column for each target, and a row for each
// source and delay. A row hears of a spike when that reaches it, and so knows nothing of delays.
class SynapseRows
{
public:
  // In place of a variable's number. It differs from the stored weight if that changes between spikes.
  static constexpr int64_t PRESENT_WEIGHT = -1;
  // For reading: from here on, the present values of a rule's own, source's, target's and shared variables.
  static constexpr int64_t FIRST_PRESENT = 1 << 20;

  virtual ~SynapseRows() = default;

  virtual void add_row( Indices columns, const double* weights ) = 0;
  virtual void remove_rows() = 0;
  virtual size_t synapse_count( size_t row ) const = 0;
  virtual RowShape shape( size_t row ) const = 0;

  // All that happens in `step`, in which those columns spike. A row that is listed twice has two spikes.
  virtual void transmit( int64_t step, Indices rows, Indices columns, Inbox& inbox ) = 0;

  // These rows are due in the next step, and can be fetched from memory while the neurons work.
  virtual void expect( Indices rows ) const = 0;

  // A synapse's own variables, slot by slot. Both first bring the row up to date.
  virtual void read( size_t row, int64_t variable, int64_t step, double* values ) = 0;
  virtual void write( size_t row, int64_t variable, const double* values ) = 0;
};

class PlasticRows : public SynapseRows
{
public:
  virtual void set_rule( const double* parameters, bool is_plastic ) = 0;
  // As before any spike, with the `first_state` of MakePlasticRows.
  virtual void restart( const double* first_state ) = 0;

  // What is kept once for a row or a column. Its last variable is the step that it stands at.
  // After a column's come the variables that all columns share.
  virtual double& source_value( size_t row, size_t variable ) = 0;
  virtual double& target_value( size_t column, size_t variable ) = 0;

  // Let every row learn from the targets' spikes that it has not seen. No later result changes.
  virtual void catch_up() = 0;
  // Solve the differential equations up to `step`, before something in them is changed. `visit` gets
  // each row as soon as it is there.
  virtual void evolve_to( int64_t step, const std::function< void( size_t row ) >& visit = {} ) = 0;
  virtual size_t row_count() const = 0;
  // A row's weights by slot, in whole registers. After `evolve_to` they are the present ones.
  virtual double* weights( size_t row ) = 0;

  // Whether the rule integrates its targets or has a modulatory port. Such a one needs `go_on_to`
  // in every step, before `transmit`.
  virtual bool works_in_every_step() const = 0;
  virtual void go_on_to( int64_t step ) = 0;
  // So many spikes of the present step come to a modulatory port. They act in the next.
  virtual void modulate( size_t port, size_t spikes ) = 0;

  // The rule has been told of a spike in `step`, so a real one that early would make no sense.
  virtual void refuse_spikes_until( double step ) = 0;
};

struct Targets
{
  NeuronGroup& group;
  Indices cells; // of each column
  Indices read_variables; // of the neuron, for each continuous port of the rule
};

// `first_state` has the synapse's, the source's, the target's and the shared values.
using MakePlasticRows = PlasticRows*( const Targets& targets, const double* first_state, double tics_per_step );

}
