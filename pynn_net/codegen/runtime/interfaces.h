// What the core, which is compiled once against NEST, asks of the library of one tuned model.
// Variables go by the numbers that the generator gives them, and all values are doubles.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "inbox.h"

namespace pynn_net
{

using Indices = std::span< const uint32_t >;

// The cells of one Population on one thread.
class NeuronGroup
{
public:
  virtual ~NeuronGroup() = default;

  virtual double get( size_t variable, size_t cell ) const = 0;
  virtual void set( size_t variable, size_t cell, double value ) = 0;

  virtual void set_noise_stream( size_t cell, uint32_t stream ) = 0;

  virtual Inbox& inbox( size_t port ) = 0;
  virtual void add_current( size_t cell, double current ) = 0;

  // Make the step that ends at `step`, and append a cell to `spiking` for each of its spikes.
  virtual void update( int64_t step, uint32_t noise_step, std::vector< uint32_t >& spiking ) = 0;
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

// The synapses of one Projection on one thread: a row for each source, a column for each target.
class SynapseRows
{
public:
  // In place of a variable's number. It differs from the stored weight if that has an equation.
  static constexpr int64_t PRESENT_WEIGHT = -1;

  virtual ~SynapseRows() = default;

  virtual void set_rule( const double* parameters, bool is_plastic ) = 0;
  // As before any spike, with the `first_state` of MakeSynapseRows.
  virtual void restart( const double* first_state ) = 0;
  virtual void add_row( Indices columns, const double* weights ) = 0;
  virtual RowShape shape( size_t row ) const = 0;

  // All that happens in `step`. A row that is listed twice has two spikes.
  virtual void transmit( int64_t step, Indices rows, Indices columns, Inbox& inbox ) = 0;

  // A synapse's own variables, slot by slot. Both first bring the row up to date.
  virtual void read( size_t row, int64_t variable, int64_t step, double* values ) = 0;
  virtual void write( size_t row, int64_t variable, const double* values ) = 0;

  // What is kept once for a row or a column. Its last variable is the step that it stands at.
  virtual double& source_value( size_t row, size_t variable ) = 0;
  virtual double& target_value( size_t column, size_t variable ) = 0;

  // Let every row learn from the targets' spikes that it has not seen. No later result changes.
  virtual void catch_up() = 0;
  // Solve the differential equations up to `step`, before something in them is changed.
  virtual void evolve_to( int64_t step ) = 0;
  // The rule has been told of a spike in `step`, so a real one that early would make no sense.
  virtual void refuse_spikes_until( double step ) = 0;
};

// `cells` has each column's cell, and `first_state` the synapse's, source's and target's values.
using MakeSynapseRows = SynapseRows*( Indices cells, const double* first_state, double tics_per_step );

}
